"""Algorithm 2: the scenario-based policy."""

from typing import NamedTuple

from hrsp_gym.process.arrivals import Arrivals, draw_cell, draw_count
from hrsp_gym.process.draws import mix, uniform
from hrsp_gym.process.observation import clear, list_referrals
from hrsp_gym.process.occupied import Occupied
from hrsp_gym.routing import INFINITY, OK, TOLERANCE, Model
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.jit import inner, kernel
from hrsp_gym.support.structs import part_of

from ..myopic.calendar import Calendar


class Ballot(NamedTuple):
    """The policy's settings, and the memory for one day's vote."""

    scenarios: int
    days: int  # that a scenario looks ahead
    threshold: int
    rows: Array  # (·, 4) each referral's type, region and day, and whether it is settled
    votes: Array  # (N, choices)


@kernel
def draw_future(arrivals: Arrivals, key: int, days: int, rows: Array, count: int) -> int:
    """Append (type, region, day) rows for the referrals of the next days; return the new count."""
    for day in range(1, days + 1):
        day_key = mix(key, day)
        for n in range(draw_count(arrivals, uniform(day_key, 0))):
            rows[count, 0], rows[count, 1] = draw_cell(arrivals, uniform(day_key, n + 1))
            rows[count, 2] = day
            count += 1
    return count


@inner
def _play(model: Model, calendar: Calendar, rows: Array, real: int, votes: Array) -> None:
    """Settle the cheapest referral again and again, until the first `real` ones have voted."""
    for n in range(len(rows)):
        rows[n, 3] = 0
    left = real
    while left > 0:
        least, chosen, choice = INFINITY, 0, 0
        for n in range(len(rows)):
            if not rows[n, 3]:
                cost, option = calendar.best_choice(
                    model, rows[n, 2], rows[n, 0], rows[n, 1], least
                )
                if option >= 0:
                    least, chosen, choice = cost, n, option
                    if least <= TOLERANCE:
                        break
        rows[chosen, 3] = 1
        if chosen < real:
            votes[chosen, choice] += 1
            left -= 1
        if choice > 0 and left > 0:
            calendar.book(model, rows[chosen, 2], choice, rows[chosen, 0], rows[chosen, 1])


@inner
def verdict(votes: Array, threshold: int, remaining: int) -> int:
    """A referral's choice, or -1 if the `remaining` scenarios could still change it."""
    accepted, top, second, choice = 0, 0, 0, 0
    for day in range(1, len(votes)):
        accepted += votes[day]
        if votes[day] > top:
            top, second, choice = votes[day], top, day
        else:
            second = max(second, votes[day])
    if accepted + remaining < threshold:
        return 0
    settled = accepted >= max(threshold, 1) and (len(votes) == 2 or top > second + remaining)
    return choice if settled or remaining == 0 else -1


@kernel
def decide(
    space: Array,
    model: Model,
    arrivals: Arrivals,
    calendars: tuple[Calendar, Calendar],
    ballot: Ballot,
    booked: Occupied,
    y: Array,
    keys: Array,
    actions: Array,
) -> int:
    """Scenarios stop early only when no further one could change any decision."""
    w, base, trial = space[0], part_of(calendars[0], 0), part_of(calendars[1], 0)
    scenarios, days, threshold, rows, votes = ballot
    for i in range(len(y)):
        real = list_referrals(y[i], rows)
        if real == 0:
            continue
        cells = booked.cells[booked.starts[i] : booked.starts[i + 1]]
        base.routes.fill(w, model, base.planned, cells)
        if w.status != OK:
            return int(w.status)
        clear(votes[:real].reshape(-1))
        for scenario in range(scenarios):
            base.routes.copy_to(model, trial.routes)
            count = draw_future(arrivals, mix(keys[i], scenario), days, rows, real)
            _play(model, trial, rows[:count], real, votes)
            undecided = False
            for n in range(real):
                last = votes.shape[1] - base.width + model.rules[0].wait_target[rows[n, 0]]
                actions[i, n] = verdict(votes[n, :last], threshold, scenarios - 1 - scenario)
                undecided |= actions[i, n] < 0
            if not undecided:
                break
    return OK
