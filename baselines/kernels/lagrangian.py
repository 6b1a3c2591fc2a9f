"""The Lagrangian of one sample path. See `bounds/perfect_information.py`."""

from typing import NamedTuple

from ...arrays import Array, Record
from ...kernels import day
from ...kernels.jit import inner, kernel
from ...kernels.model import Model
from ...kernels.selection import offer, rank_items, select_visits
from ...kernels.table_search import search_table
from ...kernels.workspace import INFINITY, OK


class Visits(NamedTuple):
    """Every visit that can take place, sorted by day."""

    starts: Array  # (days + 1,) where each day's begin
    kind: Array
    region: Array
    certain: Array  # whether it belongs to a patient of the start state


@inner
def _try(w: Record, table: Array, kept: int) -> bool:
    hours, lost, regions = 0.0, 0.0, 0
    for stop in range(1, w.stops + 1):
        inside = kept >> stop & 1
        hours += inside * w.stop_hours[stop]
        lost += (1 - inside) * w.stop_prize[stop]
        regions |= inside << (w.region[stop] - 1)
    return offer(w, kept, hours, lost, w.travel_grain * table[regions])


@inner
def _improve(w: Record, table: Array, kept: int, turn: int) -> None:
    """Local search from the stops `kept`: add or drop one, or swap a changing few."""
    _try(w, table, 0)
    _try(w, table, kept)
    improved = True
    while improved:
        improved = False
        for a in range(1, w.stops + 1):
            improved |= _try(w, table, w.kept ^ (1 << a))
            for b in range(a + 1 + turn % 4, w.stops + 1, 4):
                if (w.kept >> a ^ w.kept >> b) & 1:
                    improved |= _try(w, table, w.kept ^ (1 << a) ^ (1 << b))


@kernel
def price_days(
    space: Array,
    model: Model,
    visits: Visits,
    prices: Array,
    turn: int,
    exact: bool,
    kept: Array,
    served: Array,
    values: Array,
) -> int:
    """Each day serves what pays at these prices; `values` gets its cost less the prices earned.

    Unless `exact`, a map with a tour table gets only a local search from the stops last `kept`.
    That serves to move the prices, but the values are then no bound.
    """
    w, rules = space[0], model.rules[0]
    for today in range(len(values)):
        day.begin(w, rules)
        offered = 0.0
        for v in range(visits.starts[today], visits.starts[today + 1]):
            served[v] = day.add_visits(w, rules, visits.kind[v], visits.region[v], prices[v], 1)
            offered += 0.0 if visits.certain[v] else prices[v]
        if len(model.table) and w.status == OK:
            w.tour_only, w.required, w.best = 0, day.all_stops(w), INFINITY
            rank_items(w)
            _improve(w, model.table, kept[today], turn)
            if exact:
                search_table(w, model.table, day.region_mask(w, w.required))
            select_visits(w)
        else:
            day.solve(w, model)
        if w.status != OK:
            return int(w.status)
        values[today], kept[today] = w.best - offered, w.kept
        for v in range(visits.starts[today], visits.starts[today + 1]):
            item = served[v]
            served[v] = w.served[item] > 0
            w.served[item] -= served[v]
    return OK
