"""The process itself, for a batch of agencies. Every environment and planner runs on this.

It follows the paper's section on the model:

    state        `Batch`    the booked patients x, and the new referrals y
    action       `decide`   reject a referral (r), or book its first visit (n)
    cost         `serve`    diversions z, overtime u and travel q, at least cost
    transition   `advance`  a visit is the last or books the next; new referrals arrive

Referrals are the agency's, and follow its `Model`. Patients are a nurse's, in her own types and
regions. With C = M·S calendars, window s of nurse m in agency i has row i·C + m·S + s.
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
    routing_gap,
    serve_patients,
    serve_promised,
)
from ..support.arrays import Array, Record
from ..support.jit import hot, inlined, kernel
from .arrivals import Arrivals, draw_cell, draw_count
from .draws import draw_total, mix, uniform
from .staff import Staff, model_at

# Columns of `Batch.clock`, where calendar c counts its own in PATIENTS + c; and rows of the costs.
KEY, DAY, REFERRALS, DECIDED, PATIENTS = range(5)
COST, REJECTED, DIVERTED, OVERTIME, TRAVEL, TOUR, GAP, PARTS = range(8)


class Batch(NamedTuple):
    clock: Array  # (B, 4 + C) int64
    patients: Array  # (B·C, capacity, 5) int16; TOTAL is hidden from policies, DUE 0 is today
    referrals: Array  # (B, N, 3) int16, sorted by type and region
    log: Array  # (B·C, K, L, 2) int32 visits served and diverted on the last day; or empty
    bills: Array  # (B·M, PARTS) each nurse's part of that day's costs; or empty


@hot
def _draw_referrals(model: Model, arrivals: Arrivals, batch: Batch, i: int) -> None:
    key = mix(batch.clock[i, KEY], batch.clock[i, DAY])
    rows = batch.referrals[i]
    count = draw_count(arrivals, uniform(key, 0))
    for n in range(count):
        kind, region = draw_cell(arrivals, uniform(key, 2 * n + 1))
        at = n
        while at > 0 and (rows[at - 1, TYPE], rows[at - 1, REGION]) > (kind, region):
            for column in range(3):
                rows[at, column] = rows[at - 1, column]
            at -= 1
        rows[at, TYPE] = kind
        rows[at, REGION] = region
        rows[at, TOTAL] = draw_total(model.survival[kind], 0, uniform(key, 2 * n + 2))
    batch.clock[i, REFERRALS] = count
    batch.clock[i, DECIDED] = 0


@kernel
def start(model: Model, staff: Staff, batch: Batch, i: int, arrivals: bool) -> None:
    """Draw the totals that are still 0 or, if negative, known to exceed their size; and, if
    asked, today's referrals."""
    key = mix(~batch.clock[i, KEY], batch.clock[i, DAY])
    counter = 0
    for calendar in range(staff.cells.shape[2]):
        for n in range(batch.clock[i, PATIENTS + calendar]):
            row = batch.patients[i * staff.cells.shape[2] + calendar, n]
            if row[TOTAL] == 0:
                survival = staff.survival[calendar // staff.windows, row[TYPE]]
                row[TOTAL] = draw_total(survival, int(row[DONE]), uniform(key, counter))
            counter += 2
    if arrivals:
        _draw_referrals(model, staff.arrivals, batch, i)
    for n in range(batch.clock[i, REFERRALS]):
        row = batch.referrals[i, n]
        if row[TOTAL] <= 0:
            survival = model.survival[row[TYPE]]
            row[TOTAL] = draw_total(survival, -int(row[TOTAL]), uniform(key, 2 * n + 1))


@hot
def calendar_of(staff: Staff, referral: Array, choice: int) -> int:
    """Return the calendar that gets the referral; -1 if it is rejected, or the choice is masked."""
    calendar = (choice - 1) // staff.days if choice > staff.days else 0
    takes = staff.cells[referral[TYPE], referral[REGION], calendar, 0] >= 0
    return calendar if choice > 0 and takes else -1


@hot
def decide(rules: Record, staff: Staff, batch: Batch, i: int, choice: int, costs: Array) -> None:
    """Reject the next referral (0), or book its first visit on day t of calendar c (c·W + t)."""
    referral = batch.referrals[i, batch.clock[i, DECIDED]]
    kind = referral[TYPE]
    c = calendar_of(staff, referral, choice)
    batch.clock[i, DECIDED] += 1
    if c < 0:
        costs[COST, i] += rules.rejection_cost[kind]
        costs[REJECTED, i] += rules.mean_visits[kind] * rules.visit_hours[kind]
        return
    patient = batch.patients[i * staff.cells.shape[2] + c, batch.clock[i, PATIENTS + c]]
    nurse_cell = staff.cells[kind, referral[REGION], c]
    patient[TYPE] = nurse_cell[0]
    patient[REGION] = nurse_cell[1]
    patient[TOTAL] = referral[TOTAL]
    patient[DONE] = 0
    patient[DUE] = min(choice - c * staff.days, rules.wait_target[kind]) - 1
    batch.clock[i, PATIENTS + c] += 1


@hot
def take_back(staff: Staff, batch: Batch, i: int, choice: int) -> None:
    """Undo the last `decide`, which had this choice."""
    batch.clock[i, DECIDED] -= 1
    calendar = calendar_of(staff, batch.referrals[i, batch.clock[i, DECIDED]], choice)
    if calendar >= 0:
        batch.clock[i, PATIENTS + calendar] -= 1


@inlined
def serve(
    w: Record, staff: Staff, batch: Batch, i: int, m: int, diversions: Array, costs: Array
) -> None:
    """Divert z, route the rest of nurse m's day, and charge diversion, overtime, travel and wage.

    Waiting for a window is free, but it can lead to overtime.
    """
    model = model_at(staff, m)
    windows = staff.windows
    nurse = i * len(staff.rules) + m
    rules = model.rules[0]
    counts = batch.clock[i, PATIENTS + m * windows :][:windows]
    patients = batch.patients[nurse * windows :]
    log = batch.log[nurse * windows :][:windows]
    if rules.timed:
        served, diverted = serve_promised(w, model, patients, counts, log)
        back = w.back
        booked = 0
        for count in counts:
            booked += count
    else:
        served, diverted = serve_patients(w, model, patients[0, : counts[0]], log, diversions)
        back = served + w.travel
        booked = counts[0]
    overtime = min(back, rules.longest) - rules.regular if back > rules.regular + TOLERANCE else 0.0
    working = overtime * rules.overtime_cost + w.travel * rules.travel_cost
    cost = diverted * rules.diversion_weight + working + staff.wages[m] * (booked > 0)
    parts = (cost, 0.0, diverted, overtime, w.travel, served + w.travel, routing_gap(w))
    for part in range(PARTS):
        costs[part, i] += parts[part]
        if len(batch.bills):
            batch.bills[nurse, part] = parts[part]


@kernel
def advance(model: Model, staff: Staff, batch: Batch, i: int) -> None:
    """Move to the next morning: discharges, follow-up visits and new referrals."""
    for m in range(len(staff.rules)):
        pattern = staff.rules[m].care_pattern
        for calendar in range(m * staff.windows, (m + 1) * staff.windows):
            rows = batch.patients[i * staff.cells.shape[2] + calendar]
            kept = 0
            for n in range(batch.clock[i, PATIENTS + calendar]):
                kind = rows[n, TYPE]
                region = rows[n, REGION]
                total = rows[n, TOTAL]
                today = rows[n, DUE] == 0
                done = rows[n, DONE] + today
                due = (pattern[kind] if today else rows[n, DUE]) - 1
                rows[kept, TYPE] = kind
                rows[kept, REGION] = region
                rows[kept, TOTAL] = total
                rows[kept, DONE] = done
                rows[kept, DUE] = due
                kept += done < total
            batch.clock[i, PATIENTS + calendar] = kept
    batch.clock[i, DAY] += 1
    _draw_referrals(model, staff.arrivals, batch, i)
