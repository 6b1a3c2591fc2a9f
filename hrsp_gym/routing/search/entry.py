"""The exact search for maps without a tour table. It is compiled apart, and only when needed."""

from functools import cache
from typing import Any

from ...support.arrays import Record
from ...support.jit import call_address, compile_callback
from ..scratch import OK, STUCK, UNPREPARED, WORKSPACE
from .insertion import search_insertions
from .twins import merge_twins, part_twins

_MANY_STOPS = 20


def _search(w: Record) -> None:
    merged, w.route_stops = merge_twins(w), 0
    if w.stops > _MANY_STOPS and not w.prepared:
        # The pause for compiling should come early in a run, not on some later day.
        w.status = UNPREPARED
        call_address(w.hard, w)
    if w.status == OK and not search_insertions(w) and w.status == OK:
        w.status = STUCK
        call_address(w.hard, w)
    if merged:
        part_twins(w)


@cache
def _compiled() -> Any:
    return compile_callback(_search, WORKSPACE)


def search_address() -> int:
    return int(_compiled().address)
