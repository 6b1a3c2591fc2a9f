"""The process itself, for a batch of agencies. Every environment and planner runs on this.

It follows the paper's section on the model:

    state        `Batch`    the booked patients x, and the new referrals y
    action       `decide`   reject a referral (r), or book its first visit (n)
    cost         `serve`    diversions z, overtime u and travel q, at least cost
    transition   `advance`  a visit is the last or books the next; new referrals arrive
"""

from typing import NamedTuple

from ..routing import (
    DONE,
    DUE,
    REGION,
    TOLERANCE,
    TOTAL,
    TYPE,
    Model,
    serve_patients,
)
from ..support.arrays import Array, Record
from ..support.jit import hot, inlined, kernel
from .draws import draw_total, mix, pick, uniform

# Columns of `Batch.clock`, and rows of the costs.
KEY, DAY, PATIENTS, REFERRALS, DECIDED = range(5)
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


@inlined
def serve(w: Record, model: Model, batch: Batch, i: int, diversions: Array, costs: Array) -> None:
    """Divert z, route the rest, and charge the hours of diversion, overtime u and travel q."""
    rules, patients = model.rules[0], batch.patients[i, : batch.clock[i, PATIENTS]]
    served, diverted = serve_patients(w, model, patients, batch.log[i : i + 1], diversions)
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
