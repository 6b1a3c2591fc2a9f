"""Wrappers that change what the learner sees."""

from collections.abc import Sequence
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from ..errors import InputError
from ..instances import load_instance
from ..observations.cell_view import CellView
from ..observations.learner_views import FeatureView
from ..observations.views import FlatView, PaddedView, View, first_of
from ..process.setting import Setting, setting_of
from ..process.spaces import MASK, as_batch
from ..support.arrays import Array, Observation
from ..support.meter import note_use

Env = gym.Env[Any, Any]
Step = tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]


def unchanged_setting(env: Env, wrapper: object) -> Setting:
    """The setting of an environment whose observations no wrapper has changed yet."""
    if env.observation_space != env.unwrapped.observation_space:
        raise InputError(
            f"{type(wrapper).__name__} must go inside wrappers that change observations"
        )
    return setting_of(env)


def plain_setting(env: Env, wrapper: object) -> Setting:
    """The same, for a wrapper that needs the plain observation."""
    setting = unchanged_setting(env, wrapper)
    if env.get_wrapper_attr("view"):
        raise InputError(
            f"{type(wrapper).__name__} needs the plain observation, which HRSP-v0 and "
            "HRSPSequential-v0 show without the option observation"
        )
    return setting


class ViewWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    def __init__(self, env: Env, view: View, **arguments: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **arguments)
        gym.Wrapper.__init__(self, env)
        if env.get_wrapper_attr("simulator").team and not view.team:
            raise InputError("to wrap a team of one, give its instance a [[nurse]] table")
        self._plain = Observation()
        self.use_view(view)

    def use_view(self, view: View) -> None:
        """Take over the spaces of a view, which may have grown."""
        self.view = view
        self.observation_space = view.observation_space
        self.action_space = view.action_space

    def _observe(
        self, observation: Observation, info: dict[str, Any]
    ) -> tuple[Any, dict[str, Any]]:
        self._plain = as_batch(observation)
        if self.view.mask_place == "info":
            info = {**info, MASK: self.action_masks().astype(np.int8)}
        return first_of(self.view.observe(setting_of(self).instance, self._plain)), info

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if options and "instance" in options:
            self.view.check(load_instance(options["instance"]))
        return self._observe(*self.env.reset(seed=seed, options=options))

    def step(self, action: Any) -> Step:
        plain = self.view.plain_actions(setting_of(self).instance, [action], 1)[0]
        observation, reward, terminated, truncated, info = self.env.step(
            plain[0] if self.view.sequential else plain
        )
        observation, info = self._observe(observation, info)
        return observation, reward, terminated, truncated, info

    def action_masks(self) -> Array:
        """The flat mask of this wrapper's own action space."""
        return np.asarray(self.view.masks(setting_of(self).instance, self._plain)[0])


class CompactFeatures(ViewWrapper):
    """Hand-made features, whose size does not depend on regions, types or visits.

    The observation has `days` (16, 4), the outlook for each coming day; `choices` (rows,
    choices, 28), what each choice for each referral would do; and `context` (22,). All lie
    within ±10. For a team, the choices are each nurse's days, with four more columns about her,
    and `days` is the mean over the nurses who cover the referrals shown.

    Args:
        env: A daily or sequential environment whose observations no wrapper has changed.
        max_referrals: The number of factors of the action. This and the other limits default to
            what the instance needs. A `CurriculumWrapper` raises them by itself, and you raise them
            to move a model to larger instances.
        max_wait_days: The longest wait-time target that the spaces have room for.
        max_nurses: The largest team that they have room for. The choice m·`max_wait_days` + t is
            day t of nurse m.
        max_windows: The most time windows that they have room for. Under windows, a choice has 19
            columns.

    Raises:
        InputError: If an instance needs more than these limits, or `diversion` is "agent".

    Examples:
        >>> CompactFeatures(gym.make("HRSPSequential-v0")).reset(seed=0)[0]["choices"].shape
        (1, 6, 28)
    """

    def __init__(
        self,
        env: Env,
        max_referrals: int | None = None,
        max_wait_days: int | None = None,
        max_nurses: int | None = None,
        max_windows: int | None = None,
    ) -> None:
        limits: dict[str, Any] = {
            "max_referrals": max_referrals,
            "max_wait_days": max_wait_days,
            "max_nurses": max_nurses,
            "max_windows": max_windows,
        }
        note_use("features", env)
        super().__init__(env, FeatureView(plain_setting(env, self)._replace(**limits)), **limits)


class OccupiedCells(ViewWrapper):
    """What `observation="cells"` shows, for use outside wrappers that need the plain observation.

    The manual's page on the environment lists its keys and their columns.

    Args:
        env: A daily or sequential environment whose observations no wrapper has changed.
        max_referrals: The number of rows of `waiting`, and of factors of the action. This and the
            other limits default to what the instance needs, and a `CurriculumWrapper` raises them
            by itself.
        max_wait_days: The longest wait-time target that the spaces have room for.
        max_cells: The number of rows of `cells`.
        max_windows: The number of rows of `windows`.
        agency: False leaves a lone nurse without the keys that describe the agency, for saved
            models that were trained so.

    Raises:
        InputError: If an instance needs more than these limits.
    """

    def __init__(
        self,
        env: Env,
        max_referrals: int | None = None,
        max_wait_days: int | None = None,
        max_cells: int | None = None,
        max_windows: int | None = None,
        agency: bool = True,
    ) -> None:
        limits: dict[str, Any] = {
            "max_referrals": max_referrals,
            "max_wait_days": max_wait_days,
            "max_cells": max_cells,
            "max_windows": max_windows,
            "agency": agency,
        }
        setting = plain_setting(env, self)._replace(**limits)
        view = CellView(setting)
        if env.has_wrapper_attr("most_patients"):
            view.make_room_for(setting.instance, env.get_wrapper_attr("most_patients"))
        super().__init__(env, view, **limits)


class FlatObservation(ViewWrapper):
    """`x`, `y` and `referrals`, in this order, as one float32 vector.

    With `masks="observation"` it is a dict of that `observation` and the `action_mask`.

    Args:
        env: A daily or sequential environment whose observations no wrapper has changed.
    """

    def __init__(self, env: Env) -> None:
        super().__init__(env, FlatView(plain_setting(env, self)))


class PadSpaces(ViewWrapper):
    """The plain observation padded with zeros, so that several instances share its spaces.

    Args:
        env: A daily or sequential environment whose observations no wrapper has changed.
        shape: That of the padded `x`: (days, services, regions, visits).
        max_referrals: Rows of `referrals` and of the action.

    Raises:
        InputError: If an instance does not fit. It names the size that is needed.
    """

    def __init__(self, env: Env, shape: Sequence[int], max_referrals: int) -> None:
        setting = plain_setting(env, self)
        view = PaddedView(setting._replace(shape=tuple(shape), max_referrals=max_referrals))
        super().__init__(env, view, shape=shape, max_referrals=max_referrals)
