"""Which visits to serve, given the stops on the route and its travel time: a small knapsack."""

import math

import numpy as np

from ..support.arrays import Record
from ..support.jit import hot, inner
from .scratch import INFINITY, MOST_SERVED, SELECTION_LIMIT, TOLERANCE, TOO_MANY_LENGTHS


@inner
def rank_items(w: Record) -> None:
    """Sort the items by prize, and list those whose prize per hour is below the top rate."""
    w.top_rate = 0.0
    for item in range(w.items):
        w.item_rate[item] = w.item_prize[item] / w.item_hours[item]
        w.top_rate = max(w.top_rate, w.item_rate[item])
        place = item
        while place > 0 and w.item_prize[w.by_prize[place - 1]] < w.item_prize[item]:
            w.by_prize[place] = w.by_prize[place - 1]
            place -= 1
        w.by_prize[place] = item
    w.cheap_items = 0
    for item in range(w.items):
        if w.item_rate[item] < w.top_rate * (1 - 1e-14):
            place = w.cheap_items
            while place > 0 and w.item_rate[w.cheap[place - 1]] > w.item_rate[item]:
                w.cheap[place] = w.cheap[place - 1]
                place -= 1
            w.cheap[place] = item
            w.cheap_items += 1
    w.plain = w.irregular and w.cheap_items == 0 and w.grain > 0 and w.longest == w.regular
    # With one visit length and one prize, the relaxation below is exact.
    w.uniform = w.sizes == 1 and w.cheap_items == 0 and w.top_rate >= w.overtime_cost


@hot
def usable_hours(w: Record, room: float) -> float:
    if w.grain > 0:
        return float(math.floor((room + TOLERANCE) * w.per_grain) * w.grain)
    return room + TOLERANCE


@hot
def relaxed_cost(w: Record, kept: int, hours: float, lost: float, travel: float) -> float:
    """A lower bound on any solution within the stops `kept` that travels at least `travel`.

    `hours` is the work at those stops and `lost` the prize of all others. Visits may be split.
    """
    if w.tour_only:
        return travel if kept == w.required else INFINITY
    cost: float = lost + w.travel_cost * travel
    if w.plain:
        # The same as below, without the branches that the processor cannot predict.
        excess = hours - np.floor((w.longest - travel + TOLERANCE) * w.per_grain) * w.grain
        cost += w.top_rate * max(excess, w.least_loss) * (excess > 1e-7)
        return cost if travel <= w.longest + TOLERANCE else INFINITY
    over = hours + travel - w.regular
    if over <= TOLERANCE:
        return cost
    if travel > w.longest + TOLERANCE:
        return INFINITY
    must_go = hours - usable_hours(w, w.longest - travel)
    # Visits are diverted whole.
    must_go = max(must_go, w.least_loss) if must_go > 1e-7 else must_go
    should_go = min(max(must_go, over), hours)
    gone = 0.0
    for i in range(w.cheap_items):
        item = w.cheap[i]
        if kept >> w.item_stop[item] & 1:
            wanted = (should_go if w.item_rate[item] < w.overtime_cost else must_go) - gone
            if wanted <= 0:
                break
            part = min(wanted, w.item_hours[item] * w.item_count[item])
            cost += part * w.item_rate[item]
            gone += part
    part = max((should_go if w.top_rate < w.overtime_cost else must_go) - gone, 0.0)
    return float(cost + part * w.top_rate + w.overtime_cost * max(over - gone - part, 0.0))


@inner
def _tabulate_prizes(w: Record, kept: int) -> None:
    """For each visit length, the prize of its n best visits; and totals over later lengths."""
    for size in range(w.sizes):
        w.available[size] = 0
        w.prefix_prize[size, 0] = 0.0
    for i in range(w.items):
        item = w.by_prize[i]
        if kept >> w.item_stop[item] & 1:
            size = w.item_size[item]
            n = w.available[size]
            for _ in range(min(w.item_count[item], MOST_SERVED - 1 - n)):
                w.prefix_prize[size, n + 1] = w.prefix_prize[size, n] + w.item_prize[item]
                n += 1
            w.available[size] = n
    w.rest_prize[w.sizes] = w.rest_rate[w.sizes] = 0.0
    for size in range(w.sizes - 1, -1, -1):
        n = w.available[size]
        w.rest_prize[size] = w.rest_prize[size + 1] + w.prefix_prize[size, n]
        rate = w.prefix_prize[size, min(n, 1)] / w.size_hours[size]
        w.rest_rate[size] = max(w.rest_rate[size + 1], rate)


@inner
def selection_cost(w: Record, kept: int, travel: float, cutoff: float) -> float:
    """The least cost at these stops if it is below `cutoff`; then `best_taken` has the counts.

    A depth-first search over how many visits of each length to serve, the most first.
    """
    _tabulate_prizes(w, kept)
    room = usable_hours(w, w.longest - travel)
    start = w.total_prize + w.travel_cost * travel
    best = cutoff
    w.hours_before[0] = w.prize_before[0] = 0.0
    size = 0
    w.taken[0] = min(w.available[0], math.floor(room / w.size_hours[0] + TOLERANCE)) + 1
    while size >= 0:
        w.taken[size] -= 1
        n = w.taken[size]
        w.work += 16
        if w.work > SELECTION_LIMIT:
            w.limit, w.proven = TOO_MANY_LENGTHS, 0.0
            break
        if n < 0:
            size -= 1
            continue
        hours = w.hours_before[size] + n * w.size_hours[size]
        prize = w.prize_before[size] + w.prefix_prize[size, n]
        rate = w.rest_rate[size + 1]
        more = min(room - hours, w.rest_prize[size + 1] / rate) if rate > 0 else 0.0
        paid = hours + (more if rate >= w.overtime_cost else 0.0) + travel - w.regular
        bound = start - prize - more * rate + (w.overtime_cost * paid if paid > TOLERANCE else 0.0)
        if bound >= best - TOLERANCE:
            if start - prize - w.rest_prize[size + 1] >= best:
                size -= 1
        elif size + 1 == w.sizes:
            best = bound
            for other in range(w.sizes):
                w.best_taken[other] = w.taken[other]
        else:
            size += 1
            w.hours_before[size], w.prize_before[size] = hours, prize
            fitting = math.floor((room - hours) / w.size_hours[size] + TOLERANCE)
            w.taken[size] = min(w.available[size], fitting) + 1
    return best


@inner
def offer(w: Record, kept: int, hours: float, lost: float, travel: float) -> bool:
    """Make a route through the stops `kept` the best solution, if it beats that."""
    cost = relaxed_cost(w, kept, hours, lost, travel)
    if cost >= w.best - TOLERANCE:
        return False
    if not (w.tour_only or w.uniform):
        cost = selection_cost(w, kept, travel, w.best)
        if cost >= w.best:
            return False
    w.best, w.kept, w.travel = cost, kept, travel
    return True


@inner
def select_visits(w: Record) -> None:
    """Fill `served` for the best solution."""
    w.work = 0
    cost = selection_cost(w, w.kept, w.travel, INFINITY)
    if w.limit:
        w.best = cost
        w.proven = max(w.proven, relaxed_cost(w, w.required, w.total_hours, 0.0, 0.0))
    for i in range(w.items):
        item = w.by_prize[i]
        size = w.item_size[item]
        n = min(w.item_count[item], w.best_taken[size]) if w.kept >> w.item_stop[item] & 1 else 0
        w.served[item] = n
        w.best_taken[size] -= n
