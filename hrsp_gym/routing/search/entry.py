"""The exact search for maps without a tour table. It is compiled apart, and only when needed."""

from functools import cache
from typing import Any

from ...support.arrays import Record
from ...support.jit import call_address, compile_callback
from ..scratch import OK, STUCK, WORKSPACE
from .branch_cut import branch_and_cut
from .insertion import offer_route, search_insertions
from .twins import merge_twins, part_twins


def _search(w: Record) -> None:
    merged, w.route_stops = merge_twins(w), 0
    # About as many partial routes as the branch and cut takes time.
    nodes = w.stops**3 // (4 if w.tour_only else 1) + 200
    if not search_insertions(w, nodes):
        branch_and_cut(w)
    if w.status == STUCK:
        w.status, w.proposed = OK, -1
        call_address(w.mip, w)
        while w.proposed >= 0 and w.status == OK:
            offer_route(w, w.at_route[0], w.proposed)
            call_address(w.mip, w)
    if merged:
        part_twins(w)


@cache
def _compiled() -> Any:
    return compile_callback(_search, WORKSPACE)


def search_address() -> int:
    return int(_compiled().address)
