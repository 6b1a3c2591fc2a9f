"""The exact search for maps without a tour table. It is compiled apart, and only when needed."""

from functools import cache
from typing import Any

from ...support.arrays import Record
from ...support.jit import call_address, compile_callback
from ..scratch import OK, STUCK, WORKSPACE
from .insertion import search_insertions
from .twins import merge_twins, part_twins


def _search(w: Record) -> None:
    merged, w.route_stops = merge_twins(w), 0
    # About as many partial routes as the branch and cut takes time.
    nodes = w.stops**3 // (4 if w.tour_only else 1) + 200
    if not search_insertions(w, nodes) and w.status == OK:
        w.status = STUCK
        call_address(w.hard, w)
    if merged:
        part_twins(w)


@cache
def _compiled() -> Any:
    return compile_callback(_search, WORKSPACE)


def search_address() -> int:
    return int(_compiled().address)
