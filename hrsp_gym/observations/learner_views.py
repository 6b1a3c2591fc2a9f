"""The views that describe a state anew, and all views by name."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, check_choice
from ..features import compact as features
from ..features.agency_features import choice_features, write_features
from ..features.forecast import SUMMARY_FEATURES
from ..instances import Instance
from ..process.setting import LIMITS, Setting
from ..support.arrays import Observation
from ..support.meter import note_use
from .cell_view import CellView
from .views import FlatView, PaddedFlatView, PaddedView, View

# In the `context` of `FeatureView`: 1 if deciding the first row ends the day.
LAST_OF_DAY = -1


class FeatureView(View):
    fixed_size = True

    def _shapes(self, instance: Instance) -> dict[str, tuple[int, ...]]:
        return {
            "days": (features.DAYS_SHOWN, features.DAY_FEATURES),
            "choices": (self.rows, self.choices, choice_features(instance)),
            "context": (SUMMARY_FEATURES + 2,),
        }

    def _space(self, instance: Instance) -> gym.Space[Any]:
        limit = features.LIMIT
        return gym.spaces.Dict(
            {
                name: gym.spaces.Box(-limit, limit, shape)
                for name, shape in self._shapes(instance).items()
            }
        )

    def _observe(self, instance: Instance, batch: Observation) -> Observation:
        x, y = (np.ascontiguousarray(batch[name], np.int16) for name in "xy")
        out = {
            name: np.zeros((len(y), *shape), np.float32)
            for name, shape in self._shapes(instance).items()
        }
        waiting = y.sum(axis=(1, 2))
        context = out["context"]
        room = (self.windows, self.days)
        summary = write_features(instance, x, y, out["days"], out["choices"], room)
        context[:, :SUMMARY_FEATURES] = summary
        context[:, -2] = np.minimum(waiting / (3 * (len(instance.nurses) or 1)), features.LIMIT)
        context[:, LAST_OF_DAY] = waiting <= 1
        return out


class CompactView(FeatureView):
    """The features as one vector, in the order of Gymnasium's `FlattenObservation`."""

    def _space(self, instance: Instance) -> gym.Space[Any]:
        return gym.spaces.flatten_space(super()._space(instance))

    def _observe(self, instance: Instance, batch: Observation) -> Any:
        parts = sorted(super()._observe(instance, batch).items())
        return np.concatenate([part.reshape(len(part), -1) for _, part in parts], axis=1)


VIEWS: dict[str, type[View]] = {
    "plain": View,
    "flat": FlatView,
    "features": FeatureView,
    "compact": CompactView,
    "cells": CellView,
}
# Those that forecast or route, which puts a learner into the suite's division `features`.
HAND_MADE = ("features", "compact")


def make_view(setting: Setting, varied: bool = False) -> View:
    """Return the view of a setting. If instances are `varied`, the plain observation is padded."""
    name = setting.observation
    check_choice("observation", name, VIEWS)
    has_dense_x = not VIEWS[name].fixed_size
    if name != "cells" and setting.max_cells:
        raise InputError('max_cells goes with observation="cells"')
    if setting.shape and not has_dense_x:
        raise InputError('shape goes with observation="plain" or "flat"')
    if varied and setting.diversion == "agent":
        raise InputError('diversion="agent" gives each instance an action of its own')
    is_padded = varied or setting.shape or setting.max_nurses or setting.max_windows
    if has_dense_x and is_padded:
        return PaddedView(setting) if name == "plain" else PaddedFlatView(setting)
    return VIEWS[name](setting)


def env_view(setting: Setting, varied: bool = False) -> View | None:
    """Return the view of an environment, or None if it shows the process as it is."""
    if setting.observation in HAND_MADE or setting.reward == "shaped":
        note_use("features")
    has_limits = any(getattr(setting, name) is not None for name in LIMITS)
    if setting.observation == "plain" and not (varied or has_limits):
        return None
    return make_view(setting, varied)
