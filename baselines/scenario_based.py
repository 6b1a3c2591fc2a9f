"""The scenario-based policy (the paper's Algorithm 2) and the tuning of its threshold."""

import zlib
from typing import Any

import numpy as np

from ..arrays import Array, Observation
from ..compiled import model_of
from ..errors import InputError, check_count
from ..instances import Instance
from ..kernels.workspace import check, workspace
from ..policy import Policy
from ..spaces import choices
from .kernels import scenarios as kernel
from .kernels.calendar import new_calendar
from .racing import race

SCENARIOS = 100


def scenario_key(seed: int, x: Array, y: Array) -> int:
    return seed << 32 | zlib.crc32(x.data, zlib.crc32(y.data))


class ScenarioBased(Policy):
    """Accepts a referral that at least `threshold` of the sampled futures accept.

    The futures are drawn from `seed` and the observation, so equal states get equal actions.
    With `must_fit`, a future accepts no referral for which it would have to divert a visit.
    """

    def __init__(
        self,
        env: Any,
        threshold: int,
        scenarios: int = SCENARIOS,
        seed: int = 0,
        must_fit: bool = False,
    ) -> None:
        super().__init__(env)
        check_count("scenarios", scenarios)
        check_count("threshold", threshold, 0, scenarios)
        check_count("seed", seed, 0, 2**31 - 1)
        self.threshold, self.scenarios, self._seed = int(threshold), int(scenarios), seed
        if must_fit not in (False, True):
            raise InputError(f"must_fit must be True or False, not {must_fit!r}")
        self.must_fit = must_fit

    def decide(self, observations: Observation) -> Array:
        instance, x, y = self.instance, observations["x"], observations["y"]
        days, most = max(instance.state_shape[0], 5), instance.max_referrals
        keys = [scenario_key(self._seed, a, b) for a, b in zip(x, y, strict=True)]
        actions = self._blank_actions(observations)
        status = kernel.decide(
            workspace(),
            model_of(instance, routes=True),
            new_calendar(instance, days, self.must_fit),
            new_calendar(instance, days, self.must_fit),
            np.zeros((most * (days + 1), 4), np.int64),
            np.zeros((most, choices(instance)), np.int64),
            x,
            y,
            np.array(keys, np.int64),
            self.scenarios,
            days,
            self.threshold,
            actions,
        )
        check(status)
        return actions


def _best(instance: Instance, candidates: list[ScenarioBased]) -> ScenarioBased:
    # Days after the 150th carry too little weight to pay for.
    return candidates[race(instance, candidates, rounds=(4, 4, 8, 16), confidence=2.5, days=150)]


def tune_scenario_based(instance: Instance) -> ScenarioBased:
    """Algorithm 2's best threshold of 0, 10, ..., 100, unless `must_fit` beats it.

    Algorithm 2 looks a week ahead, which is too short to fill the calendar when visits are days
    apart. It then hardly rejects at any threshold, and the stricter rule does much better.
    """
    printed = _best(instance, [ScenarioBased(instance, t) for t in range(0, SCENARIOS + 1, 10)])
    strict = [ScenarioBased(instance, threshold, must_fit=True) for threshold in (0, 10, 40)]
    return _best(instance, [printed, *strict])
