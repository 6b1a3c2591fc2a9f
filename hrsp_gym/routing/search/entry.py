"""The exact search for maps without a tour table. It is compiled apart, and only when needed."""

from functools import cache
from typing import Any

from ...support.arrays import Record
from ...support.jit import compile_callback
from ..day import call_back
from ..scratch import OK, STUCK, UNPREPARED, WORKSPACE
from .insertion import search_insertions
from .twins import merge_twins, part_twins

_MANY_STOPS = 20


def _search(w: Record) -> None:
    merged, w.route_stops = merge_twins(w), 0
    if w.stops > _MANY_STOPS and not w.prepared:
        # The pause for compiling should come early in a run, not on some later day.
        call_back(w, UNPREPARED)
    if w.status == OK and not search_insertions(w) and w.status == OK:
        call_back(w, STUCK)
    if merged:
        part_twins(w)


@cache
def _compiled() -> Any:
    return compile_callback(_search, WORKSPACE)


def search_address() -> int:
    return int(_compiled().address)
