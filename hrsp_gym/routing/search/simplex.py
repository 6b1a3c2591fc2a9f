"""A dense dual simplex over boxed variables, for the branch and cut.

Variables below `columns` are structural. Each row defines one more variable, a weighted sum of
them with its own bounds. Row r of the tableau gives `basic[r]` in terms of the nonbasic ones.
As every variable is boxed, any change of bounds leaves the basis dual feasible.
"""

import math

from ...support.arrays import Array, Record
from ...support.jit import inlined, inner
from ...support.sums import add_multiple, sum_of_products
from ..scratch import INFINITY, LP_ROWS, SIMPLEX_LIMIT, STUCK

FEASIBLE = 1e-8
_PIVOT = 1e-7
# A bound that is missed by less than this may be missed through rounding alone.
_NOISE = 1e-6


@inlined
def _row(w: Record, row: int) -> Array:
    view: Array = w.tableau[row * w.columns : (row + 1) * w.columns]
    return view


@inner
def start(w: Record) -> None:
    """Begin with no rows. `price`, `lower` and `upper` of the structurals must be set."""
    w.rows = w.pivots = 0
    for j in range(w.columns):
        w.nonbasic[j], w.reduced[j], w.value[j] = j, w.price[j], w.lower[j]
    for j in range(w.columns + LP_ROWS):
        w.coefficient[j] = 0.0
    for slot in range(LP_ROWS):
        w.row_used[slot] = 0


@inner
def add_row(w: Record, lower: float, upper: float) -> None:
    """Add the sum that `coefficient` describes, and clear that. Its variable takes a free slot."""
    slot = 0
    while w.row_used[slot]:
        slot += 1
    w.row_used[slot] = 1
    row, norm, total = _row(w, w.rows), 0.0, 0.0
    for j in range(w.columns):
        row[j] = w.coefficient[w.nonbasic[j]]
        norm += row[j] * row[j]
    for r in range(w.rows):
        if w.coefficient[w.basic[r]] != 0:
            norm = add_multiple(row, _row(w, r), w.coefficient[w.basic[r]])
    for j in range(w.columns):
        total += w.coefficient[j] * w.value[j]
        w.coefficient[j] = 0.0
    variable = w.columns + slot
    w.lower[variable], w.upper[variable], w.value[variable] = lower, upper, total
    w.basic[w.rows], w.row_norm[w.rows] = variable, norm
    w.rows += 1


@inner
def drop_slack_rows(w: Record, first: int) -> None:
    """Remove the rows, of variables from `first` on, that do not bind."""
    for r in range(w.rows - 1, -1, -1):
        variable = w.basic[r]
        if variable >= first and w.value[variable] < w.upper[variable] - 1e-3:
            w.rows -= 1
            w.row_used[variable - w.columns] = 0
            w.basic[r], w.row_norm[r] = w.basic[w.rows], w.row_norm[w.rows]
            target, source = _row(w, r), _row(w, w.rows)
            for j in range(w.columns):
                target[j] = source[j]


@inner
def _move(w: Record, column: int, step: float) -> None:
    w.value[w.nonbasic[column]] += step
    for r in range(w.rows):
        w.value[w.basic[r]] += step * w.tableau[r * w.columns + column]


@inner
def _pivot(w: Record, row: int, column: int) -> None:
    source = _row(w, row)
    inverse = 1 / source[column]
    source[column] = -1.0
    w.row_norm[row] = 0.0
    for j in range(w.columns):
        source[j] = -source[j] * inverse if abs(source[j]) > 1e-13 else 0.0
        w.row_norm[row] += source[j] * source[j]
    for r in range(w.rows):
        factor = w.tableau[r * w.columns + column]
        if r != row and factor != 0:
            w.tableau[r * w.columns + column] = 0.0
            if abs(factor) > 1e-13:
                w.row_norm[r] = add_multiple(_row(w, r), source, factor)
    factor, w.reduced[column] = w.reduced[column], 0.0
    add_multiple(w.reduced[: w.columns], source, factor)
    w.basic[row], w.nonbasic[column] = w.nonbasic[column], w.basic[row]
    w.pivots += 1
    w.work += (w.rows + 32) * w.columns // 2


@inner
def _entering(w: Record, row: int, direction: float) -> int:
    """Harris's ratio test: among nearly tied columns, the largest pivot. -1 if there is none."""
    entries, count = _row(w, row), 0
    for j in range(w.columns):
        w.candidate[count] = j
        count += abs(entries[j]) > _PIVOT
    limit, kept = INFINITY, 0
    # These loops have no branches, since the processor could not predict them.
    for j in w.candidate[:count]:
        slope, v = entries[j] * direction, w.nonbasic[j]
        has_room = (
            max((w.upper[v] - w.value[v]) * (slope > 0), (w.value[v] - w.lower[v]) * (slope < 0))
            > FEASIBLE
        )
        w.candidate[kept], w.candidate_cost[kept] = (
            j,
            max(w.reduced[j] * math.copysign(1.0, slope), 0.0),
        )
        kept += has_room
    for n in range(kept):
        limit = min(limit, (w.candidate_cost[n] + 1e-11) / abs(entries[w.candidate[n]]))
    largest, chosen = 0.0, -1
    for n in range(kept):
        j = w.candidate[n]
        if w.candidate_cost[n] <= limit * abs(entries[j]):
            # The jitter keeps ties from cycling.
            size = abs(entries[j]) * (1 + ((j * 40503 + w.pivots * 9973) % 257) / 512)
            if size > largest:
                largest, chosen = size, j
    return chosen


@inner
def _ignored_reach(w: Record, row: int) -> float:
    """How far the entries that are too small to pivot on could move a row."""
    entries, reach = _row(w, row), 0.0
    for j in range(w.columns):
        if abs(entries[j]) <= _PIVOT:
            reach += abs(entries[j]) * (w.upper[w.nonbasic[j]] - w.lower[w.nonbasic[j]])
    return reach


@inner
def _objective(w: Record) -> float:
    return float(sum_of_products((w.price[: w.columns], w.value[: w.columns])))


@inner
def optimise(w: Record, cutoff: float) -> float:
    """The optimal objective, or INFINITY if there is no solution below `cutoff`.

    Sets `unsure` if rounding errors leave the answer in doubt.
    """
    for j in range(w.columns):
        v = w.nonbasic[j]
        high = w.reduced[j] < 0 if abs(w.reduced[j]) > 1e-10 else w.value[v] > w.lower[v] + FEASIBLE
        step = (w.upper[v] if high else w.lower[v]) - w.value[v]
        if step != 0:
            _move(w, j, step)
    objective, w.unsure = _objective(w), 0
    while objective < cutoff:
        row, steepest, gap = -1, 0.0, 0.0
        for r in range(w.rows):
            v = w.basic[r]
            miss = min(max(w.value[v], w.lower[v]), w.upper[v]) - w.value[v]
            if abs(miss) > FEASIBLE and miss * miss > steepest * (1 + w.row_norm[r]):
                row, steepest, gap = r, miss * miss / (1 + w.row_norm[r]), miss
        if row < 0:
            return objective
        if w.work > SIMPLEX_LIMIT:
            w.status = STUCK
            return INFINITY
        column = _entering(w, row, 1.0 if gap > 0 else -1.0)
        slope = w.tableau[row * w.columns + column] if column >= 0 else 0.0
        if abs(gap) < _NOISE and abs(slope) < 1e-3:
            # Noise proves nothing, and a tour that just fits must not be lost. Widening the
            # bound keeps the problem a relaxation.
            v = w.basic[row]
            w.lower[v], w.upper[v] = min(w.lower[v], w.value[v]), max(w.upper[v], w.value[v])
        elif column < 0:
            w.unsure = abs(gap) < 2 * _ignored_reach(w, row)
            return INFINITY
        else:
            objective += gap / slope * w.reduced[column]
            _move(w, column, gap / slope)
            _pivot(w, row, column)
    w.unsure = _objective(w) < cutoff - 1e-9 * (1 + abs(cutoff))
    return INFINITY
