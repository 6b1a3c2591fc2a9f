"""Pose a day with windows and solve it exactly: `begin`, `add_promised`, then `solve_promised`."""

from ...support.arrays import Array, Record
from ...support.jit import call_address, hot, inner, kernel
from ...support.limits import MAX_STOPS
from ..day import add_stop, add_visits, begin, solve, solve_crowded
from ..model import Model
from ..scratch import ITEMS, OK, TOO_MANY_ITEMS


@hot
def add_promised(w: Record, rules: Record, window: int, kind: int, region: int) -> None:
    """Add one visit. Under a window over the whole day, it may share an item with others."""
    prize, item = rules.diversion_cost[kind], w.items
    if not rules.timed:
        w.item_window[add_visits(w, rules, kind, region, prize, 1)] = window
    elif item == ITEMS:
        w.status = TOO_MANY_ITEMS
    else:
        w.items += 1
        w.item_stop[item], w.item_window[item] = add_stop(w, region), window
        w.item_type[item], w.item_hours[item] = kind, rules.visit_hours[kind]
        w.item_prize[item], w.item_count[item] = prize, 1
        w.total_hours += rules.visit_hours[kind]
        w.total_prize += prize


@inner
def search_promised(w: Record, model: Model) -> None:
    """For windows that bind. As `solve`, but it also sets `back` and each served `item_start`."""
    rules = model.rules[0]
    if w.status != OK:
        return
    if w.stops > MAX_STOPS:
        solve_crowded(w, model)
        return
    w.windows, farthest = rules.windows, 0.0
    for window in range(rules.windows):
        w.opens[window], w.closes[window] = rules.opens[window], rules.closes[window]
        w.most_labelled[window] = rules.most_labelled[w.rough, window]
    for a in range(w.stops + 1):
        for b in range(w.stops + 1):
            w.distance[a, b] = model.travel[w.region[a], w.region[b]]
            farthest = max(farthest, w.distance[a, b])
    w.farthest = farthest
    call_address(rules.timed, w)


@inner
def solve_promised(w: Record, model: Model) -> None:
    """For any windows. Sets `best`, `travel` and `served`, as `solve` does."""
    if model.rules[0].timed:
        search_promised(w, model)
    else:
        solve(w, model)


@kernel
def schedule_visits(space: Array, model: Model, visits: Array, starts: Array) -> int:
    """When each (window, type, region) row begins, under windows that bind; -1 if diverted."""
    w, rules = space[0], model.rules[0]
    begin(w, rules)
    for n in range(len(visits)):
        add_promised(w, rules, visits[n, 0], visits[n, 1], visits[n, 2])
    search_promised(w, model)
    for n in range(len(visits) if w.status == OK else 0):
        starts[n] = w.item_start[n] if w.served[n] else -1.0
    return int(w.status)
