"""From the simulator's log to the record of a finished day."""

from itertools import groupby

import numpy as np

from ..instances import Instance
from ..routing import shortest_route, timetable
from ..support.arrays import Array
from .dynamics import Batch
from .spaces import bookings, choices
from .state import Day
from .territories import calendar_grid, territories


def _nurses_day(instance: Instance, log: Array, costs: Array, decisions: Array) -> Day:
    """Return the day of one nurse, from the (S, K, L, 2) log of her own instance."""
    types, regions = instance.arrival_rate.shape
    served, diverted = np.moveaxis(log[:, :types, :regions], 3, 0).astype(np.int64)
    visits = starts = None
    if instance.windows:
        visits, starts = timetable(instance, served, diverted)
        route = 0, *(region + 1 for region, _ in groupby(visits[:, 2].tolist())), 0
    else:
        route = shortest_route(instance, served[0].any(axis=0))
    counts = (served.sum(axis=0), diverted.sum(axis=0))
    *parts, gap = costs.tolist()
    return Day(*parts, route, *counts, decisions, (), visits, starts, gap)  # type: ignore[call-arg]


def finished_day(
    instance: Instance, batch: Batch, referrals: Array, action: Array, costs: Array
) -> Day:
    """Return that of the batch's first agency. It is a team's if the batch keeps bills."""
    kind = referrals[:, 0]
    region = referrals[:, 1]
    calendar, day = bookings(instance, kind, region, action)
    taken = (calendar * (choices(instance) - 1) + day) * (day > 0)
    decisions = np.column_stack([kind, region, taken])
    windows = calendar_grid(instance)[1]
    if not len(batch.bills):
        return _nurses_day(instance, batch.log[:windows], costs, decisions)
    nurse, window = np.divmod(calendar, windows)
    visits = np.zeros((2, *instance.arrival_rate.shape), np.int64)
    days = []
    for m, territory in enumerate(territories(instance)):
        choice = territory.windows.searchsorted(window) * (choices(territory.instance) - 1) + day
        hers = np.column_stack([territory.local[kind, region], choice])[(nurse == m) & (day > 0)]
        log = batch.log[m * windows + territory.windows]
        days.append(_nurses_day(territory.instance, log, batch.bills[m], hers))
        counts = days[m].served, days[m].diversions
        visits[:, territory.services[:, None], territory.regions] += counts
    *parts, gap = costs.tolist()
    return Day(*parts, (), *visits, decisions, tuple(days), None, None, gap)  # type: ignore[call-arg]
