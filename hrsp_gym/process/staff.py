"""An agency's nurses in the form that kernels read. A lone nurse is a staff of one."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..instances import Instance
from ..routing import Model, among_windows, model_of
from ..support.arrays import Array, stacked_padded
from ..support.jit import inlined
from .arrivals import Arrivals, arrivals_of
from .spaces import choices
from .territories import calendar_grid, own_cells, territories


class Staff(NamedTuple):
    """The nurses' `Model`s side by side, padded to the largest."""

    rules: Array  # (M,)
    travel: Array  # (M, places, places)
    tables: Array  # the distinct tour tables, end to end
    spans: Array  # (M, 2) where each nurse's begins and ends
    survival: Array  # (M, K, J+1)
    cells: Array  # (K, L, M·S, 2) as `own_cells`
    local: Array  # (K, L, M, 2) the same for each nurse, whichever window she would take it in
    wages: Array  # (M,)
    windows: int  # S
    days: int  # W: choice (m·S + s)·W + t books day t in window s of nurse m
    arrivals: Arrivals  # the agency's


def _end_to_end(tables: Sequence[Array]) -> tuple[Array, Array]:
    distinct = {id(table): table for table in tables if len(table)}
    ends = dict(zip(distinct, np.cumsum([len(t) for t in distinct.values()]), strict=True))
    spans = np.array([(ends.get(id(t), 0) - len(t), ends.get(id(t), 0)) for t in tables], np.int64)
    parts = list(distinct.values()) or [tables[0]]
    return (parts[0] if len(parts) == 1 else np.concatenate(parts)), spans


@lru_cache(maxsize=64)
def staff_of(instance: Instance, routes: bool = False) -> Staff:
    """Valid in this process only. Ask for `routes` to get visiting orders too."""
    windows = calendar_grid(instance)[1]
    cells = own_cells(instance)
    models = [
        among_windows(model_of(territory.instance, routes), territory.windows, windows)
        for territory in territories(instance)
    ]
    return Staff(
        np.concatenate([model.rules for model in models], dtype=models[0].rules.dtype),
        stacked_padded([model.travel for model in models]),
        *_end_to_end([model.table for model in models]),
        stacked_padded([model.survival for model in models]),
        cells.copy(),
        cells.reshape(*cells.shape[:2], -1, windows, 2).max(axis=3).astype(np.int64),
        np.array([nurse.employment_cost for nurse in instance.nurses] or [0.0], float),
        windows,
        choices(instance) - 1,
        arrivals_of(instance),
    )


@inlined
def model_at(staff: Staff, nurse: int) -> Model:
    table = staff.tables[staff.spans[nurse, 0] : staff.spans[nurse, 1]]
    rules = staff.rules[nurse : nurse + 1]
    return Model(rules, staff.travel[nurse], table, staff.survival[nurse])
