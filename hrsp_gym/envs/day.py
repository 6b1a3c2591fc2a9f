"""HRSP-v0: one step is one day."""

from typing import Any

from ..errors import check_arguments
from ..instances import InstanceLike
from ..process.spaces import whole_numbers
from ..process.state import COST_PARTS
from ..support.arrays import Observation
from .agency import AgencyEnv
from .groups import group_enclosing_vector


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

    def __init__(
        self,
        instance: InstanceLike = "base",
        diversion: str = "optimal",
        render_mode: str | None = None,
        masks: str | None = None,
        strict_routing: bool = False,
        **misspelt: Any,
    ) -> None:
        group_enclosing_vector(misspelt.pop("group_size", None))
        check_arguments(
            self,
            misspelt,
            (
                "instance",
                "diversion",
                "render_mode",
                "masks",
                "strict_routing",
                "max_episode_steps",
            ),
        )
        super().__init__(instance, diversion, render_mode, masks, strict_routing)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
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
        simulator = self.simulator
        action = whole_numbers(action, simulator.sizes.shape)
        referrals = simulator.referrals(0)
        observation, costs = simulator.step_one(action)
        self._finished = referrals, action, costs
        self.morning()
        info = dict(zip(COST_PARTS, costs))  # noqa: B905 - `strict` would slow every step
        self._with_mask(observation, info)
        return observation, 0.0 - info["cost"], False, False, info
