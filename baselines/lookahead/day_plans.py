"""One nurse's plans without windows, under the value of `value.py`.

A booking changes only the days of its visits, and for fine tables those that follow them. So each
plan keeps every day's share of the pooled vector, and a choice is scored from the changes.
"""

from typing import NamedTuple

import numpy as np

from hrsp_gym.features import outlook as o
from hrsp_gym.instances import Instance
from hrsp_gym.process.observation import clear, copy_values
from hrsp_gym.routing import Model
from hrsp_gym.support.arrays import Array, Record
from hrsp_gym.support.jit import hot, inner
from hrsp_gym.support.structs import with_methods

from .value import INPUTS, Tables, is_fine, value_of, write_day, write_inputs, write_share


@with_methods
class DayPlans(NamedTuple):
    """Plan 0 is the morning's. A booking is a row of window, wait, type and region."""

    forecast: o.Forecast
    tables: Tables
    outlooks: Array  # (plans, days, ·)
    shares: Array  # (plans, days + 1, units); the last row is their sum
    scratch: Array  # (4, units) float32
    today: Array  # see `outlook.build`
    listed: Array  # (1,) how many of its rows are in use

    @hot
    def lay_out(self, model: Model, x: Array) -> None:
        """Write plan 0 from the nurse's (S, T, K, L, J) patients. `revalue` must follow."""
        self.listed[0] = o.build(model, self.forecast, x[0], self.outlooks[0], self.today)
        clear(self.shares[0].reshape(-1))

    @hot
    def pose_today(self, w: Record, model: Model) -> None:
        """Begin today's routing problem with the morning's visits."""
        o.pose_today(w, model, self.today[: self.listed[0]])

    @hot
    def copy_plan(self, source: int, target: int) -> None:
        copy_values(self.outlooks[source].reshape(-1), self.outlooks[target].reshape(-1))
        copy_values(self.shares[source].reshape(-1), self.shares[target].reshape(-1))

    @hot
    def book_last(self, model: Model, plan: int, bookings: Array) -> None:
        """Add the last of the bookings to a plan that has the others. `revalue` must follow."""
        _, wait, kind, region = bookings[-1]
        o.add_patients(model, self.forecast, self.outlooks[plan], wait, kind, region, 0, 1)

    @inner
    def revalue(self, rules: Record, plan: int, first: int, step: int) -> None:
        """Bring up to date all that visits on the days first, first + step, ... have changed."""
        tables, shares, inputs, share = (
            self.tables,
            self.shares[plan],
            self.scratch[0],
            self.scratch[1],
        )
        last = len(tables.days) - 1
        for ahead in range(first, last + step, step):
            through = min(ahead + (step > 1 and is_fine(tables)), last)
            for day in range(max(min(ahead, last), 1), through + 1):
                write_day(rules, tables, self.outlooks[plan], day, inputs)
                write_share(tables.days[day], inputs, shares[day], shares[last + 1], share)
                copy_values(share, shares[day])

    @inner
    def value(self, plan: int) -> float:
        """Return the value of a plan's coming days."""
        return value_of(self.tables, self.shares[plan, len(self.tables.days)])

    @inner
    def value_choices(
        self, model: Model, plan: int, bookings: Array, allowed: Array, out: Array
    ) -> None:
        """Write the (W, S) values that the plan would have with the last of the bookings too.

        Its wait and its window are tried in turn, where the (S,) windows are `allowed`.
        """
        _, _, kind, region = bookings[-1]
        for wait in range(model.rules[0].wait_target[kind]):
            out[wait, 0] = _value_if_booked(model, self, plan, wait, kind, region)

    @hot
    def score(
        self, booked: float, booking: float, value: float, today: float, choice: int
    ) -> float:
        """Add up a candidate's parts. The order decides ties in the suite's stored episodes."""
        return value + booking + booked + today

    @hot
    def write_plan(self, rules: Record, plan: int, out: Array) -> None:
        """Write the (days, inputs) that the value reads of a plan."""
        for day in range(len(out)):
            write_day(rules, self.tables, self.outlooks[plan], day, out[day])


@inner
def _value_if_booked(
    model: Model, plans: DayPlans, plan: int, wait: int, kind: int, region: int
) -> float:
    rules, forecast, tables, scratch = model.rules[0], plans.forecast, plans.tables, plans.scratch
    last, outlook, shares = len(tables.days) - 1, plans.outlooks[plan], plans.shares[plan]
    inputs, share, pool, stats = scratch[0], scratch[1], scratch[2], scratch[3]
    hours, daily = rules.visit_hours[kind], rules.care_pattern[kind] == 1
    slack = beyond = 0.0
    copy_values(shares[last + 1], pool)
    for visit in range(model.survival.shape[1]):
        chance, day = model.survival[kind, visit], wait + visit * rules.care_pattern[kind]
        if chance < o.UNLIKELY:
            break
        if day >= last:
            beyond += chance * hours * o.beyond_weight(rules, day - last)
        elif day > 0:
            row = outlook[day]
            stats[o.LOAD], stats[o.VISITS] = row[o.LOAD] + chance * hours, row[o.VISITS] + chance
            stats[o.VARIANCE] = row[o.VARIANCE] + chance * (1 - chance) * hours * hours
            stats[o.UNSEEN] = row[o.UNSEEN] + chance * hours * (wait > 0)
            stats[o.DISTANCE] = row[o.DISTANCE] + chance * forecast.round_trip[region]
            stats[o.TRAVEL] = row[o.TRAVEL] + chance * o.added_travel(forecast, row, region)
            before = slack if daily and visit else o.slack_of(rules, outlook[day - 1])
            slack = o.slack_of(rules, stats)
            write_inputs(rules, tables, stats, before if day > 1 else slack, inputs)
            write_share(tables.days[day], inputs, shares[day], pool, share)
            # The last chance of all is 0, so there is always a next one to read.
            follows = daily and model.survival[kind, visit + 1] >= o.UNLIKELY
            if is_fine(tables) and day + 1 < last and not follows:
                write_inputs(rules, tables, outlook[day + 1], slack, inputs)
                write_share(tables.days[day + 1], inputs, shares[day + 1], pool, share)
    if beyond > 0:
        copy_values(outlook[last, :INPUTS], stats)
        stats[o.LOAD] += beyond
        write_inputs(rules, tables, stats, o.slack_of(rules, stats), inputs)
        write_share(tables.days[last], inputs, shares[last], pool, share)
    return value_of(tables, pool)


class DayValue(NamedTuple):
    """Each nurse's value of her coming days, stacked."""

    forecast: o.Forecast
    tables: Tables

    @property
    def input_shape(self) -> tuple[int, ...]:
        return self.tables.days.shape[1], self.tables.days.shape[2] - 2

    def new_plans(self, agency: Instance, x: Array, count: int) -> DayPlans:
        """Return room for so many plans of each nurse, for any agency of the batch `x`."""
        nurses, days, _, units = self.tables.days.shape
        return DayPlans(
            *self,
            np.empty((nurses, count, days, o.STATS + self.forecast.prices.shape[1]), np.float32),
            np.empty((nurses, count, days + 1, units), np.float32),
            np.empty((nurses, 4, units), np.float32),
            np.empty((nurses, x.shape[-3] * x.shape[-2], 3), np.int64),
            np.empty((nurses, 1), np.int64),
        )
