"""HRSPTeam-v0 as a PettingZoo environment, with one agent for each nurse."""

from typing import Any

import gymnasium as gym
import numpy as np

from .envs import EPISODE_DAYS
from .envs.base import RENDER_MODES
from .envs.team import HRSPTeamEnv
from .errors import InputError, check_count, check_options, require_extra
from .process.bids import awarded, bid_count, bid_masks, nurse_names
from .process.spaces import whole_numbers
from .support.arrays import Observation

require_extra("pettingzoo", "pettingzoo")

from pettingzoo import ParallelEnv  # noqa: E402
from pettingzoo.utils import parallel_to_aec  # noqa: E402

__all__ = ["env", "parallel_env"]

ByAgent = dict[str, Any]


class _Team(ParallelEnv):  # type: ignore[misc]
    metadata = {"name": "hrsp_team_v0", "render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    diversion, sequential, masks, compact, view = "optimal", False, None, 0, None

    def __init__(self, instance: Any, max_days: int | None, render_mode: str | None) -> None:
        team: Any
        if hasattr(instance, "make"):
            length = {} if max_days is None else {"max_episode_steps": max_days}
            team = instance.make("HRSPTeam-v0", render_mode=render_mode, **length)
            max_days = instance.protocol.days
        else:
            team = HRSPTeamEnv(instance, render_mode)
        self.max_days = EPISODE_DAYS if max_days is None else max_days
        check_count("max_days", self.max_days)
        self._team, self.instance, self.render_mode = team, team.unwrapped.instance, render_mode
        self.possible_agents = nurse_names(self.instance)
        self.agents: list[str] = []
        boxes: Any = team.observation_space
        bids, self._rows = bid_count(self.instance), self.instance.max_referrals
        own = gym.spaces.Box(0, boxes["x"].high[0], dtype=np.int16)
        self.observation_spaces = {
            a: gym.spaces.Dict({**boxes, "x": own}) for a in self.possible_agents
        }
        self.action_spaces = {
            a: gym.spaces.MultiDiscrete([bids + 1] * self._rows) for a in self.possible_agents
        }

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def _share(self, observation: Observation, info: dict[str, Any]) -> tuple[ByAgent, ByAgent]:
        self._masks = bid_masks(self.instance, observation["referrals"])
        masks = self._masks.astype(np.int8)
        agents = list(enumerate(self.possible_agents))
        own = {
            a: {
                "x": observation["x"][m],
                "y": observation["y"].copy(),
                "referrals": observation["referrals"].copy(),
            }
            for m, a in agents
        }
        return own, {a: {**info, "action_mask": tuple(masks[:, m])} for m, a in agents}

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[ByAgent, ByAgent]:
        """There are no options; PettingZoo asks that unknown ones be ignored."""
        self.agents = list(self.possible_agents)
        return self._share(*self._team.reset(seed=seed))

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        if not self.agents:
            raise gym.error.ResetNeeded("call reset() before step()")
        check_options(actions, self.agents, "agent")
        if len(actions) < len(self.agents):
            raise InputError(f"every one of {self.agents} needs an action")
        bids = np.stack(
            [whole_numbers(actions[agent], (self._rows,)) for agent in self.agents], axis=1
        )
        action = awarded(self.instance, bids, self._masks)
        observation, reward, _, _, info = self._team.step(action)
        observations, infos = self._share(observation, info)
        agents, over = self.agents, self._team.unwrapped.days_elapsed >= self.max_days
        self.agents = [] if over else agents
        return (
            observations,
            dict.fromkeys(agents, reward),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, over),
            infos,
        )

    def render(self) -> Any:
        return self._team.render()

    def close(self) -> None:
        self._team.close()


def parallel_env(
    instance: Any = "team", *, max_days: int | None = None, render_mode: str | None = None
) -> Any:
    """A team in which each nurse is an agent, and all act at once.

    A nurse sees her own `x` and all referrals, and bids 0 or a day t for each, or with windows
    s·W + t. Of the bidders who cover a referral, the first gets it. All get the team's reward.

    Args:
        instance: A team's instance, by name, path or as an `Instance`. Or a `Scorer`, which
            then scores the episodes.
        max_days: When episodes are truncated; by default after 365, or the `Scorer`'s.
        render_mode: "rgb_array", "human", "ansi" or None.

    Returns:
        A `ParallelEnv`, whose agents are "nurse_0", "nurse_1" and so on.
    """
    return _Team(instance, max_days, render_mode)


def env(
    instance: Any = "team", *, max_days: int | None = None, render_mode: str | None = None
) -> Any:
    """The game of `parallel_env`, with the turn-based interface.

    Args:
        instance: As in `parallel_env`.
        max_days: As in `parallel_env`.
        render_mode: As in `parallel_env`.

    Returns:
        An `AECEnv`, whose agents are "nurse_0", "nurse_1" and so on.
    """
    return parallel_to_aec(_Team(instance, max_days, render_mode))
