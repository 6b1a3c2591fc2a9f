"""Wrappers that change what the learner sees."""

from collections.abc import Sequence
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from ..arrays import Array, Observation
from ..errors import InputError
from ..features.views import FeatureView, FlatView, PaddedView, View, first_of
from ..instances import load_instance
from ..policy import Setting, setting_of
from ..spaces import MASK, as_batch

Env = gym.Env[Any, Any]
Step = tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]


def plain_setting(env: Env, wrapper: object) -> Setting:
    """The setting of an environment whose observations no wrapper has changed yet."""
    if env.observation_space != env.unwrapped.observation_space:
        raise InputError(
            f"{type(wrapper).__name__} must go inside wrappers that change observations"
        )
    return setting_of(env)


class ViewWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    def __init__(self, env: Env, view: View, **arguments: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **arguments)
        gym.Wrapper.__init__(self, env)
        self._view, self._plain = view, Observation()
        self.observation_space, self.action_space = view.observation_space, view.action_space

    def _observe(
        self, observation: Observation, info: dict[str, Any]
    ) -> tuple[Any, dict[str, Any]]:
        self._plain = as_batch(observation)
        if self._view.mask_place == "info":
            info = {**info, MASK: self.action_masks().astype(np.int8)}
        return first_of(self._view.observe(setting_of(self).instance, self._plain)), info

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if options and "instance" in options:
            self._view.check(load_instance(options["instance"]))
        return self._observe(*self.env.reset(seed=seed, options=options))

    def step(self, action: Any) -> Step:
        plain = self._view.plain_actions(setting_of(self).instance, [action], 1)[0]
        observation, reward, terminated, truncated, info = self.env.step(
            plain[0] if self._view.sequential else plain
        )
        observation, info = self._observe(observation, info)
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> Array:
        return np.asarray(self._view.masks(setting_of(self).instance, self._plain)[0])


class CompactFeatures(ViewWrapper):
    """Features whose size does not depend on regions, types or visits.

    The two limits default to this instance's; raise them to switch to larger instances later.
    """

    def __init__(
        self, env: Env, max_referrals: int | None = None, max_wait_days: int | None = None
    ) -> None:
        view = FeatureView(plain_setting(env, self), max_referrals, max_wait_days)
        super().__init__(env, view, max_referrals=max_referrals, max_wait_days=max_wait_days)


class FlatObservation(ViewWrapper):
    """`x`, `y` and `referrals`, in this order, as one float32 vector."""

    def __init__(self, env: Env) -> None:
        super().__init__(env, FlatView(plain_setting(env, self)))


class PadSpaces(ViewWrapper):
    """Pads `x` with zeros to `shape` (days, services, regions, visits), and the rest to match."""

    def __init__(self, env: Env, shape: Sequence[int], max_referrals: int) -> None:
        view = PaddedView(plain_setting(env, self), shape, max_referrals)
        super().__init__(env, view, shape=shape, max_referrals=max_referrals)
