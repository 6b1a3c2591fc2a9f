"""A team's day as an auction. Each nurse quotes what a referral would add to her own value.

The best quote of all wins first. Then referrals are taken back and offered again, alone and in
pairs, which never raises the sum of the values. Each nurse has two plans: 0 is her morning's, and 1
has what she has won.
"""

from typing import Any, NamedTuple

from hrsp_gym.process.observation import clear, copy_values, list_referrals
from hrsp_gym.routing import OK, REGION, TYPE
from hrsp_gym.support.arrays import Array, Record
from hrsp_gym.support.jit import hot, inner, kernel

from .planner import BEST, BOOKED, RIVALS, ROUTED, Found, Planners, planner_at

# Columns of a quote.
_COST, _CHOICE = range(2)
# A smaller gain may be rounding.
_CLEAR_GAIN = 1e-3


class Auction(NamedTuple):
    planners: Planners
    employed: Array  # (M,) only these nurses quote
    rounds: int  # of offering again; the first leaves out the pairs
    rows: Array  # (N, 3) each referral's type and region, and the nurse with the best quote
    chosen: Array  # (N,) the action so far
    quotes: Array  # (N, M, 2) the change in cost, at most 0, and the choice or 0
    totals: Array  # (M,) the cost plus the value of each nurse's plan 1
    runner_up: Array  # (N,) the best quote but the winner's


@hot
def _holder(a: Auction, choice: int) -> int:
    """Return the nurse whom a choice books, or -1 if it rejects."""
    return int((choice - 1) // (a.planners.staff.windows * a.planners.staff.days))


@hot
def _own_type(a: Auction, n: int, m: int) -> int:
    """Return nurse m's type for referral n, or -1 if she does not cover it."""
    return int(a.planners.staff.local[a.rows[n, TYPE], a.rows[n, REGION], m, 0])


@inner
def _rebuild_plan(w: Record, a: Auction, m: int) -> float:
    """Make her plan that of the morning plus all that she has won, and return its total."""
    planner = planner_at(w, a.planners, a.rows, m)
    plans, accounts, costs = planner.plans, planner.accounts, planner.accounts.costs
    plans.copy_plan(0, 1)
    copy_values(costs[0], costs[1])
    count, today = planner.list_bookings(a.chosen), False
    for n in range(count):
        _, wait, kind, _ = accounts.bookings[n]
        plans.book_last(planner.model, 1, accounts.bookings[: n + 1])
        costs[1, BOOKED] += accounts.booking_cost[kind, wait + 1]
        today |= wait == 0
    if count:
        plans.revalue(planner.model.rules[0], 1, 1, 1)
    if today:
        costs[1, ROUTED] = planner.cost_today(a.chosen)
    return float(planner.total(1))


@inner
def _quote(w: Record, a: Auction, n: int, m: int) -> None:
    """Write her cheapest choice for a referral that nobody holds, if that beats rejecting it."""
    quote = a.quotes[n, m]
    quote[_COST] = quote[_CHOICE] = 0.0
    if _own_type(a, n, m) < 0 or not a.employed[m]:
        return
    planner = planner_at(w, a.planners, a.rows, m)
    rules, accounts, before = planner.model.rules[0], planner.accounts, planner.plans.value(1)
    kind = planner.weigh_choices(1, a.chosen, n)
    for wait in range(rules.wait_target[kind] - 1, -1, -1):
        for window in range(accounts.allowed.shape[1]):
            if not accounts.allowed[kind, window]:
                continue
            cost = accounts.values[wait, window] + (accounts.booking_cost[kind, wait + 1] - before)
            choice = accounts.offset + window * len(accounts.values) + wait + 1
            if wait == 0:
                # One more visit never makes today cheaper, so most quotes need no route.
                if cost - accounts.hour_price * rules.visit_hours[kind] >= quote[_COST]:
                    continue
                a.chosen[n] = choice
                cost += planner.cost_today(a.chosen) - accounts.costs[1, ROUTED]
                a.chosen[n] = 0
            if cost < quote[_COST]:
                quote[_COST], quote[_CHOICE] = cost, choice


@hot
def _find_lowest(a: Auction, n: int) -> None:
    """Note the nurse with the best quote, or -1, and the next best quote."""
    winner, least, a.runner_up[n] = -1, 0.0, 0.0
    for m in range(len(a.employed)):
        cost = a.quotes[n, m, _COST]
        a.runner_up[n] = min(a.runner_up[n], max(cost, least))
        if cost < least:
            winner, least = m, cost
    a.rows[n, 2] = winner


@inner
def _ask_all(w: Record, a: Auction, n: int) -> int:
    """Return the choice of the best quote for a referral that nobody holds, or 0."""
    for m in range(len(a.employed)):
        _quote(w, a, n, m)
    _find_lowest(a, n)
    return int(a.quotes[n, a.rows[n, 2], _CHOICE])


@inner
def _move(w: Record, a: Auction, n: int, choice: int) -> float:
    """Give a referral another choice, and return the change in the sum of the nurses' `totals`."""
    old, new, change = _holder(a, a.chosen[n]), _holder(a, choice), 0.0
    a.chosen[n] = choice
    for m in (old, new if new != old else -1):
        if m >= 0:
            change -= a.totals[m]
            a.totals[m] = _rebuild_plan(w, a, m)
            change += a.totals[m]
    return change


@inner
def _award(w: Record, a: Auction, count: int) -> None:
    """Again and again, the quote that gains most for each hour of care wins."""
    for n in range(count):
        _ask_all(w, a, n)
    while True:
        best, least = -1, 0.0
        for n in range(count):
            m = a.rows[n, 2]
            if a.chosen[n] == 0 and m >= 0:
                rules, kind = a.planners.staff.rules[m], _own_type(a, n, m)
                rate = a.quotes[n, m, _COST] / (rules.visit_hours[kind] * rules.mean_visits[kind])
                best, least = (n, rate) if rate < least else (best, least)
        if best < 0:
            return
        m = a.rows[best, 2]
        _move(w, a, best, int(a.quotes[best, m, _CHOICE]))
        for n in range(count):
            if a.chosen[n] == 0 and a.quotes[n, m, _CHOICE] > 0:
                _quote(w, a, n, m)
                _find_lowest(a, n)


@inner
def _offer_again(w: Record, a: Auction, count: int) -> bool:
    """Offer each referral anew, and return whether any moved."""
    moved = False
    for n in range(count):
        before = a.chosen[n]
        _move(w, a, n, 0)
        _move(w, a, n, _ask_all(w, a, n))
        moved |= a.chosen[n] != before
    return moved


@inner
def _exchange(w: Record, a: Auction, count: int) -> bool:
    """Let each referral stand back for each other that her nurse covers; return if any gained."""
    moved = False
    for n in range(count):
        for other in range(count):
            first, second = a.chosen[n], a.chosen[other]
            if first == 0 or other == n or _own_type(a, other, _holder(a, first)) < 0:
                continue
            change = _move(w, a, n, 0)
            change += _move(w, a, other, 0)
            change += _move(w, a, other, _ask_all(w, a, other))
            if a.chosen[other] != second:
                change += _move(w, a, n, _ask_all(w, a, n))
                if change < -_CLEAR_GAIN:
                    moved = True
                    continue
                _move(w, a, other, second)
            _move(w, a, n, first)
    return moved


@kernel
def auction(space: Array, a: Auction, neighbours: Any, x: Array, y: Array, found: Found) -> int:
    """Fill the actions. Training explores with those that are legal choices beforehand, and not -1.

    `neighbours` is None, or the `Neighbours` whose slack a nurse's value reads.
    """
    w, actions, nurses = space[0], found.actions, len(a.employed)
    w.status = OK
    for i in range(len(y)):
        count, recorded = list_referrals(y[i], a.rows), len(found.scores) > 0
        clear(a.chosen)
        for m in range(nurses):
            if a.employed[m]:
                planner = planner_at(w, a.planners, a.rows, m)
                planner.plans.lay_out(planner.model, x[i, m])
        if neighbours is not None:
            neighbours.shift_biases(a.planners, i)
        for m in range(nurses):
            if a.employed[m]:
                planner_at(w, a.planners, a.rows, m).value_morning(a.chosen)
                a.totals[m] = _rebuild_plan(w, a, m)
        _award(w, a, count)
        for turn in range(a.rounds):
            moved = turn == 0 or _exchange(w, a, count)
            if not _offer_again(w, a, count) and not moved:
                break
        for m in range(nurses if recorded else 0):
            found.scores[i, m, BEST] = a.totals[m] if a.employed[m] else 0.0
        for n in range(count if recorded else 0):
            if a.chosen[n]:
                found.scores[i, _holder(a, a.chosen[n]), RIVALS] += a.runner_up[n]
        for n in range(count):
            if actions[i, n] == 0 or (actions[i, n] > 0 and a.employed[_holder(a, actions[i, n])]):
                _move(w, a, n, actions[i, n])
        if w.status != OK:
            return int(w.status)
        copy_values(a.chosen, actions[i])
        for m in range(nurses if recorded else 0):
            if a.employed[m]:
                planner_at(w, a.planners, a.rows, m).record(1, found, i, m)
    return OK
