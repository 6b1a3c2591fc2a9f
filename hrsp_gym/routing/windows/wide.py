"""Days with too many stops in a window for label setting: local search, then branch and cut.

The relaxation has the variables of `search/relaxation.py`, with a node for each site. Edges lead
to the same window or a later one, so the windows come in order. A site that is visited gets at
least one visit, and its item counts the others. The first rows are totals to branch on: work in
grains, travel in steps, each window's work, and the visits of each length.
"""

import math
from functools import cache
from typing import Any, NamedTuple

from ...support.arrays import Record
from ...support.jit import compile_callback, hot, inner
from ...support.limits import MAX_STOPS
from ...support.structs import with_methods
from ..scratch import ITEMS, STUCK, TOLERANCE, WORKSPACE
from ..search import relaxation, simplex
from ..search.branch_cut import branch_and_cut, most_fractional, rounds_past
from .local_search import repair, search_locally, set_visits
from .sites import leg, list_sites, offer_tour

_MUCH_USED = 0.3


@hot
def _windows_of(w: Record, edge: int) -> tuple[int, int]:
    """Return those that an edge leaves and enters. The depot lies before and after them all."""
    a, b = w.edge_from[edge], w.edge_to[edge]
    return w.site_window[a] if a else -1, w.site_window[b] if b else w.windows


@inner
def _add_variables(w: Record) -> None:
    w.columns, w.nodes, w.links = 0, w.sites, 0
    for a in range(w.sites + 1):
        for b in range(w.sites + 1):
            both_ways = not w.symmetric and w.site_window[a] == w.site_window[b]
            if a != b and (a < b or b == 0 or both_ways):
                w.edge_from[w.columns], w.edge_to[w.columns] = a, b
                relaxation.add_variable(w, w.travel_cost * leg(w, a, b), 0.0, 1.0)
    w.edges = w.columns
    relaxation.add_variable(w, 0.0, 1.0, 1.0)
    for site in range(1, w.sites + 1):
        relaxation.add_variable(w, -w.site_prize[site], 0.0, 1.0)
    for site in range(1, w.sites + 1):
        if w.site_count[site] > 1:
            relaxation.add_item(w, site, w.site_prize[site], w.site_count[site] - 1)
    relaxation.add_variable(w, w.overtime_cost, 0.0, w.longest - w.regular)


@hot
def _site_of(w: Record, column: int) -> int:
    """Return the site at which a column after the edges counts visits."""
    node = column - w.edges
    return int(node if node <= w.sites else w.link_node[node - w.sites - 1])


@inner
def _weigh_work(w: Record, first: int, last: int, unit: float) -> None:
    """Set the coefficients of the visits in these windows to their hours, times `unit`."""
    for column in range(w.edges + 1, w.columns - 1):
        site = _site_of(w, column)
        if first <= w.site_window[site] <= last:
            w.coefficient[column] = w.site_hours[site] * unit


@inner
def _add_totals(w: Record, travel_step: float) -> None:
    per_grain, hours = w.per_grain if w.grain > 0 else 0.0, w.longest + 1
    _weigh_work(w, 0, w.windows, per_grain)
    simplex.add_row(w, 0.0, math.ceil(hours * per_grain))
    per_step = 1 / travel_step if travel_step > 0 else 0.0
    for e in range(w.edges):
        w.coefficient[e] = leg(w, w.edge_from[e], w.edge_to[e]) * per_step
    simplex.add_row(w, 0.0, math.ceil(hours * per_step))
    for window in range(w.windows):
        _weigh_work(w, window, window, per_grain)
        simplex.add_row(w, 0.0, math.ceil(hours * per_grain))
    for size in range(w.sizes if w.sizes > 1 else 0):
        for column in range(w.edges + 1, w.columns - 1):
            w.coefficient[column] = w.site_hours[_site_of(w, column)] == w.size_hours[size]
        simplex.add_row(w, 0.0, ITEMS)
    w.integers = w.columns + w.rows


@hot
def _is_used(w: Record, window: int) -> bool:
    """Whether it has visits, or stands for home. One that is not the nurse's has no hours."""
    return bool(window == w.windows or w.window_begins[window] < w.window_begins[window + 1])


@inner
def _add_deadline(w: Record, first: int, last: int) -> None:
    """From the opening of window `first`, or for -1 from the depot, to the closing of `last`.

    The work and travel in between must fit. A `last` past the windows stands for the return home.
    """
    _weigh_work(w, first, last, 1.0)
    # A window's last visit may run past its closing, and so may an earlier one if this is empty.
    overrun = w.size_hours[0] * (last < w.windows)
    for e in range(w.edges):
        a, b = w.edge_from[e], w.edge_to[e]
        leaves, enters = _windows_of(w, e)
        if first <= enters <= last:
            w.coefficient[e] = w.opens[first] if leaves < first == enters else leg(w, a, b)
        elif leaves == last:
            w.coefficient[e] = overrun - w.site_hours[a]
    if last == w.windows:
        w.coefficient[w.columns - 1] = -1.0
    deadline = w.closes[last] + overrun if last < w.windows else w.regular
    simplex.add_row(w, -w.longest - 1, deadline + TOLERANCE)


@inner
def _round_to_tour(w: Record) -> None:
    """Follow the heaviest edges from the depot, and add the other sites that are much used."""
    for site in range(1, w.sites + 1):
        w.made[site] = 0
    here = w.tour_sites = 0
    for _ in range(w.sites):
        most, chosen = 1e-6, 0
        for e in range(w.edges):
            if w.value[e] > most:
                a, b = w.edge_from[e], w.edge_to[e]
                if b == here != 0 and w.symmetric and w.site_window[a] == w.site_window[b]:
                    a, b = b, a
                if a == here and b and not w.made[b]:
                    most, chosen = w.value[e], b
        if not chosen:
            break
        w.tour_sites += 1
        here, w.tour[w.tour_sites], w.made[chosen] = chosen, chosen, 1
    w.tour[w.tour_sites + 1] = 0
    for site in range(1, w.sites + 1):
        if w.value[w.edges + site] > _MUCH_USED:
            set_visits(w, site, 1)
    for link in range(w.links):
        if w.made[w.link_node[link]]:
            w.made[w.link_node[link]] += round(w.value[w.edges + w.sites + 1 + link])


@inner
def _most_doubtful_site(w: Record) -> int:
    """Return the variable of a fractional site, or -1. Much work far off moves the bound most."""
    most, chosen = 0.0, -1
    for site in range(1, w.sites + 1):
        fraction = min(w.value[w.edges + site], 1 - w.value[w.edges + site])
        if fraction > 1e-6:
            away = leg(w, 0, site)
            for other in range(1, w.sites + 1):
                if w.lower[w.edges + other] > 0.5 and w.site_window[other] == w.site_window[site]:
                    away = min(away, leg(w, other, site))
            doubt = fraction * (away + 0.02) * w.site_count[site]
            if doubt > most:
                most, chosen = doubt, w.edges + site
    return int(chosen)


@with_methods
class _TimedDay(NamedTuple):
    """What `branch_and_cut` needs to know of a day with windows."""

    travel_step: float  # every tour's length is a multiple of it, unless it is 0

    @inner
    def build(self, w: Record) -> None:
        _add_variables(w)
        simplex.start(w)
        _add_totals(w, self.travel_step)
        relaxation.add_degrees(w)
        for window in range(w.windows):
            for e in range(w.edges):
                leaves, enters = _windows_of(w, e)
                w.coefficient[e] = int(enters == window) - int(leaves == window)
            simplex.add_row(w, 0.0, 0.0)
        for last in range(w.windows + 1):
            for first in range(-1, min(last + 1, w.windows)):
                if _is_used(w, last) and (first < 0 or (_is_used(w, first) and w.opens[first] > 0)):
                    _add_deadline(w, first, last)

    @inner
    def has_drifted(self, w: Record) -> bool:
        return relaxation.degrees_have_drifted(w, w.integers)

    @inner
    def branching_variable(self, w: Record, bound: float, cutoff: float) -> int:
        work, travel = w.columns, w.columns + 1
        edge, visits = most_fractional(w, 0, w.edges), most_fractional(w, w.edges, w.columns - 1)
        _round_to_tour(w)
        if edge < 0 and visits < 0:
            offer_tour(w)
            return -1
        repair(w)
        if most_fractional(w, work, travel) >= 0:
            return int(work)
        if rounds_past(w, travel, self.travel_step * w.travel_cost, cutoff - bound):
            return int(travel)
        site, total = _most_doubtful_site(w), most_fractional(w, travel + 1, w.integers)
        return site if site >= 0 else total if total >= 0 else edge if edge >= 0 else visits


@inner
def _travel_step(w: Record) -> float:
    """On a chessboard, every tour has an even number of grains."""
    if w.travel_grain == 0:
        return 0.0
    odd = 0
    for a in range(w.stops + 1):
        for b in range(w.stops + 1):
            odd |= round((w.distance[0, a] + w.distance[a, b] + w.distance[b, 0]) / w.travel_grain)
    return float(w.travel_grain * (2 - odd % 2))


def _search(w: Record) -> None:
    """End as STUCK unless the solution is proven optimal, or is wanted `rough`."""
    list_sites(w)
    search_locally(w)
    if w.rough:
        return
    if w.sites > MAX_STOPS:
        w.status = STUCK
        return
    w.tour_only, w.floor = 0, -1.0
    branch_and_cut(w, _TimedDay(_travel_step(w)))


@cache
def _compiled() -> Any:
    return compile_callback(_search, WORKSPACE)


def wide_address() -> int:
    return int(_compiled().address)
