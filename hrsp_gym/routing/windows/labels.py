"""The exact search of a day with windows, by label setting. It is compiled apart, when needed.

A label is a route from the depot that can still get home. Windows are served in order, so within
one only a label's last visit and the stops that it has seen there matter, and of labels that agree
in those, only the ones that are best in time and cost. Travel times obey the triangle inequality,
so a stop's visits in one window are made in one go, the longest last.
"""

import math
from bisect import bisect
from functools import cache
from typing import Any

from ...support.arrays import Record
from ...support.jit import call_address, compile_callback, hot, inner
from ...support.limits import MAX_STOPS
from ..day import call_back
from ..scratch import (
    INFINITY,
    LABEL_SLOTS,
    LABELS,
    OK,
    STUCK,
    TOLERANCE,
    TOO_MANY_LABELS,
    WIDE,
    WORKSPACE,
)
from .visits import bound_prizes, prize_in_shift, prize_left, sort_visits

# A label's numbers: when its last visit ends, its cost less the prizes won, and the prize of the
# window's stops that it has not seen. Its links: that visit and its stop, the label before it, and
# the next one in its slot of the hash table.
_END, _COST, _UNSEEN = range(3)
_VISIT, _STOP, _PARENT, _NEXT = range(4)
# In place of the stops seen, once no further visit can begin in the window.
_CLOSED = -1
# Where travel is free, the route should be shortest all the same.
_LEAST_TRAVEL_COST = 1e-7
_ROUNDING = 1e-12
# Up to so many possible labels in a window, for exact and for rough routes, this search goes before
# `wide.py`. Where few visits fit it is kept longer, since its choice among equally good routes
# shapes Myopic's start states in the suite.
_FEW_VISITS = 9
_WORTHWHILE = (1_000_000, 5000), (500, 100)


@hot
def _write_label(w: Record, parent: int, visit: int, end: float, cost: float) -> None:
    """Into the first free row. Only `_keep` makes it count."""
    numbers, links = w.label_numbers[w.labels], w.label_links[w.labels]
    numbers[_END], numbers[_COST] = end, cost
    links[_VISIT], links[_STOP], links[_PARENT] = visit, w.visit_stop[visit], parent


@hot
def _keep(w: Record) -> None:
    """Count the new label, and note if going home from it is the best route so far."""
    numbers, home = w.label_numbers[w.labels], w.distance[w.label_links[w.labels, _STOP], 0]
    over = numbers[_END] + home - w.regular
    cost = numbers[_COST] + w.travel_weight * home + w.overtime_cost * over * (over > TOLERANCE)
    if cost < w.best - TOLERANCE:
        w.best, w.best_label = cost, w.labels
    w.labels += 1


@hot
def _is_in_time(w: Record, window: int, visit: int, start: float) -> bool:
    back = start + w.visit_hours[visit] + w.distance[w.visit_stop[visit], 0]
    return bool((start <= w.closes[window] + TOLERANCE) & (back <= w.longest + TOLERANCE))


@inner
def _go_greedily(w: Record) -> None:
    """A first route to beat: always the visit that can begin soonest."""
    label, here, end, cost = 0, 0, 0.0, 0.0
    for visit in range(w.items):
        w.served[visit] = 0
    for window in range(w.windows):
        while True:
            soonest, chosen = INFINITY, -1
            for visit in range(w.window_begins[window], w.window_begins[window + 1]):
                start = max(end + w.distance[here, w.visit_stop[visit]], w.opens[window])
                if (
                    (start < soonest)
                    & (w.served[visit] == 0)
                    & _is_in_time(w, window, visit, start)
                ):
                    soonest, chosen = start, visit
            if chosen < 0:
                break
            cost += w.travel_weight * w.distance[here, w.visit_stop[chosen]] - w.visit_prize[chosen]
            here, end, w.served[chosen] = w.visit_stop[chosen], soonest + w.visit_hours[chosen], 1
            _write_label(w, label, chosen, end, cost)
            label = w.labels
            _keep(w)


@hot
def _is_dominated(w: Record, seen: int, visit: int, end: float, cost: float) -> bool:
    """If not, the next label enters the table, and those that it dominates end."""
    slot = ((seen * 67 + visit) * 0x1E3779B97F4A7C15 >> 40) & w.slots - 1
    other = head = w.label_slots[slot]
    while other:
        if (w.label_seen[other] == seen) & (w.label_links[other, _VISIT] == visit):
            old = w.label_numbers[other]
            if (old[_END] <= end + _ROUNDING) & (old[_COST] <= cost + _ROUNDING):
                return True
            ended = (end <= old[_END] + _ROUNDING) & (cost <= old[_COST] + _ROUNDING)
            old[_COST] = INFINITY if ended else old[_COST]
        other = w.label_links[other, _NEXT]
    w.label_links[w.labels, _NEXT], w.label_slots[slot] = head, w.labels
    return False


@hot
def _list_next_visits(w: Record, label: int, window: int, seen: int) -> int:
    """Write the visits that may follow a label, and their starts; return how many."""
    free, last = w.label_numbers[label, _END], w.label_links[label, _VISIT]
    here, count = w.label_links[label, _STOP], 0
    # The compiler drops its tests for negative indices if it can see that there are none.
    for visit in range(max(w.window_begins[window], 0), w.window_begins[window + 1]):
        stop = w.visit_stop[visit]
        new, stays = ~seen >> stop & 1, (seen != 0) & (stop == here) & (visit > last)
        allowed = (w.first_of_type[visit] & (new | stays)) | (stays & (visit == last + 1))
        start = max(free + w.distance[here, stop], w.opens[window])
        # Without a branch, since the processor could not predict it.
        w.next_visit[count], w.next_start[count] = visit, start
        count += allowed & _is_in_time(w, window, visit, start)
    return count


@hot
def _extend(w: Record, label: int, window: int, seen: int, unseen: float) -> None:
    """By each visit of the window that may come next."""
    spent, here = w.label_numbers[label, _COST], w.label_links[label, _STOP]
    for n in range(_list_next_visits(w, label, window, seen)):
        visit, start = w.next_visit[n], w.next_start[n]
        stop = w.visit_stop[visit]
        new = ~seen >> stop & 1
        end, home = start + w.visit_hours[visit], w.distance[stop, 0]
        cost = spent + w.travel_weight * w.distance[here, stop] - w.visit_prize[visit]
        left = unseen - (w.visit_prize[visit] + w.prize_after[visit]) * new
        more = prize_left(w, window, visit, end, left + w.prize_after[visit])
        hope = min(more + w.later_prize[window + 1], prize_in_shift(w, end + home))
        if cost + w.travel_weight * home - hope >= w.best - TOLERANCE:
            continue
        own = seen | 1 << stop if more > 0 else _CLOSED
        if not _is_dominated(w, own, visit, end, cost):
            _write_label(w, label, visit, end, cost)
            w.label_seen[w.labels], w.label_numbers[w.labels, _UNSEEN] = own, left
            _keep(w)


@hot
def _is_too_far(w: Record, label: int, window: int, seen: int, unseen: float) -> bool:
    """In the last window: whether some stop is too dear both to visit and to leave out."""
    here, most = w.label_links[label, _STOP], 0.0
    home = w.travel_weight * w.distance[here, 0]
    for visit in range(max(w.window_begins[window], 0), w.items):
        stop = w.visit_stop[visit]
        way = w.travel_weight * (w.distance[here, stop] + w.distance[stop, 0])
        most = max(most, min(way, home + w.visit_prize[visit]) * (~seen >> stop & 1))
    left = unseen + w.prize_after[w.label_links[label, _VISIT]] * (seen != 0)
    return bool(w.label_numbers[label, _COST] + most - left >= w.best - _ROUNDING)


@hot
def _going_on(w: Record, window: int, count: int) -> int:
    """Of so many in `label_list`, keep those that may begin a best route; return how many."""
    # A label that ends by this time can be at any later visit when its window opens.
    early = w.opens[w.item_window[w.by_window[w.window_begins[window + 1]]]] - w.farthest
    idlest, least, kept = 0, INFINITY, 0
    for n in range(count):
        label = w.label_list[n]
        if (w.label_numbers[label, _END] <= early) & (w.label_numbers[label, _COST] < least):
            idlest, least = label, w.label_numbers[label, _COST]
    ways = w.distance[w.label_links[idlest, _STOP]]
    for n in range(count):
        label = w.label_list[kept] = w.label_list[n]
        to_beat = least + w.travel_weight * ways[w.label_links[label, _STOP]]
        to_beat = min(to_beat, w.best + w.later_prize[window + 1])
        kept += (label == idlest) | (w.label_numbers[label, _COST] < to_beat)
    return kept


@inner
def _search_window(w: Record, window: int, entering: int) -> int:
    """Extend the first `entering` of `label_list`. Put there those that go on, and count them."""
    first, visits = w.labels, w.window_begins[window + 1] - w.window_begins[window]
    w.slots = min(8 << min(visits, 20), LABEL_SLOTS)
    for slot in range(w.slots):
        w.label_slots[slot] = 0
    # New labels join the end of the queue.
    turn, is_last = 0, w.window_begins[window + 1] == w.items
    while turn < entering + w.labels - first:
        if w.labels + visits >= LABELS:
            w.status = STUCK
            return 0
        if turn < entering:
            label, seen, unseen = w.label_list[turn], 0, w.window_prize[window]
        else:
            label = w.label_list[turn] = first + turn - entering
            seen, unseen = w.label_seen[label], w.label_numbers[label, _UNSEEN]
        is_open = (seen != _CLOSED) & (w.label_numbers[label, _COST] < INFINITY)
        if is_open and not (is_last and _is_too_far(w, label, window, seen, unseen)):
            _extend(w, label, window, seen, unseen)
        turn += 1
    return 0 if is_last else _going_on(w, window, turn)


@inner
def _write_route(w: Record) -> None:
    for item in range(w.items):
        w.served[item] = 0
    label = w.best_label
    w.travel, w.best = w.distance[w.label_links[label, _STOP], 0], w.total_prize
    w.back = w.label_numbers[label, _END] + w.travel
    while label:
        links = w.label_links[label]
        item = w.by_window[links[_VISIT]]
        w.served[item], w.item_start[item] = 1, w.label_numbers[label, _END] - w.item_hours[item]
        w.travel += w.distance[w.label_links[links[_PARENT], _STOP], links[_STOP]]
        w.best -= w.item_prize[item]
        label = links[_PARENT]
    over = w.back - w.regular
    w.best += w.travel_cost * w.travel + w.overtime_cost * over * (over > TOLERANCE)


@inner
def _set_labels(w: Record, known: float) -> None:
    """Beat a solution of the `known` cost, if there is one. End as STUCK past the limit."""
    w.travel_weight = max(w.travel_cost, _LEAST_TRAVEL_COST)
    # Label 0 stands at the depot, and is never written.
    w.labels, w.best_label, w.label_list[0] = 1, 0, 0
    w.status, w.best = OK, min(known - w.total_prize, 0.0)
    if known == INFINITY:
        _go_greedily(w)
    entering = 1
    for window in range(w.windows):
        if w.window_begins[window] < w.window_begins[window + 1] and w.status == OK:
            entering = _search_window(w, window, entering)
    w.best = known
    if w.best_label or known == INFINITY:
        _write_route(w)


@hot
def _is_narrow(w: Record) -> bool:
    """Whether every window has so few stops that label setting is the quicker method."""
    narrow = True
    for window in range(w.windows):
        stops = 0
        for visit in range(w.window_begins[window], w.window_begins[window + 1]):
            stops += w.prize_after[visit] == 0
        narrow &= stops <= w.most_labelled[window]
    return narrow


def _search(w: Record) -> None:
    """Try the method that suits the day, and if that gets stuck, the other one."""
    sort_visits(w)
    bound_prizes(w)
    narrow = _is_narrow(w)
    if narrow:
        _set_labels(w, INFINITY)
    if not narrow or w.status == STUCK:
        w.status = OK
        if not w.wide:
            call_back(w, WIDE)
        if w.status == OK:
            call_address(w.wide, w)
        if w.status == STUCK and not narrow:
            _set_labels(w, w.best)
    if w.status == STUCK:
        w.status, w.limit = OK, TOO_MANY_LABELS
        w.proven = max(w.proven, w.total_prize - min(w.later_prize[0], prize_in_shift(w, 0.0)))


@cache
def most_labelled(fitting: int) -> tuple[int, int]:
    """Return the most stops for label setting in a window that so many visits fit into.

    The first number is for exact routes, and the second for rough ones.
    """
    labels = [sum(k * math.comb(n, k) for k in range(fitting + 1)) for n in range(MAX_STOPS + 1)]
    exact, rough = (bisect(labels, most) - 1 for most in _WORTHWHILE[fitting > _FEW_VISITS])
    return exact, rough


@cache
def _compiled() -> Any:
    return compile_callback(_search, WORKSPACE)


def labels_address() -> int:
    return int(_compiled().address)
