"""HRSPTeam-v0: several nurses, and the action also picks the nurse."""

import dataclasses
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import check_arguments, check_options
from ..instances import InstanceLike, load_instance
from ..process.simulator import episode_key
from ..process.spaces import whole_numbers, with_mask
from ..process.state import COST_PARTS, Day
from ..process.teams.simulator import TeamSimulator
from ..process.teams.territories import team_observation_space
from ..rendering.scene import Scene
from ..support.arrays import Observation
from .base import BaseEnv
from .crowding import warn_if_crowded


class HRSPTeamEnv(BaseEnv):
    """`HRSPTeam-v0`: several nurses, and the action also picks the nurse.

    `x` is (M, T, K, L, J), each nurse's patients over her own types and regions. For each
    referral, action 0 rejects, and m·W + t gives it to nurse m on day t, where W is the longest
    wait-time target.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        render_mode: "rgb_array", "human", "ansi" or None.
        masks: "info" or "observation" to have the flat int8 mask there, under "action_mask".

    Attributes:
        territories: For each nurse, her own `instance`, and her `services` and `regions` as the
            team counts them.

    Raises:
        InputError: If an argument is unknown or wrong.
    """

    def __init__(
        self,
        instance: InstanceLike = "team",
        render_mode: str | None = None,
        masks: str | None = None,
        **misspelt: Any,
    ) -> None:
        check_arguments(self, misspelt, ("instance", "render_mode", "masks", "max_episode_steps"))
        super().__init__(render_mode, masks)
        self.instance = load_instance(instance)
        self.simulator: TeamSimulator = TeamSimulator(self.instance, logged=True)
        self.territories = self.simulator.territories
        for territory in self.territories:
            warn_if_crowded(territory.instance)
        self.action_space = gym.spaces.MultiDiscrete(self.simulator.sizes)
        plain = team_observation_space(self.instance)
        self.observation_space = with_mask(plain, self.action_space, masks)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        check_options(options or {}, (), "reset option")
        super().reset(seed=seed)
        self.simulator.reset(0, episode_key(self.np_random))
        self.begin_episode()
        return self.present()

    def begin_episode(self) -> None:
        self.simulator.last_steps = []
        super().begin_episode()

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        self._check_started()
        simulator = self.simulator
        costs = simulator.step(whole_numbers(action, simulator.sizes.shape)[None])[:, 0]
        self.morning()
        observation, info = self.present(dict(zip(COST_PARTS, costs.tolist(), strict=True)))
        return observation, 0.0 - info["cost"], False, False, info

    @property
    def last_day(self) -> list[Day] | None:
        """Each nurse's last day, in her own indices. Rejections belong to no nurse."""
        steps = zip(self.simulator.nurses, self.simulator.last_steps, strict=False)
        return [nurse.last_day(*step) for nurse, step in steps] or None

    def _with_rejections(self, day: Day, nurse: int) -> Day:
        """A rejected referral is drawn on the map of each nurse who covers it."""
        territory, cells = self.territories[nurse], tuple(self.simulator.last_rejected)
        rejected = np.pad(territory.local[cells][territory.covers[cells]], ((0, 0), (0, 1)))
        return dataclasses.replace(day, decisions=np.vstack([day.decisions, rejected]))

    def scenes(self) -> list[Scene]:
        days, names = self.last_day, [nurse.name for nurse in self.instance.nurses] or [None]
        return [
            Scene(
                nurse.instance,
                self.days_elapsed,
                self._with_rejections(days[m], m) if days else None,
                nurse.observe()["x"][0],
                names[m] or f"nurse {m + 1}",
            )
            for m, nurse in enumerate(self.simulator.nurses)
        ]
