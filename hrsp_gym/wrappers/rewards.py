"""Rewards that leave the best policy unchanged. `info["cost"]` always stays the true cost."""

import math
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError
from ..features.workload import shaped_cost
from ..process.setting import setting_of
from ..process.state import COST_PARTS
from ..support.arrays import Observation
from ..support.meter import note_use
from .views import Env, Step, plain_setting


def one_number(reward: Any, wrapper: object) -> float:
    """Return the reward, for a wrapper that adds something to it that belongs to no part."""
    if np.ndim(reward):
        raise InputError(
            f'{type(wrapper).__name__} adds one number to the reward, and reward="parts" gives '
            "five. Put it outside the wrapper that weighs the parts."
        )
    return float(reward)


def _check_true_reward(env: Env, wrapper: object) -> None:
    setting = plain_setting(env, wrapper)
    if setting.reward == "shaped" or setting.reward_scale != 1:
        raise InputError(
            f"{type(wrapper).__name__} needs the true reward, and this environment's is shaped or "
            "scaled already. To scale it, put ScaleReward outside."
        )
    note_use("features", env)


class ScaleReward(gym.RewardWrapper[Any, Any], gym.utils.RecordConstructorArgs):
    """Multiplies every reward, and so every policy's value, by one constant.

    Args:
        env: Any environment. With `reward="parts"`, each part is scaled.
        scale: A positive number. About 0.1 suits shaped rewards, and 0.01 plain ones.
    """

    def __init__(self, env: Env, scale: float) -> None:
        if not 0 < scale < math.inf:
            raise InputError(f"scale must be a positive number, not {scale!r}")
        gym.utils.RecordConstructorArgs.__init__(self, scale=scale)
        gym.RewardWrapper.__init__(self, env)
        self.scale = scale

    def reward(self, reward: Any) -> Any:
        return self.scale * reward


class PotentialShaping(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds Φ(s) - γ·Φ(s') to each reward. The terms sum to Φ of the start state.

    Args:
        env: A daily or sequential environment whose observations no wrapper has changed.
        potential: Φ, from an observation to an estimate of its cost-to-go, such as
            `make_policy("alp", env).parameters.value`.
    """

    def __init__(self, env: Env, potential: Callable[[Observation], Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, potential=potential, _disable_deepcopy=True)
        gym.Wrapper.__init__(self, env)
        _check_true_reward(env, self)
        self._potential = potential
        self._before = 0.0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._before = float(self._potential(observation))
        return observation, info

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        discount = info.get("discount", setting_of(self).instance.costs.discount)
        before = self._before
        self._before = float(self._potential(observation))
        return (
            observation,
            one_number(reward, self) + before - discount * self._before,
            terminated,
            truncated,
            info,
        )


class WorkloadShaping(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Charges a patient's expected work when she is accepted, and credits work when it is done.

    This is potential shaping with the expectation of Φ(s') in place of its draw, which removes
    the variance from arrivals and discharges from the reward. The best policy stays the same.
    The option `reward="shaped"` gives the same, with any observation.

    Args:
        env: A daily or sequential environment whose observations no wrapper has changed.
    """

    def __init__(self, env: Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        _check_true_reward(env, self)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._rows = observation["referrals"].copy()
        return observation, info

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = self.env.step(action)
        chosen = np.reshape(action, (1, -1))[:, : len(self._rows)].astype(np.intp)
        costs = np.array([[info[part]] for part in COST_PARTS])
        day_over = np.array(info.get("discount", 0) < 1)
        rows = self._rows[None, : chosen.shape[1]]
        self._rows = observation["referrals"].copy()
        shaped = shaped_cost(setting_of(self).instance, rows, chosen, costs, day_over)[0]
        return (
            observation,
            one_number(reward, self) + info["cost"] - float(shaped),
            terminated,
            truncated,
            info,
        )
