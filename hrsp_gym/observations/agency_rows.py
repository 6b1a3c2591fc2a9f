"""The parts of the `cells` observation that describe the agency: its nurses, services and prices.

They are facts of the staff and of the map. No arrival rate enters them.
"""

from functools import lru_cache

import numpy as np

from ..cells import CellColumn, TakerColumn
from ..instances import Instance, Nurse
from ..instances.quantities import quantities_of
from ..process.territories import territories
from ..support.arrays import Array, frozen
from . import cells


@lru_cache(maxsize=128)
def _covers(agency: Instance) -> Array:
    """Return (K, L, M) whether a nurse may take such a referral."""
    return frozen(np.stack([territory.covers for territory in territories(agency)], axis=-1))


def most_takers(agency: Instance) -> int:
    return int(_covers(agency).sum(axis=-1).max())


@lru_cache(maxsize=128)
def taker_rows(agency: Instance) -> Array:
    """Return (K, L, `most_takers`, ·) the nurses who may take each kind of referral, in order."""
    covers = _covers(agency)
    rows = np.zeros((*covers.shape[:2], most_takers(agency), len(TakerColumn)), np.float32)
    slots = covers.cumsum(axis=-1) - 1
    for m, territory in enumerate(territories(agency)):
        kind, region = np.nonzero(territory.covers)
        places = cells.own_rows(agency)[m, 0, territory.local[kind, region, 1]]
        who = np.broadcast_to((1, m), (len(kind), 2))
        where = places[:, CellColumn.DEPOT : CellColumn.WINDOW]
        rows[kind, region, slots[kind, region, m]] = np.hstack([who, where])
    return frozen(rows)


@lru_cache(maxsize=128)
def nurse_rows(agency: Instance) -> Array:
    """Return (M, ·). A lone nurse has the one row."""
    covering = _covers(agency).sum(axis=-1)
    rows = []
    depots = np.vstack([(0, 0), cells.points(agency)])
    for nurse, territory in zip(agency.nurses or (Nurse(),), territories(agency), strict=True):
        nurse_instance = territory.instance
        rivals = covering[territory.covers]
        apart = (nurse_instance.travel_hours + nurse_instance.travel_hours.T) / 2
        np.fill_diagonal(apart, np.inf)
        shift = nurse_instance.shift.regular_hours, nurse_instance.shift.overtime_hours
        terms = *shift, nurse.employment_cost, (2**territory.windows).sum()
        area = nurse_instance.area.regions, apart[0, 1:].mean(), apart[1:].min(axis=1).mean()
        shared = (1 / rivals).sum() / covering.size, rivals.mean() - 1
        rows.append([1, *depots[nurse.depot], *terms, *area, *shared])
    return frozen(np.array(rows, np.float32))


def skill_rows(agency: Instance) -> Array:
    """Return (M, K) whether a nurse may take a service type."""
    return np.asarray(_covers(agency).any(axis=1).T)


def service_rows(agency: Instance) -> Array:
    """Return (K, ·) the constants of each service type."""
    days = agency.care_pattern_days, agency.wait_target_days
    visits = agency.mean_visits, quantities_of(agency).visit_spread
    return np.column_stack([agency.visit_hours, *days, *visits])
