"""The views that describe a state anew, and all views by name."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, check_count
from ..instances import Instance
from ..instances.problems import SINGLE_OR_WINDOWS
from ..process.setting import Setting
from ..support.arrays import Observation
from ..support.limits import MAX_STATE_CELLS
from . import cells
from . import compact as features
from .agency_features import choice_features, write_features
from .forecast import SUMMARY_FEATURES
from .views import FlatView, PaddedView, View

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


class CellView(View):
    fixed_size, problems = True, SINGLE_OR_WINDOWS

    def __init__(
        self,
        setting: Setting,
        max_referrals: int | None = None,
        max_wait_days: int | None = None,
        max_cells: int | None = None,
        max_windows: int | None = None,
    ) -> None:
        self.max_cells = cells.most_cells(setting.instance) if max_cells is None else max_cells
        check_count("max_cells", self.max_cells, most=MAX_STATE_CELLS)
        super().__init__(setting, max_referrals, max_wait_days, max_windows=max_windows)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            "cells": (self.max_cells, cells.COLUMNS + self.promised),
            "waiting": (self.max_referrals, cells.COLUMNS + self.promised),
            "constants": (cells.CONSTANTS,),
        } | ({"windows": (self.windows, cells.WINDOW_COLUMNS)} if self.promised else {})

    def _space(self, instance: Instance) -> gym.Space[Any]:
        return gym.spaces.Dict(
            {name: gym.spaces.Box(-24, 2**15, shape) for name, shape in self._shapes().items()}
        )

    def _needs(self, instance: Instance) -> list[tuple[str, int, int]]:
        return [
            *super()._needs(instance),
            ("max_referrals", instance.max_referrals, self.max_referrals),
            ("max_cells", cells.most_cells(instance), self.max_cells),
        ]

    def _observe(self, instance: Instance, batch: Observation) -> Observation:
        size, (agency, rows) = len(batch["y"]), cells.occupied_cells(instance, batch["x"])
        out = {name: np.zeros((size, *shape), np.float32) for name, shape in self._shapes().items()}
        place = np.arange(len(agency)) - agency.searchsorted(agency)
        if place.max(initial=0) >= self.max_cells:
            raise InputError(f"this state needs max_cells={place.max() + 1} or more")
        out["cells"][agency, place], out["constants"][:] = rows, cells.constants_of(instance)
        out["waiting"][:, : instance.max_referrals] = cells.referral_rows(
            instance, batch["referrals"]
        )
        if self.promised:
            out["windows"][:, : len(instance.windows)] = cells.window_rows(instance)
        return out


VIEWS = {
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
) -> View:
    if max_windows and (shape or not VIEWS[name].fixed_size):
        raise InputError('max_windows goes with observation="features", "compact" or "cells"')
    if max_nurses and (shape or name not in ("features", "compact")):
        raise InputError('max_nurses goes with observation="features" or "compact"')
    if shape:
        return PaddedView(
            setting, shape, max_referrals or setting.instance.max_referrals, max_wait_days
        )
    if name == "cells":
        return CellView(setting, max_referrals, max_wait_days, max_cells, max_windows)
    return VIEWS[name](setting, max_referrals, max_wait_days, max_nurses, max_windows)
