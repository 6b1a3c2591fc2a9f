"""Wrappers that change what the learner sees."""

from collections.abc import Sequence
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from ..errors import InputError
from ..features.cell_view import CellView
from ..features.learner_views import FeatureView
from ..features.views import FlatView, PaddedView, View, first_of
from ..instances import load_instance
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
    if setting.compact or setting.view:
        cure = "use HRSPSequential-v0" if setting.compact else "leave out the option observation"
        raise InputError(f"{type(wrapper).__name__} needs the plain observation; {cure}")
    return setting


class ViewWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    def __init__(self, env: Env, view: View, **arguments: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **arguments)
        gym.Wrapper.__init__(self, env)
        if env.get_wrapper_attr("simulator").team and not view.team:
            raise InputError("to wrap a team of one, give its instance a [[nurse]] table")
        self._plain = Observation()
        self._use_view(view)

    def _use_view(self, view: View) -> None:
        """Take over the spaces of a view, which may have grown."""
        self._view = view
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
        """The flat mask of this wrapper's own action space."""
        return np.asarray(self._view.masks(setting_of(self).instance, self._plain)[0])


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
        limits = {
            "max_referrals": max_referrals,
            "max_wait_days": max_wait_days,
            "max_nurses": max_nurses,
            "max_windows": max_windows,
        }
        note_use("features", env)
        super().__init__(env, FeatureView(plain_setting(env, self), **limits), **limits)


class OccupiedCells(ViewWrapper):
    """The plain observation as short lists, which mean the same on any instance.

    `cells` has a row for each occupied entry of `x`, and `waiting` one for each referral. The
    columns are: patients, day of the next visit (for a referral, its target), visits done, visit
    hours, care pattern, the mean and spread of the number of visits, hours from the depot, and two
    coordinates in hours. Unused rows are zero. `constants` (7,) has the shift, prices and load.

    With time windows, a last column has a cell's window, or a bit for each that a referral may get.
    `windows` then has each one's hours, and when it opens and closes.

    A team also gets the keys that describe the agency: `cell_nurses`, `takers`, `nurses`, `skills`,
    `services` and `agency`. The manual's page on the environment lists their columns.

    Args:
        env: A daily or sequential environment whose observations no wrapper has changed.
        max_referrals: The number of rows of `waiting`, and of factors of the action. This and the
            other limits default to what the instance needs, and a `CurriculumWrapper` raises them
            by itself.
        max_wait_days: The longest wait-time target that the spaces have room for.
        max_cells: The number of rows of `cells`.
        max_windows: The number of rows of `windows`.
        agency: Whether a lone nurse gets the agency's keys too. The observation is then that of
            `gym.make(..., observation="cells")`.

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
        agency: bool = False,
    ) -> None:
        limits: dict[str, Any] = {
            "max_referrals": max_referrals,
            "max_wait_days": max_wait_days,
            "max_cells": max_cells,
            "max_windows": max_windows,
            "agency": agency,
        }
        super().__init__(env, CellView(plain_setting(env, self), **limits), **limits)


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
        view = PaddedView(plain_setting(env, self), shape, max_referrals)
        super().__init__(env, view, shape=shape, max_referrals=max_referrals)
