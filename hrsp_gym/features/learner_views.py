"""The views that describe a state anew, and all views by name."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, check_choice
from ..instances import Instance
from ..process.setting import Setting
from ..support.arrays import Observation
from ..support.meter import note_use
from . import compact as features
from .agency_features import choice_features, write_features
from .cell_view import CellView
from .forecast import SUMMARY_FEATURES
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
        waiting, context, room = y.sum(axis=(1, 2)), out["context"], (self.windows, self.days)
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


# Pickles of release 1.3 look for `CellView` in this module.
VIEWS: dict[str, type[View]] = {
    "plain": View,
    "flat": FlatView,
    "features": FeatureView,
    "compact": CompactView,
    "cells": CellView,
}
# Those that forecast or route, which puts a learner into the suite's division `features`.
HAND_MADE = ("features", "compact")


def make_view(
    name: str,
    setting: Setting,
    max_referrals: int | None = None,
    max_wait_days: int | None = None,
    max_cells: int | None = None,
    shape: Sequence[int] | None = None,
    max_nurses: int | None = None,
    max_windows: int | None = None,
    agency: bool = False,
    varied: bool = False,
) -> View:
    """`varied` says that instances will differ, so that the plain observation must be padded."""
    if agency and name != "cells":
        raise InputError('agency=True goes with observation="cells"')
    if max_windows and (shape or not VIEWS[name].fixed_size):
        raise InputError('max_windows goes with observation="features", "compact" or "cells"')
    if max_nurses and (shape or not VIEWS[name].fixed_size):
        raise InputError('max_nurses goes with observation="features", "compact" or "cells"')
    if shape:
        return PaddedView(
            setting, shape, max_referrals or setting.instance.max_referrals, max_wait_days
        )
    if varied and not VIEWS[name].fixed_size:
        padding = PaddedView if name == "plain" else PaddedFlatView
        return padding(setting, None, max_referrals, max_wait_days)
    if name == "cells":
        room = max_referrals, max_wait_days, max_cells, max_windows, max_nurses
        return CellView(setting, *room, agency)
    return VIEWS[name](setting, max_referrals, max_wait_days, max_nurses, max_windows)


def env_view(observation: str, setting: Setting, varied: bool = False) -> View | None:
    """Return the view for an environment's option `observation`, or None if it needs none."""
    check_choice("observation", observation, VIEWS)
    if observation == "plain" and not varied:
        return None
    if setting.diversion != "optimal":
        raise InputError('diversion="agent" needs the plain observation of one instance')
    if observation in HAND_MADE:
        note_use("features")
    return make_view(observation, setting, agency=observation == "cells", varied=varied)
