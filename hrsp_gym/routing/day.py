"""Pose one day's problem and solve it exactly: `begin`, `add_visits`, then `solve`."""

from ..support.arrays import Record
from ..support.jit import call_address, hot, inner
from ..support.limits import MAX_STOPS
from .model import Model
from .scratch import (
    INFINITY,
    INTERRUPTED,
    ITEMS,
    NO_SEARCH,
    OK,
    TOLERANCE,
    TOO_MANY_ITEMS,
    TOO_MANY_STOPS,
)
from .selection import rank_items, select_visits
from .table.local_search import improve
from .table.search import search_table

# Travel that costs less than this an hour does not steer a search.
FREE_TRAVEL = 1e-3


@inner
def begin(w: Record, rules: Record) -> None:
    """Start an empty day."""
    for stop in range(1, w.stops + 1):
        w.stop_of[w.region[stop]] = 0
    w.status = w.limit = w.stops = w.items = w.work = 0
    w.callback, w.proven = rules.callback, 0.0
    w.total_hours = w.total_prize = 0.0
    w.regular, w.longest = rules.regular, rules.longest
    w.overtime_cost, w.travel_cost = rules.overtime_cost, rules.travel_cost
    w.grain, w.travel_grain = rules.grain, rules.travel_grain
    w.per_grain = 1 / rules.grain
    w.sizes, w.symmetric = rules.sizes, rules.symmetric
    w.irregular, w.least_loss = rules.irregular, rules.irregular * rules.size_hours[rules.sizes - 1]
    for size in range(rules.sizes):
        w.size_hours[size] = rules.size_hours[size]


@hot
def add_stop(w: Record, region: int) -> int:
    """The stop of a region (counted from 0), which is added if it is new."""
    if w.stop_of[region + 1] == 0:
        w.stops += 1
        w.stop_of[region + 1], w.region[w.stops], w.first_item[w.stops] = w.stops, region + 1, -1
        w.stop_hours[w.stops] = w.stop_prize[w.stops] = 0.0
    return int(w.stop_of[region + 1])


@hot
def add_visits(w: Record, rules: Record, kind: int, region: int, prize: float, count: int) -> int:
    """Add visits whose prize is at least 0, and return their item. Equal visits share one."""
    stop, hours = add_stop(w, region), rules.visit_hours[kind]
    item: int = w.first_item[stop]
    while item >= 0 and (w.item_type[item] != kind or w.item_prize[item] != prize):
        item = w.next_item[item]
    if item < 0:
        if w.items == ITEMS:
            w.status = TOO_MANY_ITEMS
            return 0
        item = w.items
        w.items += 1
        w.next_item[item], w.first_item[stop] = w.first_item[stop], item
        w.item_stop[item], w.item_type[item], w.item_size[item] = stop, kind, rules.size[kind]
        w.item_hours[item], w.item_prize[item], w.item_count[item] = hours, prize, 0
    w.item_count[item] += count
    w.stop_hours[stop] += count * hours
    w.stop_prize[stop] += count * prize
    w.total_hours += count * hours
    w.total_prize += count * prize
    return item


@inner
def call_back(w: Record, request: int) -> None:
    """Ask `callback.py` for what this status stands for."""
    w.status, w.answered = request, 0
    call_address(w.callback, w)
    # Only Ctrl-C can stop the callback before it has answered.
    w.status = w.status if w.answered else INTERRUPTED


@inner
def solve_crowded(w: Record, model: Model) -> None:
    """Solve a day with more than `MAX_STOPS` stops as well as we can."""
    w.rules_at, w.map_at = model.rules.ctypes.data, model.travel.ctypes.data
    w.map_size = len(model.travel)
    call_back(w, TOO_MANY_STOPS)


@hot
def routing_gap(w: Record) -> float:
    """Return the most by which the solution's cost exceeds the least. It is 0 only if exact."""
    return float(max(w.best - w.proven, TOLERANCE)) if w.limit else 0.0


@inner
def all_stops(w: Record) -> int:
    return int((1 << w.stops) - 1) << 1


@inner
def region_mask(w: Record, stops: int) -> int:
    mask = 0
    for stop in range(1, w.stops + 1):
        mask |= (stops >> stop & 1) << (w.region[stop] - 1)
    return mask


@inner
def search(w: Record, model: Model) -> None:
    if model.rules[0].search == 0:
        w.status = NO_SEARCH
        return
    for a in range(w.stops + 1):
        for b in range(w.stops + 1):
            w.distance[a, b] = w.inward[b, a] = model.travel[w.region[a], w.region[b]]
    call_address(model.rules[0].search, w)


@inner
def shortest_tour(w: Record, model: Model, stops: int) -> float:
    """The least travel through these stops."""
    if len(model.table):
        return float(w.travel_grain * model.table[region_mask(w, stops)])
    w.tour_only, w.required, w.best, w.floor = 1, stops, INFINITY, 0.0
    search(w, model)
    return float(w.best)


@inner
def serve_all(w: Record, travel: float) -> None:
    w.travel, w.kept = travel, all_stops(w)
    w.best = w.travel_cost * travel + w.overtime_cost * max(w.total_hours + travel - w.regular, 0.0)
    for item in range(w.items):
        w.served[item] = w.item_count[item]


@hot
def most_saved(rules: Record, round_trip: float, hours: float) -> float:
    """The most that skipping a visit can save on a day that fits."""
    overtime = rules.overtime_cost * (round_trip + hours) if rules.longest > rules.regular else 0.0
    return float(rules.travel_cost * round_trip + overtime)


@inner
def _all_worth_serving(w: Record, model: Model) -> bool:
    for item in range(w.items):
        region = w.region[w.item_stop[item]]
        trip = model.travel[0, region] + model.travel[region, 0]
        if w.item_prize[item] < most_saved(model.rules[0], trip, w.item_hours[item]):
            return False
    return True


@inner
def solve(w: Record, model: Model) -> None:
    """Set `best` (the cost), `travel` and `served`, unless `status` ends up other than OK."""
    if w.status != OK:
        return
    if w.stops > MAX_STOPS:
        solve_crowded(w, model)
        return
    w.tour_only, w.required, w.best, w.floor = 0, all_stops(w), INFINITY, -1.0
    if len(model.table):
        regions = region_mask(w, w.required)
        travel = w.travel_grain * model.table[regions]
        if w.total_hours + travel <= w.longest + TOLERANCE and _all_worth_serving(w, model):
            serve_all(w, travel)
            return
        rank_items(w)
        search_table(w, model.table, regions)
    else:
        rank_items(w)
        search(w, model)
    if w.status != OK:
        return
    select_visits(w)
    if w.travel_cost < FREE_TRAVEL:
        # The route should be shortest all the same.
        cost, limit, visited = w.best, w.limit, 0
        for item in range(w.items):
            visited |= (w.served[item] > 0) << w.item_stop[item]
        w.travel = shortest_tour(w, model, visited)
        w.best, w.limit = cost, limit


@inner
def solve_from(w: Record, model: Model, kept: int, turn: int, exact: bool) -> None:
    """As `solve`, from a guess at the stops to keep, such as `w.kept` of a similar day.

    Unless `exact`, a map with a tour table gets only a local search, which `turn` varies, and any
    other only the start of its search.
    """
    if w.status != OK or not len(model.table):
        w.hasty = not exact
        solve(w, model)
        w.hasty = 0
        return
    w.tour_only, w.required, w.best = 0, all_stops(w), INFINITY
    rank_items(w)
    improve(w, model.table, kept, turn)
    if exact:
        search_table(w, model.table, region_mask(w, w.required))
    select_visits(w)
