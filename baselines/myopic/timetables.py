"""A timed route for each coming day, into which planned visits are inserted."""

from typing import NamedTuple

import numpy as np

from hrsp_gym.instances import Instance
from hrsp_gym.process.observation import copy_values
from hrsp_gym.routing import INFINITY, OK, TOLERANCE, Model, add_promised, begin, search_promised
from hrsp_gym.support.arrays import Array, Record
from hrsp_gym.support.jit import hot, inner
from hrsp_gym.support.structs import with_methods

# Columns of a route's visit. Row 0 and the row after the last visit are the depot. `_LATEST` is the
# latest start that keeps the rest in time, and `_TAIL` the work and driving from that start on.
_PLACE, _WINDOW, _HOURS, _ENDS, _LATEST, _TAIL = range(6)


@inner
def _retime(model: Model, route: Array, visits: int) -> None:
    rules, home = model.rules[0], route[visits + 1]
    for n in range(1, visits + 1):
        arrival = (
            route[n - 1, _ENDS] + model.travel[int(route[n - 1, _PLACE]), int(route[n, _PLACE])]
        )
        route[n, _ENDS] = max(arrival, rules.opens[int(route[n, _WINDOW])]) + route[n, _HOURS]
    home[_PLACE], home[_WINDOW], home[_LATEST], home[_TAIL] = 0, rules.windows, rules.longest, 0
    home[_ENDS] = route[visits, _ENDS] + model.travel[int(route[visits, _PLACE]), 0]
    for n in range(visits, 0, -1):
        busy = route[n, _HOURS] + model.travel[int(route[n, _PLACE]), int(route[n + 1, _PLACE])]
        route[n, _LATEST] = min(rules.closes[int(route[n, _WINDOW])], route[n + 1, _LATEST] - busy)
        route[n, _TAIL] = route[n + 1, _TAIL] + busy


@inner
def _cheapest(
    model: Model, route: Array, visits: int, window: int, kind: int, region: int
) -> tuple[float, int]:
    """The least cost of inserting a visit, or INFINITY, and the row after which it goes."""
    rules, travel, back = model.rules[0], model.travel, route[visits + 1, _ENDS]
    least, where = INFINITY, 0
    for n in range(visits + 1):
        if route[n + 1, _WINDOW] < window:
            continue
        a, b = int(route[n, _PLACE]), int(route[n + 1, _PLACE])
        start = max(route[n, _ENDS] + travel[a, region + 1], rules.opens[window])
        arrival = start + rules.visit_hours[kind] + travel[region + 1, b]
        if (
            start <= rules.closes[window] + TOLERANCE
            and arrival <= route[n + 1, _LATEST] + TOLERANCE
        ):
            detour = max(travel[a, region + 1] + travel[region + 1, b] - travel[a, b], 0.0)
            overtime = max(arrival + route[n + 1, _TAIL] - max(back, rules.regular), 0.0)
            cost = rules.travel_cost * detour + rules.overtime_cost * overtime
            if cost < least - TOLERANCE:
                least, where = cost, n
        if route[n + 1, _WINDOW] > window:
            break
    return least, where


@hot
def _insert(route: Array, visits: int, after: int, place: int, window: int, hours: float) -> None:
    for n in range(visits, after, -1):
        for column in (_PLACE, _WINDOW, _HOURS):
            route[n + 1, column] = route[n, column]
    new = route[after + 1]
    new[_PLACE], new[_WINDOW], new[_HOURS] = place, window, hours


@with_methods
class Timetables(NamedTuple):
    """The routes of a `Calendar` with windows. `Tours` describes the methods."""

    visits: Array  # (days,) how many
    routes: Array  # (days, ·, 6)
    costs: Array  # (days, S) of one referral's visit; negative until it is needed

    @inner
    def fill(self, w: Record, model: Model, planned: Array, cells: Array) -> None:
        """One window over the whole day is routed by insertion, and all others exactly."""
        rules = model.rules[0]
        for day in range(len(self.visits)):
            self.visits[day] = 0
            begin(w, rules)
            _retime(model, self.routes[day], 0)
            for n in range(len(cells)):
                due, kind, region, done, count, window = cells[n]
                visit, between = divmod(day - due, rules.care_pattern[kind])
                is_due = between == 0 and 0 <= visit < max(planned[kind] - done, 1)
                for _ in range(count if is_due else 0):
                    if rules.timed:
                        add_promised(w, rules, window, kind, region)
                    else:
                        self.insert(model, day, window, kind, region)
            if rules.timed:
                search_promised(w, model)
                if w.status != OK:
                    return
                self.visits[day] = _take_route(w, model, self.routes[day])

    @hot
    def consider_referral(self) -> int:
        costs = self.costs.reshape(-1)
        for n in range(len(costs)):
            costs[n] = -1.0
        return int(self.costs.shape[1])

    @hot
    def insertion_cost(self, model: Model, day: int, window: int, kind: int, region: int) -> float:
        if self.costs[day, window] < 0:
            found = _cheapest(model, self.routes[day], self.visits[day], window, kind, region)
            self.costs[day, window] = found[0]
        return float(self.costs[day, window])

    @hot
    def insert(self, model: Model, day: int, window: int, kind: int, region: int) -> None:
        route, visits = self.routes[day], self.visits[day]
        cost, where = _cheapest(model, route, visits, window, kind, region)
        if cost < INFINITY:
            _insert(route, visits, where, region + 1, window, model.rules[0].visit_hours[kind])
            self.visits[day] += 1
            _retime(model, route, visits + 1)

    @inner
    def copy_to(self, model: Model, target: "Timetables") -> None:
        for day in range(len(self.visits)):
            target.visits[day] = self.visits[day]
            rows = self.routes[day, : self.visits[day] + 2]
            copy_values(rows.reshape(-1), target.routes[day].reshape(-1))


@inner
def _take_route(w: Record, model: Model, route: Array) -> int:
    """Write the route that the exact search has found, and return its number of visits."""
    visits = 0
    for item in range(w.items):
        if w.served[item]:
            after, place = 0, w.region[w.item_stop[item]]
            for other in range(item):
                after += w.served[other] and w.item_start[other] < w.item_start[item]
            _insert(route, visits, after, place, w.item_window[item], w.item_hours[item])
            visits += 1
    _retime(model, route, visits)
    return visits


def empty_timetables(instance: Instance, days: int, windows: int) -> Timetables:
    most = int(instance.shift.longest_hours / instance.visit_hours.min() + TOLERANCE)
    routes = np.zeros((days, most + 2, 6))
    return Timetables(np.zeros(days, np.int64), routes, np.zeros((days, windows)))
