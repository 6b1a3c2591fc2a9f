"""HRSPSequential-v0: one step is one referral."""

from typing import Any

import numpy as np

from ..errors import check_arguments, check_count
from ..instances import InstanceLike
from ..process.spaces import whole_numbers
from ..process.state import COST_PARTS
from ..support.arrays import Array, Observation
from . import EPISODE_DAYS
from .agency import AgencyEnv
from .groups import group_enclosing_vector

_OPTIONS = ("instance", "max_days", "render_mode", "masks", "strict_routing", "reward")


class HRSPSequentialEnv(AgencyEnv):
    """`HRSPSequential-v0`: the process of `HRSP-v0`, one referral a step.

    The `Discrete` action decides row 0 of `referrals`; the day's last decision also ends the
    day. A day without referrals takes one step, whose action is ignored. `info["discount"]` is
    the factor for what follows the step: 1 within a day, and the instance's discount across a
    night. With a team or with windows, `x` and the choices are as in `HRSP-v0`.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        max_days: The number of days after which an episode is truncated.
        render_mode: "rgb_array", "human", "ansi" or None.
        masks: "info" or "observation" to have the flat int8 mask there, under "action_mask".
        strict_routing: As in `HRSP-v0`.
        reward: As in `HRSP-v0`.

    Raises:
        InputError: If an argument is unknown or wrong.
    """

    sequential = True

    def __init__(
        self,
        instance: InstanceLike = "base",
        max_days: int = EPISODE_DAYS,
        render_mode: str | None = None,
        masks: str | None = None,
        strict_routing: bool = False,
        reward: str = "scalar",
        **misspelt: Any,
    ) -> None:
        group_enclosing_vector(misspelt.pop("group_size", None))
        check_arguments(self, misspelt, _OPTIONS)
        self._use_reward(reward)
        check_count("max_days", max_days)
        self.max_days = max_days
        super().__init__(instance, "optimal", render_mode, masks, strict_routing)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "_costs" in state:
            self._costs: Array = np.append(self._costs, 0.0)[: len(COST_PARTS)]

    def morning(self) -> None:
        self._referrals = self.simulator.referrals(0)
        self._choices: list[int] = []
        self._costs = np.zeros(len(COST_PARTS))
        super().morning()

    def last_choices(self) -> tuple[Array, Array]:
        rows, choices = (
            (self._referrals, self._choices) if self._choices else super().last_choices()
        )
        return rows[: len(choices)][-1:], np.array(choices[-1:], np.int64)

    def step(self, action: Any) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        self._check_started()
        simulator, choice = self.simulator, whole_numbers(action, ())
        today = simulator.days[0]
        observation, costs = simulator.step_one(choice)
        self._choices.append(int(choice))
        self._costs += costs
        day_over = bool(simulator.days[0] > today)
        if day_over:
            self._finished = self._referrals, np.array(self._choices), self._costs.tolist()
            self.morning()
        info = dict(zip(COST_PARTS, costs, strict=True))
        info["discount"] = self.instance.costs.discount if day_over else 1.0
        observation, info = self._with_mask(observation, info)
        reward = self._parts(costs) if self._has_parts else 0.0 - info["cost"]
        return observation, reward, False, self.days_elapsed >= self.max_days, info
