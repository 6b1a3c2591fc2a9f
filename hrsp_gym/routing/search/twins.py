"""Stops at one and the same place are searched as one, or every order of them would be tried."""

from ...support.arrays import Record
from ...support.jit import inner


@inner
def merge_twins(w: Record) -> bool:
    """Move each twin's visits to the first stop at its place; return whether there was any."""
    before = w.required
    for stop in range(1, w.stops + 1):
        w.twin_of[stop] = stop
        for first in range(1, stop):
            both = w.required >> stop & w.required >> first & 1
            if both and w.distance[first, stop] + w.distance[stop, first] == 0:
                w.twin_of[stop] = first
                w.required ^= 1 << stop
    if w.required == before:
        return False
    for stop in range(1, w.stops + 1):
        w.own_hours[stop], w.own_prize[stop] = w.stop_hours[stop], w.stop_prize[stop]
        if w.twin_of[stop] != stop:
            w.stop_hours[w.twin_of[stop]] += w.stop_hours[stop]
            w.stop_prize[w.twin_of[stop]] += w.stop_prize[stop]
    for item in range(w.items):
        w.item_home[item] = w.item_stop[item]
        w.item_stop[item] = w.twin_of[w.item_stop[item]]
    return True


@inner
def part_twins(w: Record) -> None:
    """Undo `merge_twins`. The best route visits a stop's twins right after it."""
    for item in range(w.items):
        w.item_stop[item] = w.item_home[item]
    for stop in range(1, w.stops + 1):
        w.stop_hours[stop], w.stop_prize[stop] = w.own_hours[stop], w.own_prize[stop]
        if w.twin_of[stop] != stop:
            w.required |= 1 << stop
    merged = w.route_stops
    for i in range(1, merged + 1):
        w.order[i] = w.route[i]
    w.route_stops = 0
    for i in range(1, merged + 1):
        for stop in range(1, w.stops + 1):
            if w.twin_of[stop] == w.order[i]:
                w.route_stops += 1
                w.route[w.route_stops] = stop
                w.kept |= 1 << stop
