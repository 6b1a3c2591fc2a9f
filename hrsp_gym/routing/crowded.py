"""Days with more stops than the searches can hold. The most promising are routed exactly.

The others are diverted, and a bound says how much that may have cost.
"""

import ctypes
import threading

import numpy as np

from ..support.arrays import Array, Record
from ..support.jit import kernel
from ..support.limits import MAX_STOPS
from .day import add_visits, begin
from .model import RULES, Model
from .scratch import OK, TOLERANCE, TOO_MANY_STOPS, WORKSPACE
from .windows.day import add_promised, solve_promised

_local = threading.local()


def array_at(address: int, dtype: np.dtype, count: int) -> Array:
    """Return a view of memory that a kernel has pointed to."""
    memory = (ctypes.c_char * (dtype.itemsize * count)).from_address(int(address))
    return np.frombuffer(memoryview(memory), dtype)


@kernel
def _solve_part(space: Array, model: Model, visits: Array, prizes: Array) -> None:
    """Each (window, type, region, count) row of `visits` becomes one item."""
    w, rules = space[0], model.rules[0]
    begin(w, rules)
    for n in range(len(visits)):
        if rules.timed:
            add_promised(w, rules, visits[n, 0], visits[n, 1], visits[n, 2])
        else:
            add_visits(w, rules, visits[n, 1], visits[n, 2], prizes[n], visits[n, 3])
    solve_promised(w, model)


def _most_promising(travel: Array, hours: Array, prizes: Array) -> Array:
    """Grow a tree from the depot, each time by the stop with the most prize for each hour."""
    chosen, nearest = np.zeros(len(hours), bool), travel[0, 1:]
    for _ in range(MAX_STOPS):
        stop = np.where(chosen, -1, prizes / (hours + nearest)).round(9).argmax()
        chosen[stop], nearest = True, np.minimum(nearest, travel[stop + 1, 1:])
    return chosen


def _most_hours(w: Record, travel: Array, hours: Array) -> float:
    """Bound the hours of visits in a shift. Each stop also takes the shortest leg into it."""
    legs = np.where(np.eye(len(travel)), np.inf, travel).min(axis=0)
    order = np.argsort(legs[1:] / hours)
    spent, served = (np.append(0, part[order].cumsum()) for part in (hours + legs[1:], hours))
    most = np.interp(w["longest"] - legs[0] + TOLERANCE, spent, served)
    return float(np.floor(most / w["grain"] + TOLERANCE) * w["grain"] if w["grain"] else most)


def solve_crowded(w: Record) -> None:
    """Set what `solve` and `search_promised` set, and the bound `proven`."""
    items, size = slice(w["items"]), int(w["map_size"])
    counts, prizes = w["item_count"][items], w["item_prize"][items]
    # Stops go by their regions, so that the order in which they were added decides nothing.
    regions, stop = np.unique(w["region"][w["item_stop"][items]], return_inverse=True)
    places = np.append(0, regions)
    travel = array_at(w["map_at"], np.dtype(float), size**2).reshape(size, size)
    travel, hours = (
        travel[np.ix_(places, places)],
        np.bincount(stop, counts * w["item_hours"][items]),
    )
    chosen = _most_promising(travel, hours, np.bincount(stop, counts * prizes))
    kept, near = np.flatnonzero(chosen[stop]), np.append(True, chosen)
    visits = np.column_stack(
        [w["item_window"][items], w["item_type"][items], chosen.cumsum()[stop] - 1, counts]
    )
    rules = array_at(w["rules_at"], RULES, 1).copy()
    model = Model(rules, travel[np.ix_(near, near)], np.zeros(0, np.uint8), np.zeros((0, 0)))
    if not hasattr(_local, "space"):
        _local.space = np.zeros(1, WORKSPACE)
    part = _local.space[0]
    part["hasty"], part["rough"] = w["hasty"], w["rough"]
    _solve_part(_local.space, model, visits[kept], prizes[kept])
    w["status"], w["limit"] = part["status"], TOO_MANY_STOPS
    if w["status"] != OK:
        return
    w["served"][items], w["kept"], w["travel"], w["back"] = 0, 0, part["travel"], part["back"]
    for name in ("served", "item_start"):
        w[name][kept] = part[name][: len(kept)]
    w["best"] = part["best"] + w["total_prize"] - part["total_prize"]
    top_rate = (prizes / w["item_hours"][items]).max()
    w["proven"] = max(w["total_prize"] - top_rate * _most_hours(w, travel, hours), 0)
