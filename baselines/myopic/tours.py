"""A nurse's tour on each coming day, into which planned visits are inserted."""

from typing import NamedTuple

import numpy as np

from hrsp_gym.instances import Instance
from hrsp_gym.process.observation import copy_values
from hrsp_gym.routing import INFINITY, NODES, OK, TOLERANCE, Model, find_route
from hrsp_gym.support.arrays import Array, Record
from hrsp_gym.support.jit import hot, inner
from hrsp_gym.support.limits import MAX_STOPS
from hrsp_gym.support.structs import with_methods


@hot
def cheapest_insertion(travel: Array, route: Array, stops: int, region: int) -> tuple[float, int]:
    """The least detour, and the place after which to insert; -1 if the region is on the route."""
    least, where = INFINITY, 0
    for i in range(stops + 1):
        a, b = route[i], route[i + 1]
        if a == region + 1:
            return 0.0, -1
        detour = travel[a, region + 1] + travel[region + 1, b] - travel[a, b]
        if detour < least - TOLERANCE:
            least, where = detour, i
    return (max(least, 0.0) if stops < MAX_STOPS else INFINITY), where


@with_methods
class Tours(NamedTuple):
    """The routes of a `Calendar` without windows. `Timetables` has the same methods."""

    length: Array  # (days,) hours of service and travel
    stops: Array  # (days,)
    route: Array  # (days, NODES) from the depot back to it
    detour: Array  # (days, L) cheapest insertion of a region; negative until it is needed
    visited: Array  # (days, L) scratch

    @inner
    def fill(self, w: Record, model: Model, planned: Array, cells: Array) -> None:
        """Book each patient's visits up to the planned number, at least one, and route each day."""
        rules, days = model.rules[0], len(self.length)
        for day in range(days):
            self.length[day] = 0.0
            for region in range(rules.regions):
                self.visited[day, region], self.detour[day, region] = 0, -1.0
        for n in range(len(cells)):
            due, kind, region, done, count, _ = cells[n]
            end = due + rules.care_pattern[kind] * max(planned[kind] - done, 1)
            for day in range(due, min(end, days), rules.care_pattern[kind]):
                self.length[day] += count * rules.visit_hours[kind]
                self.visited[day, region] = 1
        w.status, shortest = OK, rules.size_hours[rules.sizes - 1]
        for day in range(days):
            # A day without room for any visit needs no route.
            if w.status == OK and self.length[day] + shortest <= rules.longest + TOLERANCE:
                route = self.route[day]
                self.stops[day] = find_route(w, model, self.visited[day], route)
                for i in range(self.stops[day] + 1):
                    self.length[day] += model.travel[route[i], route[i + 1]]
                if w.stops > MAX_STOPS:
                    self.length[day] = rules.longest

    @hot
    def consider_referral(self) -> int:
        """Get ready to price another referral's visits, and return the number of windows."""
        return 1

    @hot
    def insertion_cost(self, model: Model, day: int, window: int, kind: int, region: int) -> float:
        """Return what one more visit adds to the day's cost, or INFINITY if it does not fit."""
        rules, before = model.rules[0], self.length[day]
        after = before + rules.visit_hours[kind]
        if after <= rules.longest + TOLERANCE:
            if self.detour[day, region] < 0:
                found = cheapest_insertion(model.travel, self.route[day], self.stops[day], region)
                self.detour[day, region] = found[0]
            detour = self.detour[day, region]
            if after + detour <= rules.longest + TOLERANCE:
                overtime = max(after + detour - max(before, rules.regular), 0.0)
                return float(rules.travel_cost * detour + rules.overtime_cost * overtime)
        return INFINITY

    @hot
    def insert(self, model: Model, day: int, window: int, kind: int, region: int) -> None:
        """Add one visit where it costs least, if it fits."""
        rules, route = model.rules[0], self.route[day]
        length = self.length[day] + rules.visit_hours[kind]
        if length > rules.longest + TOLERANCE:
            return
        detour, where = cheapest_insertion(model.travel, route, self.stops[day], region)
        if length + detour > rules.longest + TOLERANCE:
            return
        self.length[day] = length + detour
        if where >= 0:
            self.stops[day] += 1
            for i in range(self.stops[day], where, -1):
                route[i + 1] = route[i]
            route[where + 1] = region + 1
            for other in range(rules.regions):
                self.detour[day, other] = -1.0

    @inner
    def copy_to(self, model: Model, target: "Tours") -> None:
        """The first copy works out all detours, so that every later one has them."""
        for day in range(len(self.length)):
            route, stops, detours = self.route[day], self.stops[day], self.detour[day]
            for region in range(len(detours) if detours[0] < 0 else 0):
                detours[region] = cheapest_insertion(model.travel, route, stops, region)[0]
            target.length[day], target.stops[day] = self.length[day], stops
            copy_values(route[: stops + 2], target.route[day])
            copy_values(detours, target.detour[day])


def empty_tours(instance: Instance, days: int) -> Tours:
    route, regions = np.zeros((days, NODES), np.int64), (days, instance.area.regions)
    stops, visited = np.zeros(days, np.int64), np.zeros(regions, np.int64)
    return Tours(np.zeros(days), stops, route, np.zeros(regions), visited)
