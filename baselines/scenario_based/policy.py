"""The policy's options, and the memory that its kernel works in."""

import zlib
from typing import Any

import numpy as np

from hrsp_gym.errors import InputError, check_count
from hrsp_gym.instances.problems import SINGLE_OR_WINDOWS
from hrsp_gym.policy import Policy
from hrsp_gym.process.arrivals import arrivals_of
from hrsp_gym.process.occupied import occupied
from hrsp_gym.process.spaces import calendar_count
from hrsp_gym.routing import check, model_of, workspace
from hrsp_gym.support.arrays import Array, Observation

from ..myopic.calendar import new_calendars, writable
from . import kernel

SCENARIOS = 100


def scenario_key(seed: int, x: Array, y: Array) -> int:
    return seed << 32 | zlib.crc32(x.data, zlib.crc32(y.data))


class ScenarioBased(Policy):
    """Accepts a referral that at least `threshold` of the sampled futures accept.

    The futures are drawn from `seed` and the observation, so equal states get equal actions.
    With `must_fit`, a future accepts no referral for which it would have to divert a visit.
    """

    problems = SINGLE_OR_WINDOWS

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
        self.must_fit, self._days = must_fit, max(self.instance.state_shape[0], 5)
        self._calendars = new_calendars(self.instance, self._days, must_fit)

    def decide(self, observations: Observation) -> Array:
        instance, x, y = self.instance, observations["x"], observations["y"]
        keys = np.array([scenario_key(self._seed, *one) for one in zip(x, y, strict=True)])
        rows = np.zeros((instance.max_referrals * (self._days + 1), 4), np.int64)
        votes = np.zeros((instance.max_referrals, self._sizes[0]), np.int64)
        ballot = kernel.Ballot(self.scenarios, self._days, self.threshold, rows, votes)
        known = model_of(instance, routes=not instance.windows), arrivals_of(instance)
        calendars = writable(self._calendars), writable(self._calendars)
        booked, actions = occupied(x, calendar_count(instance)), self._blank_actions(observations)
        check(kernel.decide(workspace(), *known, calendars, ballot, booked, y, keys, actions))
        return actions
