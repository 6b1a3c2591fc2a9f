"""Branch and bound over partial routes, for any travel times. Quick up to about 18 stops."""

from ...support.arrays import Array, Record
from ...support.jit import inner
from ..scratch import INFINITY, TOLERANCE
from ..selection import offer, relaxed_cost


@inner
def offer_route(w: Record, route: Array, stops: int) -> None:
    """Offer the route depot, route[1], ..., route[stops], depot as a solution."""
    kept, hours, lost, travel = 0, 0.0, w.total_prize, w.distance[route[stops], 0]
    for i in range(1, stops + 1):
        stop = route[i]
        kept |= 1 << stop
        hours += w.stop_hours[stop]
        lost -= w.stop_prize[stop]
        travel += w.distance[route[i - 1], stop]
    if offer(w, kept, hours, lost, travel):
        w.route_stops = stops
        for i in range(stops + 1):
            w.route[i] = route[i]


@inner
def _detour(w: Record, depth: int, place: int, stop: int) -> float:
    before, after = w.at_route[depth, place], w.at_route[depth, place + 1]
    return float(w.distance[before, stop] + w.distance[stop, after] - w.distance[before, after])


@inner
def _extend(w: Record, depth: int, place: int, stop: int) -> None:
    """Write the route of the next depth: this one with `stop` inserted after `place`."""
    for i in range(depth + 2):
        w.at_route[depth + 1, i + (i > place)] = w.at_route[depth, i]
    w.at_route[depth + 1, place + 1] = stop
    w.at_travel[depth + 1] = w.at_travel[depth] + _detour(w, depth, place, stop)
    w.at_fixed[depth + 1] = w.at_fixed[depth] | 1 << stop


@inner
def _greedy(w: Record) -> None:
    """A first solution: keep inserting the stop with the most prize per hour spent."""
    hours = 0.0
    for depth in range(w.stops):
        top, chosen, where = -1.0, 0, 0
        for stop in range(1, w.stops + 1):
            if (w.required & ~w.at_fixed[depth]) >> stop & 1:
                for place in range(depth + 1):
                    rate = w.stop_prize[stop] / (
                        w.stop_hours[stop] + _detour(w, depth, place, stop)
                    )
                    if rate > top:
                        top, chosen, where = rate, stop, place
        if chosen == 0 or hours + w.at_travel[depth] > w.longest:
            return
        _extend(w, depth, where, chosen)
        hours += w.stop_hours[chosen]
        offer_route(w, w.at_route[depth + 1], depth + 1)


@inner
def _open(w: Record, depth: int) -> None:
    """List the stops that may still be added, by falling least detour."""
    count = 0
    free = w.at_kept[depth] & ~w.at_fixed[depth]
    for stop in range(1, w.stops + 1):
        if free >> stop & 1:
            least = INFINITY
            for place in range(depth + 1):
                least = min(least, _detour(w, depth, place, stop))
            i = count
            while i > 0 and w.at_detour[depth, i - 1] < least - TOLERANCE:
                w.at_detour[depth, i] = w.at_detour[depth, i - 1]
                w.at_stop[depth, i] = w.at_stop[depth, i - 1]
                i -= 1
            w.at_detour[depth, i], w.at_stop[depth, i] = least, stop
            count += 1
    w.at_count[depth], w.at_next[depth] = count, 0
    # On a symmetric map, both places beside a lone stop give the same route.
    w.at_tried[depth] = 1 if depth == 1 and w.symmetric else 0


@inner
def search_insertions(w: Record, nodes: int) -> bool:
    """Search at most `nodes` partial routes; return whether the best is proven optimal.

    The stop with the longest detour is inserted at each place in turn, and then left out.
    """
    w.at_route[0, 0] = w.at_route[0, 1] = w.at_fixed[0] = 0
    w.at_kept[0], w.at_hours[0], w.at_lost[0], w.at_travel[0] = w.required, w.total_hours, 0.0, 0.0
    offer_route(w, w.at_route[0], 0)
    if not w.tour_only:
        _greedy(w)
    depth = 0
    _open(w, depth)
    while depth >= 0 and w.best > w.floor + TOLERANCE:
        kept, hours, lost = w.at_kept[depth], w.at_hours[depth], w.at_lost[depth]
        travel, cutoff = w.at_travel[depth], w.best - TOLERANCE
        if w.at_next[depth] == w.at_count[depth]:
            if relaxed_cost(w, kept, hours, lost, travel) < cutoff:
                offer_route(w, w.at_route[depth], depth)
            depth -= 1
            continue
        stop = w.at_stop[depth, w.at_next[depth]]
        least, where = w.at_detour[depth, w.at_next[depth]], -1
        if relaxed_cost(w, kept, hours, lost, travel + least) < cutoff:
            least = INFINITY
            for place in range(depth + 1):
                if not w.at_tried[depth] >> place & 1 and _detour(w, depth, place, stop) < least:
                    least, where = _detour(w, depth, place, stop), place
        if where >= 0 and relaxed_cost(w, kept, hours, lost, travel + least) < cutoff:
            nodes -= 1
            if nodes < 0:
                return False
            w.at_tried[depth] |= 1 << where
            _extend(w, depth, where, stop)
            depth += 1
            w.at_kept[depth], w.at_hours[depth], w.at_lost[depth] = kept, hours, lost
            _open(w, depth)
            continue
        kept, hours, lost = (
            kept ^ (1 << stop),
            hours - w.stop_hours[stop],
            lost + w.stop_prize[stop],
        )
        w.at_kept[depth], w.at_hours[depth], w.at_lost[depth] = kept, hours, lost
        w.at_next[depth] += 1
        w.at_tried[depth] = 1 if depth == 1 and w.symmetric else 0
        if relaxed_cost(w, kept, hours, lost, travel) >= cutoff:
            depth -= 1
    return True
