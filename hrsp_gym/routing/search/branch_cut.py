"""Branch and cut, for days on which the search over partial routes would take too long."""

import math
from typing import Any, NamedTuple

from ...support.arrays import Record
from ...support.jit import inner
from ...support.structs import with_methods
from ..scratch import INFINITY, LP_DEPTH, LP_ROWS, OK, STUCK, TOLERANCE
from . import relaxation, simplex
from .insertion import offer_route

# Pivots after which the tableau is built afresh, before rounding errors can add up.
_REBUILD = 3000


@inner
def most_fractional(w: Record, first: int, last: int) -> int:
    chosen, most = -1, 1e-6
    for v in range(first, last):
        fraction = abs(w.value[v] - round(w.value[v]))
        if fraction > most:
            chosen, most = v, fraction
    return chosen


@inner
def _offer_solution(w: Record) -> None:
    """Follow the whole-numbered edges from the depot."""
    route, stops, seen = w.at_route[0], 0, 1
    route[0] = 0
    for _ in range(w.stops):
        for e in range(w.edges):
            a, b = w.edge_from[e], w.edge_to[e]
            if w.symmetric and b == route[stops]:
                a, b = b, a
            if w.value[e] > 0.5 and a == route[stops] and not seen >> b & 1:
                stops += 1
                route[stops] = b
                seen |= 1 << b
                break
    offer_route(w, route, stops)


@inner
def rounds_past(w: Record, travel: int, price: float, room: float) -> bool:
    """Whether rounding the travel up, at this price for a whole unit, alone closes the gap."""
    gain = (math.ceil(w.value[travel]) - w.value[travel]) * price
    return bool(gain >= room) and most_fractional(w, travel, travel + 1) >= 0


@with_methods
class UntimedDay(NamedTuple):
    """What `branch_and_cut` needs to know of a day without windows."""

    travel_step: float  # every tour's length is a multiple of it, unless it is 0

    @inner
    def build(self, w: Record) -> None:
        """Write the relaxation's tableau."""
        relaxation.build(w)

    @inner
    def has_drifted(self, w: Record) -> bool:
        if w.tour_only:
            return relaxation.degrees_have_drifted(w, w.integers)
        return relaxation.hours_have_drifted(w) or relaxation.degrees_have_drifted(
            w, w.integers + 1
        )

    @inner
    def branching_variable(self, w: Record, bound: float, cutoff: float) -> int:
        """Return the variable to branch on, or -1 if the solution is whole. It is then offered."""
        work, travel = w.columns, w.columns + 1
        stop = most_fractional(w, w.edges, w.edges + w.stops + 1)
        edge = most_fractional(w, 0, w.edges)
        if stop < 0 and edge < 0:
            _offer_solution(w)
        if most_fractional(w, work, travel) >= 0:
            return int(work)
        price = self.travel_step * (1.0 if w.tour_only else w.travel_cost)
        if rounds_past(w, travel, price, cutoff - bound):
            return int(travel)
        size = most_fractional(w, travel + 1, w.integers)
        if size >= 0 and w.grain < w.size_hours[w.sizes - 1] / 4:
            return size
        return stop if stop >= 0 else edge if edge >= 0 else size


@inner
def _restrict(w: Record, depth: int) -> None:
    """Impose a branch: `branch_open` is ±2 for the first child and ±1 for the second."""
    v = w.branch_variable[depth]
    w.lower[v], w.upper[v] = w.branch_lower[depth], w.branch_upper[depth]
    if w.branch_open[depth] > 0:
        w.lower[v] = w.branch_split[depth] + 1
    else:
        w.upper[v] = w.branch_split[depth]


@inner
def branch_and_cut(w: Record, day: Any) -> None:
    """Improve the best solution until it is optimal, depth first on one tableau.

    `day` has the methods of `UntimedDay`. It ends as STUCK where it runs out of work or room, or
    cannot trust its arithmetic. The root's bound is then left in `proven`.
    """
    constant = 0.0 if w.tour_only else w.total_prize
    slack = 1e-8 + 1e-10 * constant
    depth = first_cut = doubts = 0
    while w.status == OK and w.best > w.floor + TOLERANCE:
        if first_cut == 0 or w.pivots > _REBUILD:
            day.build(w)
            first_cut = w.columns + w.rows
            for above in range(depth):
                _restrict(w, above)
        cutoff = w.best - slack - constant
        bound = simplex.optimise(w, cutoff)
        if w.status != OK:
            return
        if w.unsure or day.has_drifted(w):
            # A fresh tableau cures old errors. If this node makes them anew, it is beyond us.
            first_cut, doubts = 0, doubts + 1
            w.status = STUCK if doubts > 2 else OK
            continue
        if bound < INFINITY:
            if w.rows > first_cut - w.columns + 2 * w.nodes:
                simplex.drop_slack_rows(w, first_cut)
            if relaxation.add_cuts(w):
                continue
            if depth == 0 and not (w.tour_only or w.limit):
                # Staying at home is no solution of the relaxation.
                w.proven = min(bound + constant - slack, w.best)
            v, doubts = day.branching_variable(w, bound, cutoff), 0
            # A whole solution that costs more than its bound misses the shift by a hair.
            misled = v < 0 and bound < w.best - 20 * slack - constant
            if w.status == OK and (misled or w.rows == LP_ROWS or depth == LP_DEPTH):
                w.status = STUCK
            elif v >= 0 and bound < w.best - slack - constant:
                w.branch_variable[depth], w.branch_bound[depth] = v, bound
                w.branch_lower[depth], w.branch_upper[depth] = w.lower[v], w.upper[v]
                w.branch_split[depth] = math.floor(w.value[v])
                up = v < w.edges or v == w.columns or w.value[v] - w.branch_split[depth] > 0.5
                w.branch_open[depth] = 2 if up else -2
                _restrict(w, depth)
                depth += 1
                continue
        doubts = 0
        while depth > 0 and (
            abs(w.branch_open[depth - 1]) == 1
            or w.branch_bound[depth - 1] >= w.best - slack - constant
        ):
            depth -= 1
            v = w.branch_variable[depth]
            w.lower[v], w.upper[v] = w.branch_lower[depth], w.branch_upper[depth]
        if depth == 0:
            return
        w.branch_open[depth - 1] //= -2
        _restrict(w, depth - 1)
