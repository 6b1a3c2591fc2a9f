"""The plain observation as lists: the occupied cells of `x`, and the referrals.

Each row has the constants of its type and region beside it, so the lists mean the same on any
instance. Nothing is forecast or routed.
"""

from functools import lru_cache

import numpy as np

from ..cells import CellColumn, WindowColumn
from ..instances import Instance
from ..instances.area import layout
from ..instances.instance import poisson_cdf
from ..instances.quantities import quantities_of
from ..process.spaces import allowed_windows, x_shape
from ..process.territories import calendar_grid, own_instances
from ..support.arrays import Array, frozen, stacked_padded

# A row has so many columns, and with windows one more.
COLUMNS = int(CellColumn.WINDOW)


def points(instance: Instance) -> Array:
    """(L, 2) from the depot. A layout may come out turned or mirrored, so that is fixed here."""
    places = layout(instance.travel_hours) @ (1, 1j)
    places = places[1:] - places[0]
    places *= np.exp(-1j * np.angle(places[np.abs(places).round(9).argmax()]))
    aside = places.imag[(np.abs(places.imag) > 1e-9).argmax()]
    return np.column_stack([places.real, np.copysign(1, aside) * places.imag])


@lru_cache(maxsize=128)
def _rows(instance: Instance) -> Array:
    """Return (K, L, COLUMNS + 1), in which the first three columns and the last are left 0."""
    rows = np.zeros((*instance.arrival_rate.shape, COLUMNS + 1), np.float32)
    spread = quantities_of(instance).visit_spread
    types = instance.visit_hours, instance.care_pattern_days, instance.mean_visits, spread
    rows[..., CellColumn.HOURS : CellColumn.DEPOT] = np.column_stack(types)[:, None]
    rows[..., CellColumn.DEPOT : COLUMNS] = np.column_stack(
        [instance.round_trip_hours / 2, points(instance)]
    )
    return frozen(rows)


@lru_cache(maxsize=128)
def own_rows(agency: Instance) -> Array:
    """Return (M, K, L, ·) those of each nurse's cells, in her own indices and from her depot."""
    return frozen(stacked_padded(list(map(_rows, own_instances(agency)))))


@lru_cache(maxsize=128)
def waiting_rows(agency: Instance) -> Array:
    """Return (K, L, ·) that of each kind of referral, from the agency's depot."""
    rows = _rows(agency).copy()
    allowed = allowed_windows(agency)
    rows[..., CellColumn.COUNT] = 1
    rows[..., CellColumn.DAY] = agency.wait_target_days[:, None]
    rows[..., CellColumn.WINDOW] = (allowed @ 2 ** np.arange(allowed.shape[1]))[:, None]
    return frozen(rows)


@lru_cache(maxsize=128)
def constants_of(instance: Instance) -> Array:
    """Return the longest shift and its overtime, three prices, the load, and a usual trip."""
    shift = instance.shift
    q = quantities_of(instance)
    logarithms = np.log1p([*q.relative_prices, q.load])
    values = [shift.longest_hours, shift.overtime_hours, *logarithms, q.mean_trip]
    return frozen(np.array(values, np.float32))


@lru_cache(maxsize=128)
def most_cells(instance: Instance) -> int:
    """Even if everyone is accepted, more are occupied with a chance below 1e-9."""
    stay = instance.wait_target_days + instance.care_pattern_days * (instance.mean_visits - 1)
    patients = float(instance.arrival_rate.sum(axis=1) @ stay)
    return min(len(poisson_cdf(patients)), int(np.prod(x_shape(instance))))


def occupied_cells(instance: Instance, x: Array) -> tuple[Array, Array, Array]:
    """Return, for a batch of `x`, each occupied cell's agency in rising order, nurse and row."""
    flat = np.flatnonzero(x != 0)
    shape = len(x), *calendar_grid(instance), *x.shape[-4:]
    agency, nurse, window, day, kind, region, done = np.unravel_index(flat, shape)
    rows = own_rows(instance)[nurse, kind, region]
    rows[:, CellColumn.COUNT] = x.flat[flat]
    rows[:, CellColumn.DAY] = day
    rows[:, CellColumn.DONE] = done
    rows[:, CellColumn.WINDOW] = window
    return agency, nurse, rows[:, : COLUMNS + bool(instance.windows)]


@lru_cache(maxsize=128)
def window_rows(instance: Instance) -> Array:
    """(S, 3) each one's hours, at least a short visit's, and its two ends."""
    if not instance.windows:
        return frozen(np.zeros((0, len(WindowColumn)), np.float32))
    longest = max(nurse_instance.shift.longest_hours for nurse_instance in own_instances(instance))
    ends = np.array([(w.opens_hours, min(w.closes_hours, longest)) for w in instance.windows])
    hours = np.maximum(np.diff(ends), instance.visit_hours.min())
    return frozen(np.hstack([hours, ends]).astype(np.float32))
