"""A team as a PettingZoo environment, with one agent for each nurse."""

from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np

from .envs import EPISODE_DAYS
from .envs.single import RENDER_MODES, HRSPEnv
from .errors import InputError, check_options, require_extra
from .process.bids import awarded, bid_count, bid_masks, nurse_names
from .process.credit import NURSE_REWARDS
from .process.spaces import MASK, whole_numbers, with_mask

require_extra("pettingzoo", "pettingzoo")

from pettingzoo import ParallelEnv  # noqa: E402
from pettingzoo.utils import parallel_to_aec  # noqa: E402

__all__ = ["env", "parallel_env"]

ByAgent = dict[str, Any]


class _Team(ParallelEnv):  # type: ignore[misc]
    metadata = {"name": "hrsp_team_v0", "render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(self, instance: Any, max_days: int | None, **options: Any) -> None:
        # A nurse's mask is that of her bids, and always stands in her info.
        self._mask_place = options.pop("masks", None)
        options["nurse_axis"] = True
        team: Any
        if hasattr(instance, "make"):
            is_sequential = options.get("sequential")
            if max_days is not None:
                options["max_days" if is_sequential else "max_episode_steps"] = max_days
            team = instance.make("HRSPSequential-v0" if is_sequential else "HRSP-v0", **options)
            max_days = instance.protocol.days
        else:
            max_days = EPISODE_DAYS if max_days is None else max_days
            team = HRSPEnv(instance, max_days=max_days, **options)
        self._team = team
        self._core = team.unwrapped
        self.max_days = max_days
        self.setting = self._core.setting
        if self._mask_place == "observation":
            self.setting = self.setting._replace(masks="observation")
        self.instance = self._core.instance
        self.render_mode = self._core.render_mode
        if self.setting.diversion != "optimal":
            raise InputError('bids have no room for diversion="agent"')
        self.possible_agents = nurse_names(self.instance)
        self.agents: list[str] = []
        self._rows = 1 if self.setting.sequential else self.instance.max_referrals
        self.action_spaces = {}
        self.observation_spaces = {}
        for agent in self.possible_agents:
            bids = gym.spaces.MultiDiscrete([bid_count(self.instance) + 1] * self._rows)
            self.action_spaces[agent] = bids
            self.observation_spaces[agent] = with_mask(self._nurse_space(), bids, self._mask_place)

    def _nurse_space(self) -> gym.Space[Any]:
        whole = self._team.observation_space
        if self._core.view:
            return deepcopy(whole)  # type: ignore[no-any-return]
        return gym.spaces.Dict(
            {**whole, "x": gym.spaces.Box(0, whole["x"].high[0], dtype=np.int16)}
        )

    def observation_space(self, agent: str) -> gym.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> gym.Space[Any]:
        return self.action_spaces[agent]

    def _share(self, observation: Any, info: dict[str, Any]) -> tuple[ByAgent, ByAgent]:
        """Return each nurse's observation and info."""
        plain = self._core.plain_state()[1] if self._core.view else observation
        self._masks = bid_masks(self.instance, plain["referrals"][: self._rows])
        observations = {}
        infos = {}
        for m, agent in enumerate(self.possible_agents):
            masks = self._masks[:, m].astype(np.int8)
            seen = observation if self._core.view else observation | {"x": observation["x"][m]}
            if self._mask_place == "observation":
                parts = seen if isinstance(seen, dict) else {"observation": seen}
                seen = parts | {MASK: masks.ravel()}
            observations[agent] = deepcopy(seen)
            infos[agent] = info | {MASK: tuple(masks)}
        return observations, infos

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
        if self._core.view:
            action = self._core.view.shown_choices(self.instance, action[None])[0]
        observation, reward, _, _, info = self._team.step(
            action[0] if self.setting.sequential else action
        )
        observations, infos = self._share(observation, info)
        agents = self.agents
        rewards = dict.fromkeys(agents, reward)
        if self.setting.nurse_rewards:
            rewards = dict(zip(agents, info[NURSE_REWARDS].tolist(), strict=False))
        is_over = self._core.days_elapsed >= self.max_days
        if is_over:
            self.agents = []
        terminations = dict.fromkeys(agents, False)
        return observations, rewards, terminations, dict.fromkeys(agents, is_over), infos

    def render(self) -> Any:
        return self._team.render()

    def close(self) -> None:
        self._team.close()


def parallel_env(
    instance: Any = "team",
    *,
    max_days: int | None = None,
    render_mode: str | None = None,
    **options: Any,
) -> Any:
    """A team in which each nurse is an agent, and all act at once.

    A nurse sees her own `x` and all referrals, and bids 0 or a day t for each, or with windows
    s·W + t. Of the bidders who cover a referral, the first gets it. All get the team's reward.

    Args:
        instance: A team's instance, by name, path or as an `Instance`. Or a `Scorer`, which
            then scores the episodes.
        max_days: When episodes are truncated; by default after 365, or the `Scorer`'s.
        render_mode: "rgb_array", "human", "ansi" or None.
        **options: Those of `gym.make`, and `sequential`. With `nurse_rewards`, each nurse gets her
            own reward. With another `observation` than the plain one, each sees the whole team's.

    Returns:
        A `ParallelEnv`, whose agents are "nurse_0", "nurse_1" and so on.
    """
    return _Team(instance, max_days, render_mode=render_mode, **options)


def env(
    instance: Any = "team",
    *,
    max_days: int | None = None,
    render_mode: str | None = None,
    **options: Any,
) -> Any:
    """The game of `parallel_env`, with the turn-based interface.

    Args:
        instance: As in `parallel_env`.
        max_days: As in `parallel_env`.
        render_mode: As in `parallel_env`.
        **options: As in `parallel_env`.

    Returns:
        An `AECEnv`, whose agents are "nurse_0", "nurse_1" and so on.
    """
    return parallel_to_aec(_Team(instance, max_days, render_mode=render_mode, **options))
