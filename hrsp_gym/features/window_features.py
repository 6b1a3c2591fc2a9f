"""The compact features of the coming days, and of each referral's windows and days."""

import math
from typing import NamedTuple

from ..process.observation import copy_values
from ..routing import Model
from ..support.arrays import Array, Record
from ..support.jit import hot, inner
from ..support.structs import with_methods
from . import window_outlook as o
from .compact import DAYS_SHOWN, Choice, blend_day, chance_of_overflow

# Columns of a choice: 10 as without windows; then for its window, the three around it and the whole
# day: the slack on the first day, and the risks of overflow on near and on far days.
_SPANS = 10
WINDOW_FEATURES = 19
_NEAR_DAYS = 3


@with_methods
class WindowFeatures(NamedTuple):
    """Describes a nurse under windows. `DayFeatures` describes the methods."""

    hours: Array  # (M, S) what each window has room for
    patients: o.Patients
    outlooks: Array  # (2, SUMS, S, days) the morning's, and with one booking
    travel: Array  # (2, 2, S, days) of each, from `write_travel`
    listed: Array  # (1,) the morning's number of patients

    @inner
    def sums(self, plan: int, first: int, last: int, day: int) -> tuple[float, float, float]:
        """Return the load, its variance and the travel of some windows."""
        load = variance = travel = 0.0
        for window in range(first, last + 1):
            load += self.outlooks[plan, o.LOAD, window, day]
            variance += self.outlooks[plan, o.VARIANCE, window, day]
            travel += self.travel[plan, 0, window, day] + self.travel[plan, 1, window, day]
        return load, variance, travel

    @inner
    def describe_days(self, model: Model, m: int, x: Array, days: Array, weight: float) -> None:
        self.listed[0] = o.build(model, self.patients, x, self.outlooks[0])
        o.write_travel(self.outlooks[0], self.travel[0, 0], self.travel[0, 1])
        for day in range(DAYS_SHOWN):
            load, variance, travel = self.sums(0, 0, len(x) - 1, day)
            blend_day(model.rules[0], days[day], weight, load, variance, travel)

    @hot
    def pose_today(self, w: Record, model: Model) -> None:
        o.pose_today(w, model, self.patients.rows[: self.listed[0]])

    @hot
    def consider_region(self, model: Model, region: int) -> None:
        o.write_pull(model, self.patients, self.listed[0], region)

    @inner
    def describe_choice(
        self, model: Model, m: int, choice: Choice, spare: float, out: Array
    ) -> None:
        kind = choice.kind
        region = choice.region
        window = choice.window
        wait = choice.day - 1
        if wait < 0:
            return
        o.write_patient(model, self.patients, self.listed[0], window, wait, kind, region, 0)
        copy_values(self.outlooks[0].reshape(-1), self.outlooks[1].reshape(-1))
        o.add_patient(model, self.patients, self.listed[0], self.outlooks[1])
        o.write_travel(self.outlooks[1], self.travel[1, 0], self.travel[1, 1])
        chances = self.patients.chances[self.listed[0]]
        hours = model.rules[0].visit_hours[kind]
        end = self.hours.shape[1] - 1
        visits = 0.0
        for day in range(len(chances) - 1):
            visits += chances[day]
        for day in range(wait, len(chances) - 1):
            if chances[day] == 0:
                continue
            detour = self.sums(1, 0, end, day)[2] - self.sums(0, 0, end, day)[2]
            out[6] += 4 * detour / hours * (day == wait)
            out[7] += 4 * detour / hours / visits
            for span, reach in enumerate((0, 1, end)):
                first = max(window - reach, 0)
                last = min(window + reach, end)
                load, variance, travel = self.sums(1, first, last, day)
                slack = -load - travel
                column = _SPANS + 3 * span
                for other in range(first, last + 1):
                    slack += self.hours[m, other]
                risk = chance_of_overflow(slack, math.sqrt(variance + 0.1 * hours * hours))
                out[column] += slack * (day == wait)
                out[column + 1 + (day > _NEAR_DAYS)] += 4 * chances[day] / visits * risk * (day > 0)
