"""A nurse's plans with their costs: shaped bookings, today's exact route, and the coming days."""

from typing import Any, NamedTuple

from hrsp_gym.process.staff import Staff, model_at
from hrsp_gym.routing import OK, Model, add_promised, solve_promised
from hrsp_gym.support.arrays import Array, Record
from hrsp_gym.support.jit import hot, inlined, inner, kernel
from hrsp_gym.support.structs import part_of, with_methods

from .beam import CHOICE, PARENT, SCORE, TODAY, Beam, offer, search_day

# Columns of a plan's costs: the shaped cost of its choices, and that of today's route.
BOOKED, ROUTED = range(2)
# Columns of the scores: a nurse's part of the best plan; the chosen plan's value, and its cost of
# today; and in an auction, the sum of the next best quotes for what she wins.
BEST, CHOSEN, CHOSEN_TODAY, RIVALS = range(4)
# Routes' costs are exact to within less than this.
_ROUNDING = 1e-6


class Accounts(NamedTuple):
    """One nurse's prices, and her scratch memory."""

    hour_price: float
    booking_cost: Array  # (K, 1 + W) shaped at that price, for her own types
    allowed: Array  # (K, S) the windows of each
    local: Array  # (K, L, 2) her indices for the agency's type and region
    offset: int  # the agency's choice is her own plus this
    costs: Array  # (plans, 2)
    bookings: Array  # (N + 1, 4) window, wait, type and region
    values: Array  # (W, S)


class Found(NamedTuple):
    """What a search writes for a batch. All but the actions are for training, and may be empty."""

    actions: Array  # (B, N)
    scores: Array  # (B, M, 4)
    inputs: Array  # (B, M, ...) what the value reads of the chosen plan
    mornings: Array  # the same before any referral is decided


@with_methods
class Planner(NamedTuple):
    """One nurse's. `chosen` is always an agency's action, of which she reads her own part."""

    w: Record
    model: Model
    plans: Any  # `DayPlans` or `WindowPlans`
    accounts: Accounts
    rows: Array  # the referrals

    @inner
    def list_bookings(self, chosen: Array) -> int:
        """Write her bookings to the accounts, in the order of the referrals; return how many."""
        accounts, count = self.accounts, 0
        for n in range(len(chosen)):
            if 0 < chosen[n] - accounts.offset <= accounts.values.size:
                self.put_booking(count, n, chosen[n])
                count += 1
        return count

    @hot
    def put_booking(self, place: int, n: int, choice: int) -> None:
        row, accounts = self.accounts.bookings[place], self.accounts
        row[0], row[1] = divmod(choice - accounts.offset - 1, len(accounts.values))
        row[2], row[3] = accounts.local[self.rows[n, 0], self.rows[n, 1]]

    @inner
    def cost_today(self, chosen: Array) -> float:
        """Return today's exact cost, less the worth of the work done. It lists the bookings."""
        w, count = self.w, self.list_bookings(chosen)
        if w.status != OK:
            return 0.0
        self.plans.pose_today(w, self.model)
        for n in range(count):
            window, wait, kind, region = self.accounts.bookings[n]
            if wait == 0:
                add_promised(w, self.model.rules[0], window, kind, region)
        solve_promised(w, self.model)
        return float(w.best - self.accounts.hour_price * w.total_hours)

    @hot
    def value_morning(self, nothing: Array) -> None:
        """Finish plan 0, once it is laid out. `nothing` is an action that books nobody."""
        self.plans.revalue(self.model.rules[0], 0, 1, 1)
        self.accounts.costs[0, BOOKED], self.accounts.costs[0, ROUTED] = (
            0.0,
            self.cost_today(nothing),
        )

    @hot
    def total(self, plan: int) -> float:
        costs = self.accounts.costs[plan]
        return float(costs[BOOKED] + costs[ROUTED] + self.plans.value(plan))

    @hot
    def weigh_choices(self, plan: int, chosen: Array, n: int) -> int:
        """Write the accounts' `values` for referral n after a plan, and return her type for it."""
        accounts, count = self.accounts, self.list_bookings(chosen)
        self.put_booking(count, n, accounts.offset + 1)
        kind, bookings = accounts.bookings[count, 2], accounts.bookings[: count + 1]
        self.plans.value_choices(
            self.model, plan, bookings, accounts.allowed[kind], accounts.values
        )
        return int(kind)

    @hot
    def rank_choices(self, beam: Beam, plan: int, n: int, kept: int) -> int:
        plans, accounts, chosen, ranking = (
            self.plans,
            self.accounts,
            beam.chosen[plan],
            beam.ranking,
        )
        rules, (booked, before) = self.model.rules[0], accounts.costs[plan]
        rejecting = plans.score(booked, 0.0, plans.value(plan), before, 0)
        kept, kind = (
            offer(ranking, kept, rejecting, plan, 0, before),
            self.weigh_choices(plan, chosen, n),
        )
        for wait in range(rules.wait_target[kind]):
            for window in range(accounts.allowed.shape[1]):
                if not accounts.allowed[kind, window]:
                    continue
                booking, value = (
                    accounts.booking_cost[kind, wait + 1],
                    accounts.values[wait, window],
                )
                choice, today = window * len(accounts.values) + wait + 1, before
                if wait == 0:
                    # One more visit never makes today cheaper, so many choices need no route.
                    today -= accounts.hour_price * rules.visit_hours[kind] + _ROUNDING
                    least = booked + booking + value + today
                    if kept == len(ranking) - 1 and least >= ranking[kept - 1, SCORE]:
                        continue
                    chosen[n] = choice
                    today, chosen[n] = self.cost_today(chosen), 0
                score = plans.score(booked, booking, value, today, choice)
                kept = offer(ranking, kept, score, plan, choice, today)
        return kept

    @hot
    def extend(self, beam: Beam, place: int, plan: int, n: int) -> None:
        parent, choice = int(beam.ranking[place, PARENT]), int(beam.ranking[place, CHOICE])
        rules, accounts, costs = self.model.rules[0], self.accounts, self.accounts.costs
        self.plans.copy_plan(parent, plan)
        costs[plan, BOOKED], costs[plan, ROUTED] = costs[parent, BOOKED], beam.ranking[place, TODAY]
        if choice:
            count = self.list_bookings(beam.chosen[parent])
            self.put_booking(count, n, choice)
            _, wait, kind, _ = accounts.bookings[count]
            costs[plan, BOOKED] += accounts.booking_cost[kind, wait + 1]
            self.plans.book_last(self.model, plan, accounts.bookings[: count + 1])
            self.plans.revalue(rules, plan, wait, rules.care_pattern[kind])

    @hot
    def record(self, plan: int, found: Found, i: int, m: int) -> None:
        """Write what training needs of the chosen plan, as nurse m of agency i."""
        scores, rules = found.scores[i, m], self.model.rules[0]
        scores[CHOSEN], scores[CHOSEN_TODAY] = (
            self.plans.value(plan),
            self.accounts.costs[plan, ROUTED],
        )
        self.plans.write_plan(rules, plan, found.inputs[i, m])
        self.plans.write_plan(rules, 0, found.mornings[i, m])


class Planners(NamedTuple):
    """All nurses', stacked."""

    staff: Staff
    plans: Any
    accounts: Accounts


@inlined
def planner_at(w: Record, planners: Planners, rows: Array, m: int) -> Planner:
    staff, plans, accounts = planners
    return Planner(w, model_at(staff, m), part_of(plans, m), part_of(accounts, m), rows)


@kernel
def search_alone(
    space: Array, planners: Planners, beam: Beam, x: Array, y: Array, ranks: Array, found: Found
) -> int:
    """Choose a lone nurse's plan of rank `ranks[i]`. Training explores with ranks above 0."""
    planner = planner_at(space[0], planners, beam.rows, 0)
    planner.w.status = OK
    for i in range(len(y)):
        planner.plans.lay_out(planner.model, x[i, 0])
        planner.value_morning(beam.chosen[0, :0])
        beam.ranking[0, SCORE] = planner.total(0)
        plan = search_day(planner, beam, y[i], ranks[i])
        if planner.w.status != OK:
            return int(planner.w.status)
        for n in range(found.actions.shape[1]):
            found.actions[i, n] = beam.chosen[plan, n]
        if len(found.scores):
            found.scores[i, 0, BEST] = beam.ranking[0, SCORE]
            planner.record(plan, found, i, 0)
    return OK
