"""A reward that charges for accepting some groups of referrals less often than others."""

import math
from typing import Any

import gymnasium as gym
import numpy as np

from ..envs.single import HRSPEnv
from ..errors import InputError, check_choice, check_count
from ..evaluation.fairness import groups_of
from ..instances import Instance
from ..process.spaces import bookings
from .rewards import one_number
from .views import Env, Step

# Until a group has had some referrals, it counts as having had so many at the common share.
_PRIOR = 20


class DisparityCharge(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Charges for accepting some groups of referrals less often than others.

    A rejection is charged `weight` × (the share accepted of all referrals − the share accepted of
    its group). It therefore costs more in a group that is served less often, and less in any other.
    The mean charge for a referral is `weight` × the variance of the groups' shares. The shares are
    running means that carry over between episodes, until a reset has a seed or another instance.
    `info["disparity_charge"]` is the step's charge, and `info["cost"]` stays the true cost.

    Args:
        env: Any single hrsp-gym environment, also `HRSPCompact-v0`, behind any wrappers.
        weight: The size of the charge, in the unit of `env`'s reward. For comparison, a rejection
            on `base` costs 20 in `HRSP-v0`, and 2 in `HRSPCompact-v0`.
        by: "distance", with the bands of a `Report`, or "service".
        memory: About how many of the latest referrals the shares are taken over.

    Raises:
        InputError: If an argument is wrong.

    Examples:
        >>> env = DisparityCharge(gym.make("HRSPCompact-v0"), weight=3)
        >>> _ = env.reset(seed=0)
        >>> env.step(1)[4]["disparity_charge"]
        0.0
    """

    def __init__(self, env: Env, weight: float, by: str = "distance", memory: int = 1000) -> None:
        if not isinstance(getattr(env, "unwrapped", None), HRSPEnv):
            raise InputError("DisparityCharge takes a single hrsp-gym environment")
        if not isinstance(weight, int | float | np.number) or not 0 <= weight < math.inf:
            raise InputError(f"weight must be a number of at least 0, not {weight!r}")
        check_choice("grouping", by, ("distance", "service"))
        check_count("memory", memory, least=2)
        gym.utils.RecordConstructorArgs.__init__(self, weight=weight, by=by, memory=memory)
        gym.Wrapper.__init__(self, env)
        self._weight = float(weight)
        self._by = by
        self._kept = 1 - 1 / memory
        self._counted: Instance | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if seed is not None:
            self._counted = None
        return observation, info | {"disparity_charge": 0.0}

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        core: Any = self.unwrapped
        if self._counted != core.instance:
            self._counted = core.instance
            self._groups = groups_of(core.instance, self._by)
            self._came, self._taken = np.zeros((2, self._groups.max() + 1))
        rows, choices = core.last_choices()
        charge = 0.0
        days = bookings(core.instance, rows[:, 0], rows[:, 1], choices)[1]
        for group, day in zip(self._groups[rows[:, 0], rows[:, 1]], days, strict=True):
            if not day and self._came.any():
                common = self._taken.sum() / self._came.sum()
                own = (self._taken[group] + _PRIOR * common) / (self._came[group] + _PRIOR)
                charge += self._weight * float(common - own)
            self._came *= self._kept
            self._taken *= self._kept
            self._came[group] += 1
            self._taken[group] += day > 0
        info = info | {"disparity_charge": charge}
        return observation, one_number(reward, self) - charge, terminated, truncated, info
