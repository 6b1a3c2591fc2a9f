"""Algorithm 1, and the diversion rule of `myopic-paper`."""

from typing import Any, NamedTuple

from hrsp_gym.process.observation import list_referrals, next_referral
from hrsp_gym.process.occupied import Occupied
from hrsp_gym.process.staff import Staff, model_at
from hrsp_gym.routing import INFINITY, OK, TOLERANCE, Model, find_route
from hrsp_gym.support.arrays import Array, Record
from hrsp_gym.support.jit import hot, kernel
from hrsp_gym.support.structs import part_of, with_methods

from .calendar import Calendar


class Request(NamedTuple):
    """A referral as one nurse is asked about it."""

    kind: int  # in her own indices
    region: int
    below: float  # the best quote so far
    cells: Array  # her booked patients
    rows: Array  # all of the day's referrals
    chosen: Array  # their choices so far
    n: int  # this one's row


@with_methods
class Insertion(NamedTuple):
    """Myopic's rule, which quotes what the planned visits add to a nurse's calendar."""

    employed: Array  # (M,) whether she quotes at all

    @hot
    def quote(self, w: Record, model: Model, calendar: Calendar, asked: Request) -> Any:
        """Return her least cost and its choice, which is above 0 only if she wants the referral."""
        return calendar.best_choice(model, 0, asked.kind, asked.region, asked.below)


@kernel
def decide(
    space: Array,
    staff: Staff,
    calendars: Calendar,
    rule: Any,
    distance: Array,
    booked: Occupied,
    y: Array,
    rows: Array,
    actions: Array,
) -> int:
    """Give each referral, by rising `distance` (L,), to the cheapest quote under a `rule`.

    The rule is stacked by nurse, with the fields and the method of `Insertion`. Ties go to
    rejection, and then to the first nurse.
    """
    w, nurses = space[0], len(staff.rules)
    w.status = OK
    for i in range(len(y)):
        count, starts = list_referrals(y[i], rows), booked.starts[i * nurses :]
        for m in range(nurses):
            if count and rule.employed[m] and w.status == OK:
                calendar, cells = part_of(calendars, m), booked.cells[starts[m] : starts[m + 1]]
                calendar.routes.fill(w, model_at(staff, m), calendar.planned, cells)
        for _ in range(count if w.status == OK else 0):
            n, least, winner, chosen = next_referral(distance, rows[:count]), INFINITY, 0, 0
            local = staff.local[rows[n, 0], rows[n, 1]]
            for m in range(nurses):
                if rule.employed[m] and local[m, 0] >= 0:
                    cells = booked.cells[starts[m] : starts[m + 1]]
                    kind, region = local[m]
                    asked = Request(kind, region, least, cells, rows[:count], actions[i], n)
                    model, calendar = model_at(staff, m), part_of(calendars, m)
                    least, choice = part_of(rule, m).quote(w, model, calendar, asked)
                    winner, chosen = (m, choice) if choice > 0 else (winner, chosen)
            actions[i, n] = winner * staff.windows * staff.days + chosen
            if chosen:
                kind, region = local[winner]
                part_of(calendars, winner).book(model_at(staff, winner), 0, chosen, kind, region)
        if w.status != OK:
            return int(w.status)
    return OK


@kernel
def trim_tours(
    space: Array, model: Model, visits: Array, totals: Array, route: Array, diverted: Array
) -> int:
    """Divert from the end of the shortest tour through all of (B, K, L) `visits` until it fits."""
    w, rules = space[0], model.rules[0]
    for i in range(len(visits)):
        stops = find_route(w, model, totals[i], route)
        if w.status != OK:
            return int(w.status)
        clock, full = 0.0, False
        for place in range(1, stops + 1):
            here = route[place]
            clock += model.travel[route[place - 1], here]
            for kind in range(rules.types):
                for _ in range(visits[i, kind, here - 1]):
                    clock += rules.visit_hours[kind]
                    full = full or clock + model.travel[here, 0] > rules.longest + TOLERANCE
                    diverted[i, kind, here - 1] += full
    return OK
