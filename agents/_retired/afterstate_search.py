"""The beam search's plans as afterstates, each scored by its learned cost."""

from typing import NamedTuple

import numpy as np

from hrsp_gym.baselines.lookahead.beam import CHOICE, PARENT, Beam, offer, search_day
from hrsp_gym.process.observation import clear, copy_values
from hrsp_gym.process.occupied import Occupied
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.jit import hot, kernel
from hrsp_gym.support.limits import MAX_WINDOWS
from hrsp_gym.support.structs import part_of, with_methods

from . import afterstate_calendar as c
from .afterstate_calendar import CHANCE, DAYS, ONE, Layout, Weights, day_cost, layout_at


class Offers(NamedTuple):
    """What each service type may get."""

    rejection: Array  # (K,) its cost
    days: Array  # (K,) the wait-time target
    windows: Array  # (K, S) whether it allows each; S is 1 without windows
    width: int  # W: choice s·W + t books window s on day t


@hot
def _total(costs: Array, first: int, last: int) -> float:
    """Return the sum of a plan's columns from `first` up to `last`."""
    total = 0.0
    for span in range(len(costs)):
        for n in range(first, last):
            total += costs[span, n]
    return total


@with_methods
class Plans(NamedTuple):
    """A planner for `lookahead.beam`. `layouts` and `weights` are those of all spans."""

    layouts: Layout
    weights: Weights
    offers: Offers
    sums: Array  # (plans, spans, DAYS + 1, SUMS)
    costs: Array  # (plans, spans, DAYS + 2) of each day; the first span's last has the rejections
    scratch: Array  # (3, ·)
    row: Array  # (SUMS,)
    by_window: Array  # (S,)

    @hot
    def added_cost(self, plan: int, span: int, due: int, kind: int, region: int) -> float:
        """Return what a new patient would add to one span of a plan."""
        layout = layout_at(self.layouts, span)
        weights = part_of(self.weights, span)
        footprint = layout.footprints[kind, 0]
        row = self.row
        change = 0.0
        for n in range(len(footprint)):
            day = due + n * layout.patterns[kind]
            chance = footprint[n, CHANCE]
            strength = c.ZERO
            if chance == 0:
                break
            if day >= DAYS:
                day, chance = DAYS, footprint[n, c.REST] * layout.later[day - DAYS]
            else:
                strength = footprint[n, c.STRENGTH]
            copy_values(self.sums[plan, span, day], row)
            c.add_visit(layout, row, kind, region, chance, strength, ONE)
            change += day_cost(weights, day, row, self.scratch) - self.costs[plan, span, day]
            if day == DAYS:
                break
        return change

    @hot
    def rank_choices(self, beam: Beam, plan: int, n: int, kept: int) -> int:
        kind, region, _ = beam.rows[n]
        offers = self.offers
        spans = self.layouts.windows
        total = _total(self.costs[plan], 0, DAYS + 2)
        kept = offer(beam.ranking, kept, total + offers.rejection[kind], plan, 0, 0.0)
        for due in range(offers.days[kind]):
            clear(self.by_window)
            for span in range(len(spans)):
                change = self.added_cost(plan, span, due, kind, region)
                for window in range(spans[span, 0], spans[span, 1]):
                    self.by_window[window] += change
            for window in range(offers.windows.shape[1]):
                if offers.windows[kind, window]:
                    score = total + self.by_window[window]
                    choice = window * offers.width + due + 1
                    kept = offer(beam.ranking, kept, score, plan, choice, 0.0)
        return kept

    @hot
    def extend(self, beam: Beam, place: int, plan: int, n: int) -> None:
        parent = int(beam.ranking[place, PARENT])
        choice = int(beam.ranking[place, CHOICE])
        kind, region, _ = beam.rows[n]
        window, due = divmod(choice - 1, self.offers.width)
        copy_values(self.sums[parent].reshape(-1), self.sums[plan].reshape(-1))
        copy_values(self.costs[parent].reshape(-1), self.costs[plan].reshape(-1))
        if choice == 0:
            self.costs[plan, 0, DAYS + 1] += self.offers.rejection[kind]
        for span in range(len(self.layouts.windows)):
            layout = layout_at(self.layouts, span)
            sums = self.sums[plan, span]
            if not c.has_window(layout, window):
                continue
            c.add_patients(layout, sums, due, kind, region, 0, ONE)
            footprint = layout.footprints[kind, 0]
            weights = part_of(self.weights, span)
            for visit in range(len(footprint)):
                day = min(due + visit * layout.patterns[kind], DAYS)
                self.costs[plan, span, day] = day_cost(weights, day, sums[day], self.scratch)
                if day == DAYS or footprint[visit, CHANCE] == 0:
                    break


def new_plans(layouts: Layout, weights: Weights, offers: Offers, width: int) -> Plans:
    shape = 1 + 2 * width, len(layouts.windows)
    sums = np.empty((*shape, DAYS + 1, c.SUMS), np.float32)
    costs = np.zeros((*shape, DAYS + 2))
    scratch = np.empty((3, max(c.ANCHORS, c.UNITS)), np.float32)
    row = np.empty(c.SUMS, np.float32)
    return Plans(layouts, weights, offers, sums, costs, scratch, row, np.empty(MAX_WINDOWS))


@kernel
def search(plans: Plans, beam: Beam, y: Array, booked: Occupied, actions: Array) -> None:
    """Write each agency's best plan into `actions`."""
    cells, starts = booked
    for i in range(len(y)):
        for span in range(len(plans.layouts.windows)):
            weights = part_of(plans.weights, span)
            sums = plans.sums[0, span]
            c.lay_out(layout_at(plans.layouts, span), cells[starts[i] : starts[i + 1]], sums)
            for day in range(DAYS + 1):
                plans.costs[0, span, day] = day_cost(weights, day, sums[day], plans.scratch)
        plan = search_day(plans, beam, y[i], 0)
        copy_values(beam.chosen[plan], actions[i])
