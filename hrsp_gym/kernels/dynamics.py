"""The process itself, for a batch of agencies. Every environment and planner runs on this.

A day has three steps: `decide` each referral, `serve` today's visits, and `advance`.
"""

from typing import NamedTuple

from ..arrays import Array, Record
from . import day
from .draws import draw_total, mix, pick, uniform
from .jit import hot, inlined, inner, kernel
from .model import Model
from .one_type import best_regions
from .workspace import OK, TOLERANCE

# Columns of `Batch.clock`, of `Batch.patients` and `Batch.referrals`, and rows of the costs.
KEY, DAY, PATIENTS, REFERRALS, DECIDED = range(5)
TYPE, REGION, TOTAL, DONE, DUE = range(5)
COST, REJECTED, DIVERTED, OVERTIME, TRAVEL, TOUR = range(6)


class Batch(NamedTuple):
    clock: Array  # (B, 5) int64
    patients: Array  # (B, capacity, 5) int16; TOTAL is hidden from policies, DUE is 0 for today
    referrals: Array  # (B, N, 3) int16, sorted by type and region
    log: Array  # (B, K, L, 2) int32 visits served and diverted on the last day; or empty


@hot
def _draw_referrals(model: Model, batch: Batch, i: int) -> None:
    key, rows = mix(batch.clock[i, KEY], batch.clock[i, DAY]), batch.referrals[i]
    count = pick(model.count_cdf, uniform(key, 0))
    for n in range(count):
        kind, region = divmod(pick(model.cell_cdf, uniform(key, 2 * n + 1)), model.rules[0].regions)
        at = n
        while at > 0 and (rows[at - 1, TYPE], rows[at - 1, REGION]) > (kind, region):
            for column in range(3):
                rows[at, column] = rows[at - 1, column]
            at -= 1
        rows[at, TYPE], rows[at, REGION] = kind, region
        rows[at, TOTAL] = draw_total(model.survival[kind], 0, uniform(key, 2 * n + 2))
    batch.clock[i, REFERRALS], batch.clock[i, DECIDED] = count, 0


@kernel
def start(model: Model, batch: Batch, i: int, arrivals: bool) -> None:
    """Draw the totals that are still 0 or, if negative, known to exceed their size; and, if
    asked, today's referrals."""
    key = mix(~batch.clock[i, KEY], batch.clock[i, DAY])
    for n in range(batch.clock[i, PATIENTS]):
        row = batch.patients[i, n]
        if row[TOTAL] == 0:
            row[TOTAL] = draw_total(model.survival[row[TYPE]], int(row[DONE]), uniform(key, 2 * n))
    if arrivals:
        _draw_referrals(model, batch, i)
    for n in range(batch.clock[i, REFERRALS]):
        row = batch.referrals[i, n]
        if row[TOTAL] <= 0:
            survival = model.survival[row[TYPE]]
            row[TOTAL] = draw_total(survival, -int(row[TOTAL]), uniform(key, 2 * n + 1))


@hot
def decide(rules: Record, batch: Batch, i: int, choice: int, costs: Array) -> None:
    """Reject the next referral (0), or book its first visit on day `choice`."""
    referral = batch.referrals[i, batch.clock[i, DECIDED]]
    kind = referral[TYPE]
    batch.clock[i, DECIDED] += 1
    if choice == 0:
        costs[COST, i] += rules.rejection_cost[kind]
        costs[REJECTED, i] += rules.mean_visits[kind] * rules.visit_hours[kind]
        return
    patient = batch.patients[i, batch.clock[i, PATIENTS]]
    patient[TYPE], patient[REGION], patient[TOTAL] = kind, referral[REGION], referral[TOTAL]
    patient[DONE], patient[DUE] = 0, min(choice, rules.wait_target[kind]) - 1
    batch.clock[i, PATIENTS] += 1


@inner
def _pose_today(w: Record, rules: Record, batch: Batch, i: int, diversions: Array) -> float:
    """Pose today's visits less those that the agent diverts, and return the hours of those."""
    day.begin(w, rules)
    logged, chosen, diverted = len(batch.log) > 0, len(diversions) > 0, 0.0
    if logged:
        for kind in range(rules.types):
            for region in range(rules.regions):
                batch.log[i, kind, region, 0] = batch.log[i, kind, region, 1] = 0
    for n in range(batch.clock[i, PATIENTS]):
        if batch.patients[i, n, DUE] == 0:
            kind, region = int(batch.patients[i, n, TYPE]), int(batch.patients[i, n, REGION])
            if chosen and batch.log[i, kind, region, 1] < diversions[kind * rules.regions + region]:
                batch.log[i, kind, region, 1] += 1
                diverted += rules.visit_hours[kind]
            else:
                day.add_visits(w, rules, kind, region, rules.diversion_cost[kind], 1)
    return diverted


@inlined
def _route(w: Record, model: Model, batch: Batch, i: int, diversions: Array) -> tuple[float, float]:
    """The hours served and diverted. Travel is left in `w.travel`."""
    served, diverted, fits = 0.0, _pose_today(w, model.rules[0], batch, i, diversions), False
    if len(diversions) and w.status == OK and w.total_hours <= w.longest + TOLERANCE:
        day.serve_all(w, day.shortest_tour(w, model, day.all_stops(w)))
        fits = w.total_hours + w.travel <= w.longest + TOLERANCE
    if not fits:
        day.solve(w, model)
    for item in range(w.items if w.status == OK else 0):
        left = w.item_count[item] - w.served[item]
        diverted += left * w.item_hours[item]
        served += w.served[item] * w.item_hours[item]
        if len(batch.log):
            entry = batch.log[i, w.item_type[item], w.region[w.item_stop[item]] - 1]
            entry[0] = w.served[item]
            entry[1] += left
    return served, diverted


@hot
def _route_one_type(
    w: Record, rules: Record, table: Array, batch: Batch, i: int
) -> tuple[float, float]:
    """As `_route`, or negative hours if the day is too large for this solver."""
    for region in range(rules.regions):
        w.visits_in[region] = 0
    regions = total = 0
    for n in range(batch.clock[i, PATIENTS]):
        region, due = int(batch.patients[i, n, REGION]), int(batch.patients[i, n, DUE] == 0)
        w.visits_in[region] += due
        regions |= due << region
        total += due
    kept = best_regions(w, rules, table, regions, total)
    if kept < 0:
        return -1.0, -1.0
    w.status, w.travel = OK, table[kept] * rules.travel_grain
    room, served = rules.fitting[table[kept]], 0
    for region in range(rules.regions):
        made = min(w.visits_in[region] * (kept >> region & 1), room - served)
        served += made
        if len(batch.log):
            batch.log[i, 0, region, 0], batch.log[i, 0, region, 1] = (
                made,
                w.visits_in[region] - made,
            )
    return served * rules.visit_hours[0], (total - served) * rules.visit_hours[0]


@inlined
def serve(w: Record, model: Model, batch: Batch, i: int, diversions: Array, costs: Array) -> None:
    """Route today at least cost. With the agent's `diversions`, the rest is served if it fits."""
    rules, served, diverted = model.rules[0], -1.0, -1.0
    if rules.one_type and len(diversions) == 0:
        served, diverted = _route_one_type(w, rules, model.table, batch, i)
    if served < 0:
        served, diverted = _route(w, model, batch, i, diversions)
    tour = served + w.travel
    overtime = min(tour, rules.longest) - rules.regular if tour > rules.regular + TOLERANCE else 0.0
    costs[DIVERTED, i], costs[OVERTIME, i] = diverted, overtime
    costs[TRAVEL, i], costs[TOUR, i] = w.travel, tour
    working = overtime * rules.overtime_cost + w.travel * rules.travel_cost
    costs[COST, i] += diverted * rules.diversion_weight + working


@kernel
def advance(model: Model, batch: Batch, i: int) -> None:
    """Move to the next morning: discharges, follow-up visits and new referrals."""
    rows, kept = batch.patients[i], 0
    for n in range(batch.clock[i, PATIENTS]):
        kind, total, today = rows[n, TYPE], rows[n, TOTAL], rows[n, DUE] == 0
        done = rows[n, DONE] + today
        due = (model.rules[0].care_pattern[kind] if today else rows[n, DUE]) - 1
        rows[kept, TYPE], rows[kept, REGION], rows[kept, TOTAL] = kind, rows[n, REGION], total
        rows[kept, DONE], rows[kept, DUE] = done, due
        kept += done < total
    batch.clock[i, PATIENTS] = kept
    batch.clock[i, DAY] += 1
    _draw_referrals(model, batch, i)
