"""Scratch memory for one day's routing problem, one block per thread.

The problem: *items* (visits of one type in one region) sit at *stops* (distinct regions, counted
from 1; 0 is the depot). Leaving a visit unserved costs its *prize*. Choose what to serve, and the
route, at least cost within the shift. Sets of stops are bit masks.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..errors import RoutingLimitError
from ..support.arrays import Array
from ..support.limits import (
    MAX_REGIONS,
    MAX_SERVICES,
    MAX_SHIFT_HOURS,
    MAX_STOPS,
    MAX_WINDOWS,
    MIN_VISIT_HOURS,
)

NODES = MAX_STOPS + 2
ITEMS = 2560
MOST_SERVED = int(MAX_SHIFT_HOURS / MIN_VISIT_HOURS) + 2
LP_ROWS = 640
LP_COLUMNS = NODES * NODES + ITEMS
LP_DEPTH = 1024
FRONTIER = 1024
ROUTE_SLOTS = 1 << 15
LABELS, LABEL_SLOTS = 2_000_000, 1 << 20
TOLERANCE = 1e-9
INFINITY = 1e300
# Elementary operations: after a few seconds the branch and cut hands its day to HiGHS, and after
# some tens of seconds the choice among visit lengths gives up.
SIMPLEX_LIMIT = 4_000_000_000
SELECTION_LIMIT = 60_000_000_000
# HiGHS gives up after so many simplex iterations, which take some minutes.
MIP_LIMIT = 3_000_000
# RAISED stands for the exception in `raised`.
OK, TOO_MANY_STOPS, TOO_MANY_ITEMS, TOO_MANY_LENGTHS, OUT_OF_WORK, STUCK, RAISED = range(7)
NO_SEARCH, UNPREPARED, TOO_MANY_LABELS, WIDE, INTERRUPTED = range(7, 12)

# Rows of exactly 512 bytes would all compete for the same few lines of the processor's cache.
_ROW = NODES + 8
_F, _I, _U = np.float64, np.int64, np.uint32


def _fields(kind: type, names: str, *shape: int) -> list[tuple[str, type, tuple[int, ...]]]:
    return [(name, kind, shape) for name in names.split()]


WORKSPACE = np.dtype(
    [
        # The shift and its prices. Visit lengths are multiples of `grain`, travel times of
        # `travel_grain`; 0 stands for no common measure.
        *_fields(_F, "regular longest overtime_cost travel_cost grain per_grain travel_grain"),
        # The problem. With `tour_only`, the shortest tour through the stops in `required`.
        *_fields(_I, "status stops items sizes required tour_only work hasty rough"),
        *_fields(_I, "region first_item", MAX_REGIONS + 1),
        *_fields(np.int16, "stop_of", MAX_REGIONS + 1),
        *_fields(_F, "stop_hours stop_prize", MAX_REGIONS + 1),
        *_fields(_I, "item_stop item_type item_size item_count next_item", ITEMS),
        *_fields(_F, "item_hours item_prize", ITEMS),
        # The best solution so far. `floor` is a cost known not to be beatable.
        *_fields(_F, "best travel floor"),
        # Which `limit` the day has passed, if any. Its least cost is then at least `proven`.
        *_fields(_I, "limit"),
        *_fields(_F, "proven"),
        *_fields(_I, "kept route_stops"),
        *_fields(_I, "served", ITEMS),
        *_fields(_I, "route", NODES),
        # selection.py
        *_fields(_F, "total_hours total_prize top_rate least_loss"),
        *_fields(_I, "cheap_items uniform plain"),
        *_fields(_I, "cheap by_prize", ITEMS),
        *_fields(_F, "item_rate", ITEMS),
        *_fields(_F, "size_hours rest_prize rest_rate hours_before prize_before", MAX_SERVICES + 1),
        *_fields(_I, "available taken best_taken", MAX_SERVICES + 1),
        *_fields(_F, "prefix_prize", MAX_SERVICES, MOST_SERVED),
        # table_search.py and insertion_search.py: one entry per depth
        *_fields(_I, "order at_kept at_fixed at_set at_next at_count at_tried", NODES),
        *_fields(_F, "at_hours at_lost at_travel least_prize", NODES),
        *_fields(_I, "at_route at_stop at_beside", NODES, _ROW),
        *_fields(_F, "at_detour at_key at_leg distance inward", NODES, _ROW),
        *_fields(_I, "symmetric irregular"),
        # twins.py
        *_fields(_I, "twin_of", NODES),
        *_fields(_I, "item_home", ITEMS),
        *_fields(_F, "own_hours own_prize", NODES),
        # callback.py: its address; whether the branch and cut is compiled; the address of
        # windows/wide.py once that is; and where a crowded day's model lies
        *_fields(_I, "callback answered prepared wide rules_at map_at map_size"),
        # one_type.py
        *_fields(_I, "visits_in", NODES),
        *_fields(_I, "frontier", 2, FRONTIER),
        # simplex.py and branch_cut.py
        *_fields(_I, "rows columns edges nodes links pivots integers unsure mip_work"),
        *_fields(_I, "link_node link_count", ITEMS),
        *_fields(_I, "basic", LP_ROWS),
        *_fields(_I, "nonbasic edge_from edge_to", LP_COLUMNS),
        *_fields(_F, "reduced candidate_cost", LP_COLUMNS),
        *_fields(_U, "candidate", LP_COLUMNS),
        *_fields(_F, "row_norm", LP_ROWS),
        *_fields(_F, "lower upper value price coefficient", LP_COLUMNS + LP_ROWS),
        *_fields(_I, "row_used", LP_ROWS),
        *_fields(_I, "branch_variable branch_open", LP_DEPTH),
        *_fields(_F, "branch_lower branch_upper branch_split branch_bound", LP_DEPTH),
        *_fields(_F, "support residual", NODES, NODES),
        *_fields(_I, "linked", NODES),
        *_fields(_F, "tableau", LP_ROWS * LP_COLUMNS),
        # windows/: `back` is when the nurse returns. A visit is a place in `by_window`. Unsigned
        # indices spare the test for a negative one.
        *_fields(_F, "back travel_weight farthest"),
        *_fields(_I, "windows slots"),
        *_fields(_U, "labels best_label"),
        *_fields(_I, "window_begins most_labelled", MAX_WINDOWS + 1),
        *_fields(_F, "opens closes window_prize later_prize", MAX_WINDOWS + 1),
        *_fields(_U, "item_window by_window visit_stop first_of_type", ITEMS),
        *_fields(_F, "item_start visit_hours visit_prize visit_leg prize_after", ITEMS),
        *_fields(_U, "label_slots", LABEL_SLOTS),
        *_fields(_U, "label_list", LABELS),
        *_fields(_I, "label_seen", LABELS),
        *_fields(_F, "label_numbers", LABELS, 3),
        *_fields(_U, "label_links", LABELS, 4),
        *_fields(_U, "next_visit", ITEMS),
        *_fields(_F, "next_start", ITEMS),
        # windows/sites.py
        *_fields(_I, "sites tour_sites last_wait draws"),
        *_fields(_F, "tour_back tour_travel"),
        *_fields(_U, "tour best_tour best_made site_stop", ITEMS + 2),
        *_fields(_I, "site_visit site_window site_count made", ITEMS + 1),
        *_fields(_F, "site_hours site_prize site_start", ITEMS + 1),
        # routes.py: a direct-mapped cache; entry 0 of a route is its number of stops
        *_fields(_I, "cached_owner", ROUTE_SLOTS),
        *_fields(np.int16, "cached_route", ROUTE_SLOTS, NODES),
    ],
    align=True,
)

_local = threading.local()


def workspace() -> Array:
    """This thread's workspace, an array of one record. Untouched pages take no memory."""
    space: Array | None = getattr(_local, "space", None)
    if space is None:
        space = _local.space = np.zeros(1, WORKSPACE)
    return space


@contextmanager
def rough_routes() -> Iterator[None]:
    """Give days with wide windows only a local search, in this thread. Tuning needs no more."""
    w = workspace()[0]
    before, w["rough"] = w["rough"], 1
    try:
        yield
    finally:
        w["rough"] = before


_LIMITS = {
    TOO_MANY_STOPS: f"a day has visits in more than {MAX_STOPS} distinct regions, the limit of "
    "exact routing. Accept fewer referrals, or merge nearby regions.",
    TOO_MANY_ITEMS: f"a day has more than {ITEMS:,} kinds of visit (a service type in a region, "
    "at one price), the limit of exact routing. Use fewer service types or regions.",
    TOO_MANY_LENGTHS: "the choice among a day's visit lengths passed its work limit. Use fewer "
    "distinct visit_hours, or round them to multiples of five minutes.",
    TOO_MANY_LABELS: "a day with windows passed the work limits of exact routing, both in the "
    f"branch and cut and at {LABELS:,} partial routes. Use narrower windows, or promise one "
    "window to fewer patients.",
    OUT_OF_WORK: f"HiGHS did not prove a day's route optimal within its limit of {MIP_LIMIT:,} "
    "iterations. Merge regions that lie close together.",
}
# An exception cannot pass through compiled code, so a Python callback leaves it here.
raised: list[BaseException] = []


def check(status: int) -> None:
    """Raise for the status that a kernel returned, unless it is OK."""
    if status in _LIMITS:
        raise RoutingLimitError(_LIMITS[status])
    if status == RAISED:
        raise raised[-1]
    if status == INTERRUPTED:
        raise KeyboardInterrupt
    assert status == OK, "the model was built without the route search"
