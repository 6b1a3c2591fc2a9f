"""HRSP-v0: one step is one day."""

from typing import Any

import numpy as np

from ..errors import check_arguments
from ..features.learner_views import env_view
from ..features.views import View, shown
from ..instances import InstanceLike, load_instance
from ..process.credit import NURSE_REWARDS
from ..process.setting import Setting
from ..process.spaces import one_of, whole_numbers
from ..process.state import COST_PARTS
from ..support.arrays import Array, Observation
from .agency import AgencyEnv
from .groups import group_enclosing_vector

_OPTIONS = (
    "instance",
    "diversion",
    "render_mode",
    "masks",
    "strict_routing",
    "observation",
    "nurse_rewards",
    "reward",
    "max_episode_steps",
)


class HRSPEnv(AgencyEnv):
    """`HRSP-v0`: any agency, one day a step.

    The observation has `x` (T, K, L, J), the booked patients; `y` (K, L), the new referrals; and
    `referrals` (N, 8), the same one in each row. The action has an entry for each row: 0
    rejects, and t books the first visit on day t, where 1 is today. The reward is minus the
    day's cost. Episodes never terminate; `gym.make` truncates them after `max_episode_steps`,
    365 days.

    With a team, `x` begins with an axis of M nurses, each in her own types and regions. With time
    windows, it has an axis of S windows after that. The choice (m·S + s)·W + t then books day t in
    window s of nurse m, where W is the longest wait-time target. A masked choice rejects.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        diversion: "optimal" diverts at least cost. With "agent", K·L more entries of the action
            say how many of today's visits to divert; that is for one nurse without windows.
        render_mode: "rgb_array", "human", "ansi" or None.
        masks: "info" or "observation" to have the flat int8 mask there, under "action_mask".
        strict_routing: Raise `RoutingLimitError` on a day that cannot be routed exactly. By default
            it gets the best route found, and `info["routing_gap"]` bounds what that cost.
        observation: "plain" is the one above. "cells" lists the patients, the referrals and the
            nurses instead, as `OccupiedCells` does with `agency=True`. Its rows mean the same on
            every instance, and `AgencyNetwork` reads them. "flat" is that of `FlatObservation`,
            "features" that of `CompactFeatures`, and "compact" has those features as one vector.
        nurse_rewards: Whether `info["nurse_rewards"]` has each nurse's own reward. That is the
            rejection cost of the patients whom she takes, less the cost of her day. They add up
            to the reward plus the cost of rejecting all of the day's referrals.
        reward: "scalar", or "parts" for a vector that adds up to that: minus the costs of
            rejections, diversions, overtime, travel and wages. As in MO-Gymnasium, `env.unwrapped`
            then has a `reward_space` and a `reward_dim`.

    Attributes:
        territories: For each nurse, her own `instance`, and her `services`, `regions` and `windows`
            as the agency counts them.

    Raises:
        InputError: If an argument is unknown or wrong.

    Examples:
        >>> import gymnasium as gym, hrsp_gym
        >>> env = gym.make("HRSP-v0", instance="k2-07")
        >>> obs, info = env.reset(seed=0)
        >>> obs, reward, terminated, truncated, info = env.step(hrsp_gym.sample_action(env))
        >>> obs["x"].shape, reward == -info["cost"]
        ((6, 2, 24, 18), True)
    """

    _nurse_rewards = False

    def __init__(
        self,
        instance: InstanceLike = "base",
        diversion: str = "optimal",
        render_mode: str | None = None,
        masks: str | None = None,
        strict_routing: bool = False,
        observation: str = "plain",
        nurse_rewards: bool = False,
        reward: str = "scalar",
        **misspelt: Any,
    ) -> None:
        group_enclosing_vector(misspelt.pop("group_size", None))
        check_arguments(self, misspelt, _OPTIONS)
        self._use_reward(reward)
        instance, self._nurse_rewards = load_instance(instance), bool(nurse_rewards)
        if view := env_view(observation, Setting(instance, diversion, masks=masks)):
            self._view = view
        super().__init__(instance, diversion, render_mode, masks, strict_routing)

    def _use_view(self, view: View) -> None:
        super()._use_view(view)
        self.view = view

    @property
    def _nurses(self) -> int:
        return int(self.view.nurses) if self.view else len(self.territories)

    def _observed(self) -> Observation:
        view, simulator = self.view, self.simulator
        return one_of(view.observe_agencies(simulator) if view else simulator.observe(), 0)

    def present(self, info: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        info = dict.fromkeys(COST_PARTS, 0.0) if info is None else info
        if self._nurse_rewards:
            info.setdefault(NURSE_REWARDS, np.zeros(self._nurses))
        observation, info = self._with_mask(self._observed(), info)
        return shown(observation), info

    def plain_action(self, action: Any) -> Array:
        if self.view:
            return np.asarray(self.view.plain_actions(self.instance, [action], 1)[0])
        return super().plain_action(action)

    def action_masks(self) -> Array:
        """The legal values of each factor of the action, as sb3-contrib takes them."""
        if not self.view:
            return super().action_masks()
        return np.asarray(self.view.masks_of(self.simulator)[0])

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Decide today's referrals, serve today's visits, and move to the next morning.

        Args:
            action: Whole numbers in `action_space`. Unused rows are ignored, and a day past a
                referral's target counts as the target.

        Returns:
            Gymnasium's five results. `info` has the `cost`, the hours of its parts, and the
                `routing_gap`.

        Raises:
            InputError: If the action lies outside the space. Nothing changes then.
            RoutingLimitError: With `strict_routing`, if the day cannot be routed exactly. Nothing
                changes then either.
        """
        self._check_started()
        simulator, view = self.simulator, self.view
        action = self.plain_action(action) if view else whole_numbers(action, simulator.sizes.shape)
        referrals = simulator.referrals(0)
        if view or self._nurse_rewards:
            by_nurse = np.zeros((1, self._nurses)) if self._nurse_rewards else None
            costs = simulator.step(action[None], by_nurse=by_nurse)[:, 0].tolist()
            observation, more = (
                self._observed(),
                {} if by_nurse is None else {NURSE_REWARDS: by_nurse[0]},
            )
        else:
            (observation, costs), more = simulator.step_one(action), {}
        self._finished = referrals, action, costs
        self.morning()
        info: dict[str, Any] = dict(zip(COST_PARTS, costs), **more)  # noqa: B905 - for speed
        self._with_mask(observation, info)
        reward = self._parts(costs) if self._has_parts else 0.0 - info["cost"]
        return shown(observation) if view else observation, reward, False, False, info
