"""The calendar on which Myopic and SB plan: a route for each coming day (Appendix A)."""

from typing import Any, NamedTuple

import numpy as np

from hrsp_gym.instances import Instance
from hrsp_gym.process.spaces import choices
from hrsp_gym.process.territories import calendar_grid, own_instances, own_windows
from hrsp_gym.routing import INFINITY, TOLERANCE, Model
from hrsp_gym.support.arrays import Array, powers
from hrsp_gym.support.jit import hot, inner
from hrsp_gym.support.structs import stacked, with_methods

from .timetables import empty_timetables
from .tours import empty_tours


@with_methods
class Calendar(NamedTuple):
    """One nurse's, in her own indices. It plans each patient's mean number of visits."""

    routes: Any  # `Tours`, or with windows `Timetables`
    discount: Array  # (days,)
    planned: Array  # (K,) the mean number of visits, rounded
    overflow: Array  # (K,) the cost of a visit that does not fit
    allowed: Array  # (K, S) the windows of each type
    width: int  # W: her choice s·W + t books day t in window s

    @hot
    def visit_cost(self, model: Model, day: int, window: int, kind: int, region: int) -> float:
        cost = self.routes.insertion_cost(model, day, window, kind, region)
        return float(cost if cost < INFINITY else self.overflow[kind])

    @hot
    def best_choice(
        self, model: Model, arrival: int, kind: int, region: int, below: float
    ) -> tuple[float, int]:
        """Return the cost and the choice for a referral of day `arrival`, valued as of that day.

        The choice is -1 if none costs less than `below`. Ties go to rejection, then to the earlier
        day, then to the earlier window.
        """
        rules, best, choice = model.rules[0], below, -1
        if rules.rejection_cost[kind] < best - TOLERANCE:
            best, choice = rules.rejection_cost[kind], 0
        windows = self.routes.consider_referral()
        for wait in range(rules.wait_target[kind]):
            for window in range(windows):
                cost, ahead = 0.0 if self.allowed[kind, window] else INFINITY, wait
                for _ in range(self.planned[kind]):
                    if cost >= best - TOLERANCE:
                        break
                    visit = self.visit_cost(model, arrival + ahead, window, kind, region)
                    cost += self.discount[ahead] * visit
                    ahead += rules.care_pattern[kind]
                if cost < best - TOLERANCE:
                    best, choice = cost, window * self.width + wait + 1
        return best, choice

    @inner
    def book(self, model: Model, arrival: int, choice: int, kind: int, region: int) -> None:
        """Insert those of the planned visits that fit, of a referral of day `arrival`."""
        window, wait = divmod(choice - 1, self.width)
        for visit in range(self.planned[kind]):
            day = arrival + wait + visit * model.rules[0].care_pattern[kind]
            self.routes.insert(model, day, window, kind, region)


def new_calendars(agency: Instance, extra_days: int = 0, must_fit: bool = False) -> Calendar:
    """Return all nurses' empty calendars, stacked. With `must_fit`, none plans a diversion."""
    calendars = []
    for m, own in enumerate(own_instances(agency)):
        planned = np.floor(own.mean_visits + 0.5).astype(np.int64)
        days = extra_days + max(own.wait_target_days + own.care_pattern_days * (planned - 1))
        windows = calendar_grid(agency)[1]
        routes = empty_timetables(own, days, windows) if own.windows else empty_tours(own, days)
        discount = powers(own.costs.discount, np.arange(days))
        overflow = np.where(must_fit, np.inf, own.diversion_cost)
        allowed, width = own_windows(agency, m), choices(agency) - 1
        calendars.append(Calendar(routes, discount, planned, overflow, allowed, width))
    return stacked(calendars)  # type: ignore[no-any-return]


def writable(calendars: Calendar) -> Calendar:
    """Return a copy to plan on, since threads may share a policy."""
    return calendars._replace(routes=calendars.routes._make(map(np.copy, calendars.routes)))
