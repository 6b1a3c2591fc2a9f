"""Branch and bound over partial routes, for any travel times."""

from ...support.arrays import Array, Record
from ...support.jit import hot, inner
from ..scratch import INFINITY, TOLERANCE
from ..selection import offer, relaxed_cost, selection_cost

_HASTY_NODES = 150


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


@hot
def _detour(w: Record, depth: int, place: int, stop: int) -> float:
    before, after = w.at_route[depth, place], w.at_route[depth, place + 1]
    return float(w.distance[before, stop] + w.distance[stop, after] - w.distance[before, after])


@hot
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
    # The depth of a route that is still to be offered, or 0.
    hours, waiting = 0.0, 0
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
            break
        _extend(w, depth, where, chosen)
        hours += w.stop_hours[chosen]
        # While all fits, a stop that pays for its detour makes a better offer.
        before, travel = w.at_travel[depth], w.at_travel[depth + 1]
        pays = w.stop_prize[chosen] > w.travel_cost * (travel - before) + 1e-6
        if waiting and not (pays and hours + travel <= w.regular):
            offer_route(w, w.at_route[depth], depth)
        is_worth = not w.plain or depth + 1 == w.stops or hours + travel > w.longest - 2
        waiting = (depth + 1) * is_worth
    if waiting:
        offer_route(w, w.at_route[waiting], waiting)


@hot
def _cheapest(w: Record, depth: int, stop: int, tried: int) -> tuple[float, int]:
    """The least detour to a stop and its place, among those not `tried`; -1 if there is none."""
    route = w.at_route[depth]
    into = w.inward[stop]
    out = w.distance[stop]
    least = INFINITY
    where = -1
    for place in range(depth + 1):
        detour = into[route[place]] + out[route[place + 1]] - w.at_leg[depth, place]
        better = (detour < least) & (tried >> place & 1 == 0)
        least, where = detour if better else least, place if better else where
    return least, where


@hot
def _measure(w: Record, depth: int) -> None:
    for place in range(depth + 1):
        w.at_leg[depth, place] = w.distance[w.at_route[depth, place], w.at_route[depth, place + 1]]


@inner
def _exchange(w: Record, out: int) -> bool:
    """Try the best route without its stop number `out` (0 for none), and with any one more."""
    depth, kept, hours, lost = 0, 0, 0.0, w.total_prize
    length = w.route_stops - (out > 0)
    route = w.at_route[length]
    for i in range(1, w.route_stops + 1):
        if i != out:
            depth += 1
            route[depth] = stop = w.route[i]
            kept = kept | 1 << stop
            hours = hours + w.stop_hours[stop]
            lost = lost - w.stop_prize[stop]
    route[0] = route[depth + 1] = 0
    _measure(w, depth)
    before, travel = w.best, 0.0
    for place in range(depth + 1):
        travel += w.at_leg[depth, place]
    for stop in range(1, w.stops + 1):
        if (w.required & ~kept) >> stop & 1:
            least, where = _cheapest(w, depth, stop, 0)
            more = hours + w.stop_hours[stop], lost - w.stop_prize[stop], travel + least
            if relaxed_cost(w, kept | 1 << stop, *more) < w.best - TOLERANCE:
                _extend(w, depth, where, stop)
                offer_route(w, w.at_route[depth + 1], depth + 1)
    return bool(w.best < before)


@inner
def _polish(w: Record) -> None:
    """Add, move or swap one stop of the best route for as long as that helps."""
    out = 0
    while out <= w.route_stops:
        out = 0 if _exchange(w, out) else out + 1


@hot
def _list(w: Record, depth: int, stop: int, key: float, least: float, beside: int) -> None:
    """Put a stop into this depth's list, by falling key. Its least detour follows `beside`."""
    i = w.at_count[depth]
    while i > 0 and w.at_key[depth, i - 1] < key - TOLERANCE:
        w.at_key[depth, i], w.at_stop[depth, i] = w.at_key[depth, i - 1], w.at_stop[depth, i - 1]
        i -= 1
    w.at_key[depth, i], w.at_stop[depth, i] = key, stop
    w.at_detour[depth, stop], w.at_beside[depth, stop] = least, beside
    w.at_count[depth] += 1


@hot
def _begin_list(w: Record, depth: int) -> None:
    _measure(w, depth)
    w.at_count[depth] = w.at_next[depth] = 0
    # On a symmetric map, both places beside a lone stop give the same route.
    w.at_tried[depth] = 1 if depth == 1 and w.symmetric else 0


@inner
def _open(w: Record, depth: int, weighed: bool) -> None:
    """List the stops that may still be added, by least detour, perhaps `weighed` by their prize."""
    _begin_list(w, depth)
    for stop in range(1, w.stops + 1):
        if (w.at_kept[depth] & ~w.at_fixed[depth]) >> stop & 1:
            least, where = _cheapest(w, depth, stop, 0)
            key = least * w.stop_prize[stop] if weighed else least
            _list(w, depth, stop, key, least, w.at_route[depth, where])


@hot
def _open_from_parent(w: Record, depth: int, place: int) -> bool:
    """As `_open`, weighed, after an insertion at `place`; false if nothing here can be best.

    Only two legs are new, so most detours carry over. Stops that cannot pay are left out at once.
    """
    _begin_list(w, depth)
    kept, hours, lost = w.at_kept[depth], w.at_hours[depth], w.at_lost[depth]
    route, travel, cutoff = w.at_route[depth], w.at_travel[depth], w.best - TOLERANCE
    a, new, b, affordable = route[place], route[place + 1], route[place + 2], 0.0
    for i in range(w.at_next[depth - 1] + 1, w.at_count[depth - 1]):
        stop = w.at_stop[depth - 1, i]
        least, beside = w.at_detour[depth - 1, stop], w.at_beside[depth - 1, stop]
        if beside == a:
            least, where = _cheapest(w, depth, stop, 0)
            beside = route[where]
        else:
            first = w.distance[a, stop] + w.inward[new, stop] - w.at_leg[depth, place]
            second = w.distance[new, stop] + w.inward[b, stop] - w.at_leg[depth, place + 1]
            least, beside = min(least, first), a if first < least else beside
            least, beside = min(least, second), new if second < least else beside
        if (w.plain or least > affordable) and relaxed_cost(
            w, kept, hours, lost, travel + least
        ) >= cutoff:
            kept = kept ^ (1 << stop)
            hours = hours - w.stop_hours[stop]
            lost = lost + w.stop_prize[stop]
            if relaxed_cost(w, kept, hours, lost, travel) >= cutoff:
                return False
            affordable = 0.0
        else:
            affordable = max(affordable, least)
            _list(w, depth, stop, least * w.stop_prize[stop], least, beside)
    w.at_kept[depth], w.at_hours[depth], w.at_lost[depth] = kept, hours, lost
    return True


@inner
def _patience(w: Record) -> int:
    """After so many partial routes, the branch and cut is the better bet."""
    if not w.irregular:
        return int(w.stops**3 // (4 if w.tour_only else 1) + 200)
    visited = w.stops if w.tour_only else w.route_stops
    # Its relaxation is weak where most stops are left out, and strong on long routes.
    if visited <= 18 and 3 * visited <= 2 * w.stops:
        return 1_000_000
    return 25_000 if visited <= 13 else 1500


@inner
def search_insertions(w: Record) -> bool:
    """Search a limited number of partial routes; return whether the best is proven optimal.

    A `hasty` search is content with less.

    The stop with the longest detour is inserted at each place in turn, and then left out.
    """
    w.at_route[0, 0] = w.at_route[0, 1] = w.at_fixed[0] = 0
    w.at_kept[0], w.at_hours[0], w.at_lost[0], w.at_travel[0] = w.required, w.total_hours, 0.0, 0.0
    offer_route(w, w.at_route[0], 0)
    if not w.tour_only:
        _greedy(w)
    weighed = bool(w.irregular and not w.tour_only)
    if weighed and w.stops > 8:
        _polish(w)
        w.at_route[0, 0] = w.at_route[0, 1] = 0
    nodes = _HASTY_NODES if w.hasty else _patience(w)
    # Once a day proves hard, the exact choice of visits is worth its time as a bound.
    sharpens = weighed and w.cheap_items > 0
    depth, sharp_below = 0, nodes - 30 if sharpens else 0
    _open(w, depth, weighed)
    while depth >= 0 and w.best > w.floor + TOLERANCE:
        kept, hours, lost = w.at_kept[depth], w.at_hours[depth], w.at_lost[depth]
        travel, cutoff = w.at_travel[depth], w.best - TOLERANCE
        if w.at_next[depth] == w.at_count[depth]:
            if relaxed_cost(w, kept, hours, lost, travel) < cutoff:
                offer_route(w, w.at_route[depth], depth)
            depth -= 1
            continue
        stop = w.at_stop[depth, w.at_next[depth]]
        least, where = w.at_detour[depth, stop], -1
        if w.plain or relaxed_cost(w, kept, hours, lost, travel + least) < cutoff:
            least, where = _cheapest(w, depth, stop, w.at_tried[depth])
        promising = where >= 0 and relaxed_cost(w, kept, hours, lost, travel + least) < cutoff
        if promising and nodes < sharp_below:
            promising = selection_cost(w, kept, travel + least, w.best) < w.best
        if promising:
            nodes -= 1
            if nodes < 0:
                return bool(w.hasty)
            w.at_tried[depth] |= 1 << where
            _extend(w, depth, where, stop)
            depth += 1
            w.at_kept[depth], w.at_hours[depth], w.at_lost[depth] = kept, hours, lost
            if not weighed:
                _open(w, depth, False)
            elif not _open_from_parent(w, depth, where):
                depth -= 1
            continue
        kept = kept ^ (1 << stop)
        hours = hours - w.stop_hours[stop]
        lost = lost + w.stop_prize[stop]
        w.at_kept[depth], w.at_hours[depth], w.at_lost[depth] = kept, hours, lost
        w.at_next[depth] += 1
        w.at_tried[depth] = 1 if depth == 1 and w.symmetric else 0
        if relaxed_cost(w, kept, hours, lost, travel) >= cutoff:
            depth -= 1
    return True
