"""A team's day, one referral after another: each nurse quotes, and the cheapest quote wins."""

from hrsp_gym.process.observation import list_referrals
from hrsp_gym.process.staff import Staff, model_at
from hrsp_gym.routing import INFINITY, OK, TOLERANCE, Model
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.jit import inlined, inner, kernel

from ..myopic.calendar import Calendar, book, fill, visit_cost


@inlined
def _calendar_at(all_: Calendar, m: int) -> Calendar:
    length, stops, route, detour, visited, discount, planned, overflow = all_
    return Calendar(
        length[m], stops[m], route[m], detour[m], visited[m], discount[m], planned[m], overflow[m]
    )


@inner
def _quote(
    model: Model, calendar: Calendar, prices: Array, caution: Array, own: Array, below: float
) -> tuple[float, int]:
    """Her least cost and its day; day 0 if none is less than `below`. Ties go to the earlier."""
    rules, kind, region, choice = model.rules[0], int(own[0]), int(own[1]), 0
    weight, ramp = caution
    for wait in range(rules.wait_target[kind]):
        cost, ahead = prices[wait + 1, kind, region], wait
        for _ in range(calendar.planned[kind]):
            if cost >= below - TOLERANCE:
                break
            visit = visit_cost(rules, model.travel, calendar, ahead, kind, region)
            if ahead and visit < calendar.overflow[kind] and ramp > 0:
                used = (
                    calendar.length[ahead]
                    + rules.visit_hours[kind]
                    + calendar.detour[ahead, region]
                )
                visit += (calendar.overflow[kind] - visit) * max(
                    1 - (rules.longest - used) / ramp, 0
                ) ** 2
            cost += calendar.discount[ahead] * visit * (weight if ahead else 1.0)
            ahead += rules.care_pattern[kind]
        if cost < below - TOLERANCE:
            below, choice = cost, wait + 1
    return below, choice


@kernel
def decide(
    space: Array,
    staff: Staff,
    calendars: Calendar,
    prices: Array,
    caution: Array,
    employed: Array,
    distance: Array,
    rows: Array,
    x: Array,
    y: Array,
    actions: Array,
) -> int:
    """Referrals go by rising `distance` (L,). Ties go to rejection, then to the first nurse.

    A quote is her `prices` (M, choices, K, L) for the booking, plus what the visits add to her
    calendar: today's in full, and the later ones times a weight. A later visit that leaves less
    than a ramp of hours spare pays a share of its diversion. `caution` has the weight and the ramp.
    """
    w = space[0]
    for i in range(len(y)):
        count = list_referrals(y[i], rows)
        for m in range(len(employed) if count else 0):
            if employed[m]:
                fill(w, model_at(staff, m), _calendar_at(calendars, m), x[i, m])
                if w.status != OK:
                    return int(w.status)
        for _ in range(count):
            nearest, n = INFINITY, 0
            for row in range(count):
                if not rows[row, 2] and distance[rows[row, 1]] < nearest:
                    nearest, n = distance[rows[row, 1]], row
            cells, least, winner, day = staff.cells[rows[n, 0], rows[n, 1]], INFINITY, 0, 0
            rows[n, 2] = 1
            for m in range(len(employed)):
                if employed[m] and cells[m, 0] >= 0:
                    model, calendar = model_at(staff, m), _calendar_at(calendars, m)
                    least = min(least, model.rules[0].rejection_cost[cells[m, 0]])
                    least, choice = _quote(model, calendar, prices[m], caution, cells[m], least)
                    winner, day = (m, choice) if choice else (winner, day)
            if day:
                model, own = model_at(staff, winner), cells[winner]
                calendar = _calendar_at(calendars, winner)
                book(model.rules[0], model.travel, calendar, day - 1, int(own[0]), int(own[1]))
                actions[i, n] = winner * staff.days + day
    return OK
