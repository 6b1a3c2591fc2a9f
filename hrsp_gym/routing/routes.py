"""Shortest routes in visiting order, with a bounded cache."""

from ..support.arrays import Array, Record
from ..support.jit import inner, kernel
from ..support.limits import MAX_STOPS
from .day import add_stop, all_stops, begin, search, shortest_tour
from .model import Model
from .scratch import INFINITY, OK, ROUTE_SLOTS, TOLERANCE


@inner
def _is_cached(w: Record, model: Model, slot: int) -> bool:
    if w.cached_owner[slot] != model.rules[0].owner or w.cached_route[slot, 0] != w.stops:
        return False
    known = 0
    for i in range(1, w.stops + 1):
        known += w.stop_of[w.cached_route[slot, i]] > 0
    return bool(known == w.stops)


@inner
def find_route(w: Record, model: Model, visited: Array, route: Array) -> int:
    """Write the depot, the regions where `visited` is not 0 (counted from 1), and the depot.

    Returns the number of regions. The route depends on the set alone, not on the cache.
    With more than `MAX_STOPS` regions it is empty, and `w.stops` has their number.
    """
    begin(w, model.rules[0])
    slot = 0
    for region in range(len(visited)):
        if visited[region]:
            add_stop(w, region)
            slot = (slot * 1000003 + region + 1) % 2147483647
    slot = (slot * 2654435761 >> 20) % ROUTE_SLOTS
    route[0] = route[1] = 0
    if w.stops > MAX_STOPS:
        return 0
    if w.status == OK and not _is_cached(w, model, slot):
        known = shortest_tour(w, model, all_stops(w)) if len(model.table) else 0.0
        w.tour_only, w.required, w.floor = 1, all_stops(w), known
        # With the length known, only its order is sought. The margin is less than one grain.
        w.best = known + 0.5 * w.travel_grain + 2 * TOLERANCE if len(model.table) else INFINITY
        search(w, model)
        if w.status == OK:
            w.cached_owner[slot], w.cached_route[slot, 0] = model.rules[0].owner, w.stops
            for i in range(1, w.stops + 1):
                w.cached_route[slot, i] = w.region[w.route[i]]
    if w.status != OK:
        return 0
    for i in range(1, w.stops + 1):
        route[i] = w.cached_route[slot, i]
    route[w.stops + 1] = 0
    return int(w.stops)


@kernel
def route_through(space: Array, model: Model, visited: Array, route: Array) -> int:
    return find_route(space[0], model, visited, route)
