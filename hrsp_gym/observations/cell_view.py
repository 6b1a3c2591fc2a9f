"""The `cells` observation: its spaces, and two ways to write it.

One reads the plain observation. The other is compiled, and reads a simulator's lists of patients,
so that `x` is never built.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ..cells import (
    AgencyColumn,
    CellColumn,
    ConstantColumn,
    NurseColumn,
    ServiceColumn,
    TakerColumn,
    WindowColumn,
)
from ..errors import InputError
from ..instances import Instance
from ..process.dynamics import DECIDED, PATIENTS, REFERRALS, Batch
from ..process.observation import clear, copy_values
from ..process.setting import Setting
from ..process.simulator import Simulator
from ..process.spaces import Referral, cells_of
from ..routing import DONE, DUE, REGION, TYPE
from ..support.arrays import Array, Observation, frozen
from ..support.jit import inner, kernel
from ..support.limits import MAX_STATE_CELLS
from . import agency_rows as rows
from . import cells
from .cells import COLUMNS
from .views import View, limit_or, padded

# The keys that change from day to day, in the order of the kernel's arguments.
_DAILY = ("cells", "cell_nurses", "waiting", "takers")
# A patient's cell as one number, in the order of `x`. Each index has so many bits.
_BITS = 12
_INDEX = 2**12 - 1


class Tables(NamedTuple):
    """One instance's rows, as wide as a view's spaces."""

    cells: Array  # (M, K, L, columns) in each nurse's own indices
    waiting: Array  # (K, L, columns)
    takers: Array  # (K, L, takers, ·)


@inner
def _sort_patients(patients: Array, keys: Array) -> None:
    for n in range(len(patients)):
        row = patients[n]
        key = (np.int64(row[DUE]) << _BITS | row[TYPE]) << _BITS | row[REGION]
        key = key << _BITS | row[DONE]
        at = n
        while at > 0 and keys[at - 1] > key:
            keys[at] = keys[at - 1]
            at -= 1
        keys[at] = key


@kernel
def _write_cells(
    tables: Tables,
    batch: Batch,
    keys: Array,
    out: Array,
    nurses: Array,
    waiting: Array,
    takers: Array,
) -> int:
    """Return the most cells that an agency has. Those for which `out` has no room are left out."""
    calendars = batch.clock.shape[1] - PATIENTS
    most = 0
    windows = calendars // len(tables.cells)
    for i in range(len(out)):
        clear(out[i].reshape(-1))
        clear(nurses[i])
        clear(waiting[i].reshape(-1))
        clear(takers[i].reshape(-1))
        count = 0
        for calendar in range(calendars):
            nurse, window = divmod(calendar, windows)
            booked = batch.clock[i, PATIENTS + calendar]
            _sort_patients(batch.patients[i * calendars + calendar, :booked], keys)
            for n in range(booked):
                key = keys[n]
                is_new = n == 0 or keys[n] != keys[n - 1]
                count += is_new
                if count > out.shape[1]:
                    continue
                row = out[i, count - 1]
                if is_new:
                    kind = key >> 2 * _BITS & _INDEX
                    region = key >> _BITS & _INDEX
                    copy_values(tables.cells[nurse, kind, region], row)
                    row[CellColumn.DAY.value] = key >> 3 * _BITS
                    row[CellColumn.DONE.value] = key & _INDEX
                    nurses[i, count - 1] = nurse
                    if len(row) > COLUMNS:
                        row[CellColumn.WINDOW.value] = window
                row[CellColumn.COUNT.value] += 1
        most = max(most, count)
        decided = batch.clock[i, DECIDED]
        for n in range(decided, batch.clock[i, REFERRALS]):
            kind = batch.referrals[i, n, TYPE]
            region = batch.referrals[i, n, REGION]
            copy_values(tables.waiting[kind, region], waiting[i, n - decided])
            copy_values(tables.takers[kind, region].reshape(-1), takers[i, n - decided].reshape(-1))
    return most


@lru_cache(maxsize=256)
def _tables(instance: Instance, columns: int, takers: int) -> Tables:
    patient_rows = cells.own_rows(instance)
    who = rows.taker_rows(instance)
    return Tables(
        patient_rows[..., :columns].copy(),
        cells.waiting_rows(instance)[..., :columns].copy(),
        padded(who, (who.shape[1], takers, who.shape[3])),
    )


@lru_cache(maxsize=256)
def _fixed_parts(
    instance: Instance, shapes: tuple[tuple[str, Any], ...], room: tuple[int, int] | None
) -> Observation:
    """`room` is the S and W of the action, or None if the agency's keys are left out."""
    parts = {"constants": cells.constants_of(instance), "windows": cells.window_rows(instance)}
    if room:
        parts |= {
            "nurses": rows.nurse_rows(instance),
            "skills": rows.skill_rows(instance),
            "services": rows.service_rows(instance),
            "agency": np.array([instance.costs.rejection, instance.costs.discount, *room]),
        }
    return {
        name: frozen(padded(parts[name][None].astype(np.float32), shape)[0])
        for name, shape in shapes
        if name in parts
    }


class CellView(View):
    """With `agency` it has all keys, and one set of spaces can serve every kind of agency.

    Without, a lone nurse has only the keys that some saved models were trained on.
    """

    fixed_size = True

    def __init__(self, setting: Setting) -> None:
        instance = setting.instance
        self.agency = bool(setting.agency or instance.nurses)
        self.max_cells = limit_or(cells.most_cells(instance), setting, "max_cells", MAX_STATE_CELLS)
        self.takers = rows.most_takers(instance)
        self.services = len(instance.services)
        super().__init__(setting)

    def make_room_for(self, instance: Instance, patients: int) -> None:
        """Have a row for each of so many patients, unless the user has set their number."""
        if patients > self.max_cells and "max_cells" not in self._given:
            self.max_cells = int(patients)
            self._make_spaces(instance)

    @property
    def mixes_agencies(self) -> bool:
        return self.agency

    def shapes(self) -> dict[str, tuple[int, ...]]:
        shapes: dict[str, tuple[int, ...]] = {
            "cells": (self.max_cells, COLUMNS + self.has_windows),
            "waiting": (self.max_referrals, COLUMNS + self.has_windows),
            "constants": (len(ConstantColumn),),
        }
        if self.has_windows:
            shapes["windows"] = self.windows, len(WindowColumn)
        if self.agency:
            shapes |= {
                "cell_nurses": (self.max_cells,),
                "takers": (self.max_referrals, self.takers, len(TakerColumn)),
                "nurses": (self.nurses, len(NurseColumn)),
                "skills": (self.nurses, self.services),
                "services": (self.services, len(ServiceColumn)),
                "agency": (len(AgencyColumn),),
            }
        return shapes

    def _space(self, instance: Instance) -> gym.Space[Any]:
        ends = (-(2**15), 2**20) if self.agency else (-24, 2**15)
        return gym.spaces.Dict(
            {name: gym.spaces.Box(*ends, shape) for name, shape in self.shapes().items()}
        )

    def _has_own_spaces(self, instance: Instance) -> bool:
        return False

    def _needs(self, instance: Instance) -> list[tuple[str, int, int]]:
        needs = [
            *super()._needs(instance),
            ("max_referrals", instance.max_referrals, self.max_referrals),
            ("max_cells", cells.most_cells(instance), self.max_cells),
        ]
        if self.agency:
            needs.append(("takers", rows.most_takers(instance), self.takers))
            needs.append(("services", len(instance.services), self.services))
        return needs

    def fixed_parts(self, instance: Instance) -> Observation:
        room = (self.windows, self.days) if self.agency else None
        return _fixed_parts(instance, tuple(self.shapes().items()), room)

    def _check_cells(self, count: int) -> None:
        if count > self.max_cells:
            raise InputError(
                f"this state has {count} rows of cells, and the observation has room for "
                f"{self.max_cells}. Make the environment with a larger max_cells."
            )

    def _observe(self, instance: Instance, batch: Observation) -> Observation:
        size = len(batch["y"])
        referrals = batch["referrals"]
        out = {name: np.zeros((size, *shape), np.float32) for name, shape in self.shapes().items()}
        for name, part in self.fixed_parts(instance).items():
            out[name][:] = part
        agency, nurse, found = cells.occupied_cells(instance, batch["x"])
        place = np.arange(len(agency)) - agency.searchsorted(agency)
        self._check_cells(place.max(initial=-1) + 1)
        out["cells"][agency, place, : found.shape[1]] = found
        waiting = np.nonzero(referrals[..., Referral.PRESENT])
        kinds = cells_of(referrals[waiting])
        out["waiting"][waiting] = cells.waiting_rows(instance)[kinds][
            :, : COLUMNS + self.has_windows
        ]
        if self.agency:
            out["cell_nurses"][agency, place] = nurse
            out["takers"][waiting] = self.tables(instance).takers[kinds]
        return out

    def tables(self, instance: Instance) -> Tables:
        return _tables(instance, COLUMNS + self.has_windows, self.takers)

    def observe_agencies(self, simulator: Simulator) -> Observation:
        out = self.buffers(simulator.size)
        for name, part in self.fixed_parts(simulator.instance).items():
            out[name][:] = part
        self.write(simulator, out, slice(None))
        return out

    def write(self, simulator: Simulator, out: Observation, envs: slice) -> None:
        if not self.agency:
            super().write(simulator, out, envs)
            return
        tables = self.tables(simulator.instance)
        batch = simulator.batch
        keys = np.empty(batch.patients.shape[1], np.int64)
        self._check_cells(_write_cells(tables, batch, keys, *(out[name][envs] for name in _DAILY)))
