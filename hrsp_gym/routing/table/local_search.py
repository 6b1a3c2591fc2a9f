"""Good stops to keep, quickly and without proof."""

from ...support.arrays import Array, Record
from ...support.jit import inner
from ..selection import offer


@inner
def _try(w: Record, table: Array, kept: int) -> bool:
    hours, lost, regions = 0.0, 0.0, 0
    for stop in range(1, w.stops + 1):
        inside = kept >> stop & 1
        hours += inside * w.stop_hours[stop]
        lost += (1 - inside) * w.stop_prize[stop]
        regions |= inside << (w.region[stop] - 1)
    return offer(w, kept, hours, lost, w.travel_grain * table[regions])


@inner
def improve(w: Record, table: Array, kept: int, turn: int) -> None:
    """Local search from the stops `kept`: add or drop one, or swap a changing few."""
    _try(w, table, 0)
    _try(w, table, kept)
    improved = True
    while improved:
        improved = False
        for a in range(1, w.stops + 1):
            improved |= _try(w, table, w.kept ^ (1 << a))
            for b in range(a + 1 + turn % 4, w.stops + 1, 4):
                if (w.kept >> a ^ w.kept >> b) & 1:
                    improved |= _try(w, table, w.kept ^ (1 << a) ^ (1 << b))
