"""The linear relaxation of a day, and the cuts that tighten it.

Structural variables, in order: the edges (arcs, on an asymmetric map), whether each stop is
visited, how many visits of each item are served, and overtime. The first rows are whole-number
totals to branch on: served work in grains, travel in grains, and visits of each length.
"""

import math

from numba.cpython.unsafe.numbers import trailing_zeros

from ...support.arrays import Record
from ...support.jit import inner
from ..scratch import INFINITY, LP_ROWS, MOST_SERVED, TOLERANCE
from . import simplex

_VIOLATED = 1e-4
# Far below `_VIOLATED`, or a cut that already holds would be found again and again.
_DRIFT = 1e-7


@inner
def add_variable(w: Record, price: float, lower: float, upper: float) -> None:
    w.price[w.columns], w.lower[w.columns], w.upper[w.columns] = price, lower, upper
    w.columns += 1


@inner
def add_item(w: Record, node: int, prize: float, count: int) -> None:
    """Add the variable for how many of these visits are served, which needs its node visited."""
    w.link_node[w.links], w.link_count[w.links] = node, count
    w.links += 1
    add_variable(w, -prize, 0.0, float(count))


@inner
def _add_variables(w: Record) -> None:
    w.columns, w.nodes, w.links = 0, w.stops, 0
    places = w.required | 1
    for a in range(w.stops + 1):
        for b in range(a + 1 if w.symmetric else 0, w.stops + 1):
            if a != b and places >> a & 1 and places >> b & 1:
                w.edge_from[w.columns], w.edge_to[w.columns] = a, b
                price = w.distance[a, b] * (1.0 if w.tour_only else w.travel_cost)
                add_variable(w, price, 0.0, 2.0 if a == 0 and w.symmetric else 1.0)
    w.edges = w.columns
    for stop in range(w.stops + 1):
        possible = float(places >> stop & 1)
        add_variable(w, 0.0, possible if w.tour_only or stop == 0 else 0.0, possible)
    for item in range(0 if w.tour_only else w.items):
        add_item(w, w.item_stop[item], w.item_prize[item], w.item_count[item])
    add_variable(w, w.overtime_cost, 0.0, w.longest - w.regular)


@inner
def build(w: Record) -> None:
    _add_variables(w)
    simplex.start(w)
    first_item = w.edges + w.stops + 1
    items = w.columns - 1 - first_item
    # Variables start at a bound, so one that is far too wide costs digits.
    hours = w.longest + 1
    for item in range(items if w.grain > 0 else 0):
        w.coefficient[first_item + item] = round(w.item_hours[item] / w.grain)
    simplex.add_row(w, 0.0, math.ceil(hours / w.grain) if w.grain > 0 else 0.0)
    hours = w.best + 1 if w.tour_only else hours
    for e in range(w.edges if w.travel_grain > 0 else 0):
        w.coefficient[e] = round(w.distance[w.edge_from[e], w.edge_to[e]] / w.travel_grain)
    simplex.add_row(w, 0.0, math.ceil(hours / w.travel_grain) if w.travel_grain > 0 else 0.0)
    for size in range(w.sizes):
        for item in range(items):
            w.coefficient[first_item + item] = w.item_size[item] == size
        simplex.add_row(w, 0.0, MOST_SERVED)
    w.integers = w.columns + w.rows
    if not w.tour_only:
        for e in range(w.edges):
            w.coefficient[e] = w.distance[w.edge_from[e], w.edge_to[e]]
        for item in range(items):
            w.coefficient[first_item + item] = w.item_hours[item]
        w.coefficient[w.columns - 1] = -1.0
        simplex.add_row(w, w.regular - w.longest - 1, w.regular + TOLERANCE)
    add_degrees(w)


@inner
def add_degrees(w: Record) -> None:
    """Add the rows by which the route enters and leaves each node that it visits."""
    for stop in range(w.nodes + 1):
        for side in range(1 if w.symmetric else 2):
            for e in range(w.edges):
                leaves, enters = w.edge_from[e] == stop, w.edge_to[e] == stop
                w.coefficient[e] = (leaves or enters) if w.symmetric else enters if side else leaves
            w.coefficient[w.edges + stop] = -2.0 if w.symmetric else -1.0
            simplex.add_row(w, 0.0, 0.0)


@inner
def degrees_have_drifted(w: Record, row: int) -> bool:
    """Whether the values no longer meet the rows of `add_degrees`, as after a tiny pivot."""
    degree, worst = w.at_hours, 0.0
    for stop in range(w.nodes + 1):
        degree[stop] = -2 * w.value[w.edges + stop]
    for e in range(w.edges):
        if w.value[e] != 0:
            degree[w.edge_from[e]] += w.value[e]
            degree[w.edge_to[e]] += w.value[e]
    for stop in range(w.nodes + 1):
        for _ in range(1 if w.symmetric else 2):
            degree[stop] -= w.value[row]
            row += 1
        worst = max(worst, abs(degree[stop]))
    return bool(worst > _DRIFT)


@inner
def hours_have_drifted(w: Record) -> bool:
    """Return whether rounding has moved the values off the row of the shift's hours."""
    hours = 0.0
    for e in range(w.edges):
        if w.value[e] != 0:
            hours += w.value[e] * w.distance[w.edge_from[e], w.edge_to[e]]
    for item in range(w.items):
        hours += w.value[w.edges + w.stops + 1 + item] * w.item_hours[item]
    return bool(abs(hours - w.value[w.columns - 1] - w.value[w.integers]) > _DRIFT)


@inner
def _list_support(w: Record) -> int:
    """Write how much each two nodes are tied by edges, and return the number of those edges."""
    for a in range(w.nodes + 1):
        w.linked[a] = 0
        for b in range(w.nodes + 1):
            w.support[a, b] = 0.0
    used = 0
    for e in range(w.edges):
        w.candidate[used] = e
        used += w.value[e] != 0
    for e in w.candidate[:used]:
        for a, b in ((w.edge_from[e], w.edge_to[e]), (w.edge_to[e], w.edge_from[e])):
            w.support[a, b] += w.value[e]
            w.linked[a] |= 1 << b
    return used


@inner
def _cut_off(w: Record, used: int, target: int, needed: float) -> int:
    """The stops that a cut below `needed` parts from the depot with `target`; 0 if none does.

    The first `used` of `candidate` are the edges with a value, which `linked` has as bit masks.
    """
    for e in range(used):
        a, b = w.edge_from[w.candidate[e]], w.edge_to[w.candidate[e]]
        w.residual[a, b], w.residual[b, a] = w.support[a, b], w.support[b, a]
    queue, parent = w.order, w.at_next
    while needed > _VIOLATED:
        queue[0], reached, head, tail = target, 1 << target, 0, 1
        while head < tail and not reached & 1:
            a = queue[head]
            head += 1
            others = w.linked[a] & ~reached
            while others:
                b = trailing_zeros(others)
                others &= others - 1
                if w.residual[a, b] > 1e-9:
                    parent[b], queue[tail] = a, b
                    reached |= 1 << b
                    tail += 1
        w.work += 4 * head * w.nodes
        if not reached & 1:
            return reached
        flow, b = INFINITY, 0
        while b != target:
            flow, b = min(flow, w.residual[parent[b], b]), parent[b]
        b = 0
        while b != target:
            w.residual[parent[b], b] -= flow
            w.residual[b, parent[b]] += flow
            b = parent[b]
        needed -= flow
    return 0


@inner
def add_cuts(w: Record) -> bool:
    """Add violated rows: visits need their stop visited, and stops need a way to the depot."""
    rows, first_item = w.rows, w.edges + w.nodes + 1
    for item in range(w.links):
        visited = w.edges + w.link_node[item]
        excess = w.value[first_item + item] - w.link_count[item] * w.value[visited]
        if excess > 1e-7 and w.rows < LP_ROWS:
            w.coefficient[first_item + item], w.coefficient[visited] = 1.0, -w.link_count[item]
            simplex.add_row(w, -1.0 - w.link_count[item], 0.0)
    if w.rows > rows:
        return True
    covered, used = 0, _list_support(w)
    for stop in range(1, w.nodes + 1):
        inside = 0 if covered >> stop & 1 else _cut_off(w, used, stop, 2 * w.value[w.edges + stop])
        if inside and w.rows < LP_ROWS:
            covered |= inside
            fullest = stop
            for other in range(1, w.nodes + 1):
                if inside >> other & 1:
                    w.coefficient[w.edges + other] = -1.0
                    if w.value[w.edges + other] > w.value[w.edges + fullest]:
                        fullest = other
            w.coefficient[w.edges + fullest] = 0.0
            for e in range(w.edges):
                w.coefficient[e] = inside >> w.edge_from[e] & inside >> w.edge_to[e] & 1
            simplex.add_row(w, -1.0 - w.nodes, 0.0)
    return bool(w.rows > rows)
