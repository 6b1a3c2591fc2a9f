"""A leave-one-out baseline from the environments that meet the same patients."""

import inspect
from typing import Any

import numpy as np
from gymnasium import spaces
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBuffer, MaskableRolloutBuffer
from stable_baselines3.common.buffers import RolloutBuffer
from torch import Tensor

from hrsp_gym.errors import InputError
from hrsp_gym.support.arrays import Array

from .shared_policy import DailyDiscountBuffer


class SharedBaselineBuffer(RolloutBuffer):
    """A rollout buffer that takes the mean advantage of the rest of its group off each advantage.

    Pass it as the `rollout_buffer_class` of PPO, A2C or MaskablePPO, on an `HRSPVecEnv` that has a
    `group_size` of 2 or more. The others' advantages do not depend on an environment's own actions,
    so the gradient stays unbiased, and most of the arrivals' variance cancels. The critic keeps
    its ordinary targets. A group meets the same referrals, so it also keeps step when a step is one
    referral. The algorithm makes it, with the arguments of any rollout buffer.

    Raises:
        InputError: When learning begins, if the environment has no such groups.

    Examples:
        >>> from stable_baselines3 import PPO
        >>> from hrsp_gym.agents import HRSPVecEnv
        >>> envs = HRSPVecEnv(8, "tiny", group_size=4)
        >>> shared = {"rollout_buffer_class": SharedBaselineBuffer}
        >>> model = PPO("MultiInputPolicy", envs, n_steps=8, **shared)
        >>> model.learn(64).num_timesteps
        64
    """

    def __new__(cls, *arguments: Any, **keywords: Any) -> "SharedBaselineBuffer":
        if cls is not SharedBaselineBuffer:
            return super().__new__(cls)
        space = arguments[1] if len(arguments) > 1 else keywords.get("observation_space")
        return super().__new__(_ForDicts if isinstance(space, spaces.Dict) else _ForArrays)

    def _group_size(self) -> int:
        """A buffer is not told its environment, but the algorithm that fills it is a caller."""
        frame: Any = inspect.currentframe()
        while frame and getattr(frame.f_locals.get("self"), "rollout_buffer", None) is not self:
            frame = frame.f_back
        env = frame and (frame.f_locals.get("env") or frame.f_locals["self"].env)
        inner = getattr(env, "unwrapped", None)
        size = int(getattr(inner, "group_size", 1))
        if size < 2 or getattr(inner, "num_envs", 0) != self.n_envs:
            raise InputError(
                "SharedBaselineBuffer needs environments that meet the same patients: "
                "HRSPVecEnv(..., group_size=8)"
            )
        return size

    def add(self, *arguments: Any, **keywords: Any) -> None:
        if self.pos == 0:
            self._size = self._group_size()
        super().add(*arguments, **keywords)

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        shape = self.buffer_size, -1, self._size
        if np.ptp(self.episode_starts.reshape(shape), axis=2).any():
            raise InputError(
                "the episodes of a group did not begin together, as a wrapper may cause"
            )
        by_group = self.advantages.reshape(shape)
        others = (by_group.sum(axis=2, keepdims=True) - by_group) / (self._size - 1)
        self.advantages = (by_group - others).reshape(self.buffer_size, -1)


# These two also serve algorithms without masks.
class _ForArrays(SharedBaselineBuffer, MaskableRolloutBuffer):
    pass


class _ForDicts(SharedBaselineBuffer, MaskableDictRolloutBuffer):
    pass


class DailySharedBaselineBuffer(SharedBaselineBuffer, DailyDiscountBuffer):
    """Both in one, for recipes."""
