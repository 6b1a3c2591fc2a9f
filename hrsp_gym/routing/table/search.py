"""The best stops to keep, where the length of every tour can be looked up."""

from ...support.arrays import Array, Record
from ...support.jit import inner
from ..scratch import INFINITY, TOLERANCE
from ..selection import offer, relaxed_cost


@inner
def search_table(w: Record, table: Array, everywhere: int) -> None:
    """Drop stops one at a time, the farthest first; a stop passed over stays for good.

    Travel never shrinks when a stop is added, so the tour of the stops that stay bounds the
    travel of all solutions below a node. `at_set` and `at_fixed` are masks of regions.
    """
    for stop in range(1, w.stops + 1):
        place = stop - 1
        while place > 0 and w.region[w.order[place - 1]] < w.region[stop]:
            w.order[place] = w.order[place - 1]
            place -= 1
        w.order[place] = stop
    w.least_prize[w.stops] = INFINITY
    for place in range(w.stops - 1, -1, -1):
        w.least_prize[place] = min(w.least_prize[place + 1], w.stop_prize[w.order[place]])
    unit = w.travel_grain
    kept, hours, lost, regions, fixed = w.required, w.total_hours, 0.0, everywhere, 0
    offer(w, kept, hours, lost, unit * table[regions])
    depth = place = 0
    while True:
        travel, cutoff = unit * table[fixed], w.best - TOLERANCE
        spare = cutoff - lost - w.travel_cost * travel
        if w.least_prize[place] >= spare or relaxed_cost(w, kept, hours, lost, travel) >= cutoff:
            if depth == 0:
                return
            depth -= 1
            kept, hours, lost = w.at_kept[depth], w.at_hours[depth], w.at_lost[depth]
            regions, fixed, place = w.at_set[depth], w.at_fixed[depth], w.at_next[depth]
            continue
        stop = w.order[place]
        bit, prize = 1 << (w.region[stop] - 1), w.stop_prize[stop]
        place += 1
        fewer, less = kept ^ (1 << stop), hours - w.stop_hours[stop]
        if prize < spare:
            length = unit * table[regions ^ bit]
            if relaxed_cost(w, fewer, less, lost + prize, length) < cutoff:
                offer(w, fewer, less, lost + prize, length)
            if prize + w.least_prize[place] < spare:
                w.at_kept[depth], w.at_hours[depth], w.at_lost[depth] = kept, hours, lost
                w.at_set[depth], w.at_fixed[depth], w.at_next[depth] = regions, fixed | bit, place
                depth += 1
                kept, hours, lost, regions = fewer, less, lost + prize, regions ^ bit
                continue
        fixed |= bit
