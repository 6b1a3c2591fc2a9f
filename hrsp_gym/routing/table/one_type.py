"""A faster exact solver for the commonest day: one service type, on a map with a tour table.

A set of regions then has a cost in closed form. The search is that of `table_search.py`, but
breadth first and without branches, so that the processor overlaps the look-ups.
"""

from numba.cpython.unsafe.numbers import leading_zeros

from ...support.arrays import Array, Record
from ...support.jit import hot, inner, prefetch
from ..scratch import FRONTIER, TOLERANCE


@hot
def _cost(rules: Record, total: int, visits: int, length: int) -> float:
    """Of `total` visits, `visits` lie on a tour of this length."""
    served, travel = min(visits, rules.fitting[length]), length * rules.travel_grain
    overtime = max(served * rules.visit_hours[0] + travel - rules.regular, 0.0)
    diverted = (total - served) * rules.diversion_cost[0]
    return float(diverted + rules.travel_cost * travel + rules.overtime_cost * overtime)


@inner
def best_regions(w: Record, rules: Record, table: Array, regions: int, total: int) -> int:
    """The regions to visit, given `w.visits_in` each; -1 if the search needs more room."""
    length, stops, rest = int(table[regions]), 0, regions
    # Most of the time goes into waiting for the table, so entries are asked for a level early.
    while rest:
        w.order[stops] = 63 - leading_zeros(rest)
        rest ^= 1 << w.order[stops]
        prefetch(table, regions ^ 1 << w.order[stops])
        stops += 1
    if total <= rules.fitting[length] and rules.always_serves:
        return regions
    w.order[stops] = 0
    # An entry has a set of regions in its low 32 bits, and their visits in the high ones.
    best, chosen, side, size = _cost(rules, total, total, length) - TOLERANCE, regions, 0, 1
    w.frontier[0, 0] = total << 32 | regions
    for place in range(stops):
        region, kept = w.order[place], 0
        if 2 * size >= FRONTIER:
            return -1
        drop, settled = w.visits_in[region] << 32 | 1 << region, regions >> region << region
        following = regions & ~(1 << w.order[place + 1])
        for i in range(size):
            entry = w.frontier[side, i] - drop
            prefetch(table, entry & settled)
            prefetch(table, entry & following)
            prefetch(table, w.frontier[side, i] & following)
            cost = _cost(rules, total, entry >> 32, int(table[entry & regions]))
            chosen = entry & regions if cost < best else chosen
            best = cost - TOLERANCE if cost < best else best
        # What stays on the frontier has its own cost counted, so it must gain by one drop more.
        for i in range(size):
            for entry in (w.frontier[side, i], w.frontier[side, i] - drop):
                w.frontier[1 - side, kept] = entry
                kept += _cost(rules, total, (entry >> 32) - 1, int(table[entry & settled])) < best
        side, size = 1 - side, kept
        if size == 0:
            break
    return chosen
