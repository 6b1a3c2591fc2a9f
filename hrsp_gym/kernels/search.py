"""The exact search for maps without a tour table. It is compiled apart, and only when needed."""

from functools import cache
from typing import Any

from ..arrays import Record
from .branch_cut import branch_and_cut
from .insertion_search import search_insertions
from .jit import compile_callback
from .workspace import WORKSPACE


def _search(w: Record) -> None:
    # About as many partial routes as the branch and cut takes time.
    nodes = w.stops**3 // (4 if w.tour_only else 1) + 200
    if not search_insertions(w, nodes):
        branch_and_cut(w)


@cache
def _compiled() -> Any:
    return compile_callback(_search, WORKSPACE)


def search_address() -> int:
    return int(_compiled().address)
