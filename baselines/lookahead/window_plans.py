"""One nurse's plans under windows, with a value of each window's coming days.

The value has linear terms for each window, and hinges for each *span*: a window, two neighbours, or
the whole day. A visit that runs late takes its time from the next window, so spans matter.
"""

import math
from typing import NamedTuple

import numpy as np

from hrsp_gym.features import window_outlook as o
from hrsp_gym.instances import Instance
from hrsp_gym.process.observation import clear, copy_values
from hrsp_gym.routing import Model
from hrsp_gym.support.arrays import Array, Record
from hrsp_gym.support.jit import hot, inner
from hrsp_gym.support.structs import stacked, with_methods
from hrsp_gym.support.sums import sum_of_products

# A window's inputs on a day: the hours of its visits, of travel within it and to it, and from the
# depot to its visits; and the variance of the first.
INPUTS = 5
HOURS, WITHIN, BETWEEN, FROM_DEPOT, VARIANCE = range(INPUTS)
_ZERO = np.float32(0)


class WindowValue(NamedTuple):
    """Each nurse's weights, stacked. They are in costs, and discounted."""

    linear: Array  # (INPUTS, S, days)
    spans: Array  # (spans, 2) the first window of each, and the one after its last
    levels: Array  # (hinges, spans·days) the hours at which a hinge begins
    deviations: Array  # (hinges,) how many standard deviations it adds to the hours
    hinges: Array  # (hinges, spans·days)

    @property
    def input_shape(self) -> tuple[int, ...]:
        return self.linear.shape[1:]

    def new_plans(self, agency: Instance, x: Array, count: int) -> "WindowPlans":
        """As for a `DayValue`."""
        nurses, _, windows, days = self.linear.shape
        return WindowPlans(
            self,
            stacked([o.new_patients(agency, x, days)] * nurses),
            np.empty((nurses, count + 1, o.SUMS, windows, days), np.float32),
            np.empty(self.linear.shape, np.float32),
            np.empty((nurses, 3, self.spans.shape[1], days), np.float32),
            np.empty((nurses, 1), np.int64),
        )


@with_methods
class WindowPlans(NamedTuple):
    """`DayPlans` describes the methods."""

    weights: WindowValue
    patients: o.Patients
    outlooks: Array  # (plans + 1, SUMS, S, days); the last is for trials
    inputs: Array  # (INPUTS, S, days) of the plan that was valued last
    scratch: Array  # (3, spans, days)
    listed: Array  # (1,) the morning's number of patients

    @hot
    def lay_out(self, model: Model, x: Array) -> None:
        self.listed[0] = o.build(model, self.patients, x, self.outlooks[0])

    @hot
    def pose_today(self, w: Record, model: Model) -> None:
        o.pose_today(w, model, self.patients.rows[: self.listed[0]])

    @hot
    def copy_plan(self, source: int, target: int) -> None:
        copy_values(self.outlooks[source].reshape(-1), self.outlooks[target].reshape(-1))

    @inner
    def list_as_patients(self, model: Model, bookings: Array) -> int:
        """Put them after the morning's patients, and return the place of the last."""
        place = self.listed[0] - 1
        for n in range(len(bookings)):
            place, (window, wait, kind, region) = place + 1, bookings[n]
            o.write_patient(model, self.patients, place, window, wait, kind, region, 0)
        o.write_pull(model, self.patients, place, bookings[-1, 3])
        return int(place)

    @hot
    def book_last(self, model: Model, plan: int, bookings: Array) -> None:
        place = self.list_as_patients(model, bookings)
        o.add_patient(model, self.patients, place, self.outlooks[plan])

    @inner
    def revalue(self, rules: Record, plan: int, first: int, step: int) -> None:
        """A plan keeps nothing of its value."""

    @inner
    def value(self, plan: int) -> float:
        outlook, inputs, weights = self.outlooks[plan], self.inputs, self.weights
        o.write_travel(outlook, inputs[WITHIN], inputs[BETWEEN])
        for row, source in ((HOURS, o.LOAD), (FROM_DEPOT, o.DEPOT), (VARIANCE, o.VARIANCE)):
            copy_values(outlook[source].reshape(-1), inputs[row].reshape(-1))
        clear(self.scratch.reshape(-1))
        for span in range(len(weights.spans)):
            busy, variance = self.scratch[0, span], self.scratch[1, span]
            for s in range(weights.spans[span, 0], weights.spans[span, 1]):
                hours, within, between = inputs[HOURS, s], inputs[WITHIN, s], inputs[BETWEEN, s]
                for day in range(len(busy)):
                    busy[day] += hours[day] + within[day] + between[day]
                    variance[day] += inputs[VARIANCE, s, day]
        busy, spread = self.scratch[0].reshape(-1), self.scratch[1].reshape(-1)
        over = self.scratch[2].reshape(-1)
        for n in range(len(spread)):
            spread[n] = math.sqrt(spread[n])
        found = float(sum_of_products((weights.linear.reshape(-1), inputs.reshape(-1))))
        for hinge in range(len(weights.deviations)):
            levels, deviations = weights.levels[hinge], weights.deviations[hinge]
            for n in range(len(over)):
                over[n] = max(busy[n] + deviations * spread[n] - levels[n], _ZERO)
            found += sum_of_products((weights.hinges[hinge], over))
        return found

    @inner
    def value_choices(
        self, model: Model, plan: int, bookings: Array, allowed: Array, out: Array
    ) -> None:
        _, _, kind, region = bookings[-1]
        place, trial = self.list_as_patients(model, bookings), len(self.outlooks) - 1
        for wait in range(model.rules[0].wait_target[kind]):
            o.write_patient(model, self.patients, place, 0, wait, kind, region, 0)
            for window in range(len(allowed)):
                if allowed[window]:
                    self.patients.rows[place, o.WINDOW] = window
                    self.copy_plan(plan, trial)
                    o.add_patient(model, self.patients, place, self.outlooks[trial])
                    out[wait, window] = self.value(trial)

    @hot
    def score(
        self, booked: float, booking: float, value: float, today: float, choice: int
    ) -> float:
        return booked + booking + value + today if choice else booked + today + value

    @hot
    def write_plan(self, rules: Record, plan: int, out: Array) -> None:
        self.value(plan)
        copy_values(self.inputs.reshape(-1), out.reshape(-1))
