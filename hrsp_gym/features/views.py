"""Views: batched translations between the plain spaces and those that a learner sees.

Wrappers, the native `VecEnv` and trained policies all go through the same view.
"""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, check_count
from ..instances import Instance
from ..process import spaces
from ..process.setting import Setting
from ..routing import check, model_of, workspace
from ..support.arrays import Array, Observation
from ..support.limits import MAX_DAYS_AHEAD, MAX_STATE_CELLS
from . import cells
from . import compact as features
from .forecast import SUMMARY_FEATURES, forecast_of, outlook_shape, summary_of, visit_list
from .workload import hour_price

# In the `context` of `FeatureView`: 1 if deciding the first row ends the day.
LAST_OF_DAY = -1


class View:
    """The plain observation. Actions have room for `max_referrals` and `max_wait_days`."""

    fixed_size = False

    def __init__(
        self, setting: Setting, max_referrals: int | None = None, max_wait_days: int | None = None
    ) -> None:
        instance, self.sequential = setting.instance, setting.sequential
        if instance.nurses:
            raise InputError("this wrapper needs one nurse, and the instance has a team")
        self._diversion, self.mask_place = setting.diversion, setting.masks
        resized = max_referrals or max_wait_days or self.sequential or self.fixed_size
        if setting.diversion != "optimal" and resized:
            raise InputError('spaces of a fixed size need diversion="optimal"')
        self.max_referrals = instance.max_referrals if max_referrals is None else max_referrals
        wait = spaces.choices(instance) - 1 if max_wait_days is None else max_wait_days
        check_count("max_referrals", self.max_referrals, most=1000)
        check_count("max_wait_days", wait, most=MAX_DAYS_AHEAD)
        self.rows, self.choices = 1 if self.sequential else self.max_referrals, wait + 1
        diversions = spaces.action_sizes(instance, setting.diversion)[instance.max_referrals :]
        self._sizes = np.append([self.choices] * self.rows, diversions)
        self.action_space: gym.Space[Any] = (
            gym.spaces.Discrete(self.choices)
            if self.sequential
            else gym.spaces.MultiDiscrete(self._sizes)
        )
        self._unmasked = self._space(instance)
        self.observation_space = spaces.with_mask(self._unmasked, self.action_space, setting.masks)
        self.check(instance)

    def _space(self, instance: Instance) -> gym.Space[Any]:
        return spaces.observation_space(instance)

    def _needs(self, instance: Instance) -> list[tuple[str, int, int]]:
        """(option, what the instance needs, what there is)."""
        return [
            ("max_referrals", 1 if self.sequential else instance.max_referrals, self.rows),
            ("max_wait_days", spaces.choices(instance) - 1, self.choices - 1),
        ]

    def check(self, instance: Instance) -> None:
        if self._space(instance) != self._unmasked:
            raise InputError("this instance has other spaces; use CompactFeatures or PadSpaces")
        for option, needed, room in self._needs(instance):
            if needed > room:
                raise InputError(f"this instance needs {option}={needed} or more, and it is {room}")

    def _observe(self, instance: Instance, batch: Observation) -> Any:
        return {name: batch[name] for name in _NAMES}

    def observe(self, instance: Instance, batch: Observation) -> Any:
        seen = self._observe(instance, batch)
        if self.mask_place != "observation":
            return seen
        parts = seen if isinstance(seen, dict) else {"observation": seen}
        return {**parts, spaces.MASK: self.masks(instance, batch).astype(np.int8)}

    def masks(self, instance: Instance, batch: Observation) -> Array:
        if self._diversion == "agent":
            return spaces.action_masks(instance, batch, "agent")
        rows = _padded(batch["referrals"][:, : self.rows], (self.rows, batch["referrals"].shape[2]))
        return spaces.booking_masks(rows, self.choices).reshape(len(rows), -1)

    def plain_actions(self, instance: Instance, actions: Any, count: int) -> Array:
        """(count, rows of the instance) from a batch of this view's actions."""
        chosen = spaces.whole_numbers(actions, (count, *(self.action_space.shape or ())))
        if chosen.min() < 0 or (chosen >= self._sizes).any():
            raise InputError(f"the action lies outside {self.action_space}")
        if self._diversion == "agent":
            return chosen
        kept = chosen.reshape(count, -1)[:, : instance.max_referrals]
        return np.minimum(kept, spaces.choices(instance) - 1)


def _padded(batch: Array, shape: Sequence[int]) -> Array:
    out = np.zeros((len(batch), *shape), batch.dtype)
    out[tuple(map(slice, batch.shape))] = batch
    return out


class FlatView(View):
    def _space(self, instance: Instance) -> gym.Space[Any]:
        high = [box.high.ravel() for box in map(spaces.observation_space(instance).get, _NAMES)]  # type: ignore[union-attr]
        return gym.spaces.Box(0, np.concatenate(high, dtype=np.float32), dtype=np.float32)

    def _observe(self, instance: Instance, batch: Observation) -> Array:
        parts = [batch[name].reshape(len(batch[name]), -1) for name in _NAMES]
        return np.concatenate(parts, axis=1, dtype=np.float32)


_NAMES = ("x", "y", "referrals")


class PaddedView(View):
    fixed_size = True

    def __init__(
        self,
        setting: Setting,
        shape: Sequence[int],
        max_referrals: int,
        max_wait_days: int | None = None,
    ) -> None:
        if len(shape) != 4:
            raise InputError("shape must be (days, services, regions, visits)")
        for size in shape:
            check_count("each entry of shape", size)
        check_count("the product of shape", math.prod(shape), most=MAX_STATE_CELLS)
        self.shape = tuple(shape)
        super().__init__(setting, max_referrals, max_wait_days or shape[0])

    def _space(self, instance: Instance) -> gym.Space[Any]:
        rows = (self.max_referrals, len(spaces.REFERRAL_FEATURES))
        return gym.spaces.Dict(
            x=gym.spaces.Box(0, 2**15 - 1, self.shape, np.int16),
            y=gym.spaces.Box(0, self.max_referrals, self.shape[1:3], np.int16),
            referrals=gym.spaces.Box(0, 1000, rows, np.float32),
        )

    def _needs(self, instance: Instance) -> list[tuple[str, int, int]]:
        axes = [(f"shape[{i}]", instance.state_shape[i], self.shape[i]) for i in range(4)]
        return [
            *super()._needs(instance),
            ("max_referrals", instance.max_referrals, self.max_referrals),
            *axes,
        ]

    def _observe(self, instance: Instance, batch: Observation) -> Observation:
        boxes: Any = self.observation_space
        return {name: _padded(batch[name], boxes[name].shape) for name in _NAMES}


class FeatureView(View):
    fixed_size = True

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            "days": (features.DAYS_SHOWN, features.DAY_FEATURES),
            "choices": (self.rows, self.choices, features.CHOICE_FEATURES),
            "context": (SUMMARY_FEATURES + 2,),
        }

    def _space(self, instance: Instance) -> gym.Space[Any]:
        limit = features.LIMIT
        return gym.spaces.Dict(
            {name: gym.spaces.Box(-limit, limit, shape) for name, shape in self._shapes().items()}
        )

    def _observe(self, instance: Instance, batch: Observation) -> Observation:
        x, y = (np.ascontiguousarray(batch[name], np.int16) for name in "xy")
        out = {
            name: np.zeros((len(y), *shape), np.float32) for name, shape in self._shapes().items()
        }
        status = features.write_features(
            workspace(),
            model_of(instance),
            forecast_of(instance),
            hour_price(instance),
            np.empty(outlook_shape(instance), np.float32),
            visit_list(instance),
            x,
            y,
            out["days"],
            out["choices"],
        )
        check(status)
        waiting, context = y.sum(axis=(1, 2)), out["context"]
        context[:, :SUMMARY_FEATURES] = summary_of(instance)
        context[:, -2], context[:, LAST_OF_DAY] = (
            np.minimum(waiting / 3, features.LIMIT),
            waiting <= 1,
        )
        return out


class CompactView(FeatureView):
    """The features as one vector, in the order of Gymnasium's `FlattenObservation`."""

    def _space(self, instance: Instance) -> gym.Space[Any]:
        return gym.spaces.flatten_space(super()._space(instance))

    def _observe(self, instance: Instance, batch: Observation) -> Any:
        parts = sorted(super()._observe(instance, batch).items())
        return np.concatenate([part.reshape(len(part), -1) for _, part in parts], axis=1)


class CellView(View):
    fixed_size = True

    def __init__(
        self,
        setting: Setting,
        max_referrals: int | None = None,
        max_wait_days: int | None = None,
        max_cells: int | None = None,
    ) -> None:
        self.max_cells = cells.most_cells(setting.instance) if max_cells is None else max_cells
        check_count("max_cells", self.max_cells, most=MAX_STATE_CELLS)
        super().__init__(setting, max_referrals, max_wait_days)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {
            "cells": (self.max_cells, cells.COLUMNS),
            "waiting": (self.max_referrals, cells.COLUMNS),
            "constants": (cells.CONSTANTS,),
        }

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
        return out


VIEWS = {
    "plain": View,
    "flat": FlatView,
    "features": FeatureView,
    "compact": CompactView,
    "cells": CellView,
}


def make_view(
    name: str,
    setting: Setting,
    max_referrals: int | None = None,
    max_wait_days: int | None = None,
    max_cells: int | None = None,
    shape: Sequence[int] | None = None,
) -> View:
    if shape:
        return PaddedView(
            setting, shape, max_referrals or setting.instance.max_referrals, max_wait_days
        )
    if name == "cells":
        return CellView(setting, max_referrals, max_wait_days, max_cells)
    return VIEWS[name](setting, max_referrals, max_wait_days)


def first_of(batch: Any, index: int = 0) -> Any:
    """One observation of a view's batch."""
    return spaces.one_of(batch, index) if isinstance(batch, dict) else batch[index]
