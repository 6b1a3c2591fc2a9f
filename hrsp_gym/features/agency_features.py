"""The compact features of any agency: each nurse's choices for each referral."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..instances import Instance
from ..process.observation import clear, copy_values, list_referrals
from ..process.staff import Staff, model_at, staff_of
from ..process.territories import by_calendar
from ..routing import OK, Model, add_promised, check, solve_promised, workspace
from ..support.arrays import Array, Record
from ..support.jit import inner, kernel
from . import window_outlook
from .compact import CHOICE_FEATURES, Choice, DayFeatures, clip
from .forecast import stacked_forecasts, summary_of
from .outlook import STATS
from .shares import everyone, own_problems, shares_of
from .window_features import WINDOW_FEATURES, WindowFeatures
from .workload import hour_price

# After those of one nurse: her load, shift and wage; and that wage if she has no patient yet.
NURSE_FEATURES = 4


class _Constants(NamedTuple):
    price: float  # of an hour
    booking_cost: Array  # (M, K, 1 + W)
    facts: Array  # (M, 3) the first of a nurse's features, or (1, 0) without a team


class _Written(NamedTuple):
    """The features, which start at 0, and scratch memory."""

    days: Array  # (B, DAYS_SHOWN, ·)
    choices: Array  # (B, rows, 1 + M·S·W, ·), where the spaces may have room for more of each
    windows: int  # the spaces' S
    width: int  # their W
    rows: Array  # (N, 3) each referral's type and region, and how many nurses have described her
    one: Array  # the features of one choice, without the nurse's


def choice_features(agency: Instance) -> int:
    """Return the number of columns that a choice has."""
    alone = WINDOW_FEATURES if agency.windows else CHOICE_FEATURES
    return alone + NURSE_FEATURES * bool(agency.nurses)


@lru_cache(maxsize=128)
def _constants(agency: Instance) -> tuple[_Constants, Array]:
    """Return them, and the mean of the nurses' summaries."""
    own = own_problems(agency)
    price = hour_price(agency)
    facts = np.zeros((1, 0))
    if agency.nurses:
        shifts = np.array([one.shift.longest_hours for one in own])
        load = shares_of(agency, everyone(agency)).load
        wages = staff_of(agency).wages
        columns = 2 * load - 2, (shifts - 9) / 2, 4 * (wages / (price * shifts))
        facts = np.column_stack(columns).clip(-10, 10)
    summary = np.mean([summary_of(one) for one in own], axis=0)
    return _Constants(price, stacked_forecasts(own).booking_cost, facts), summary


@inner
def _cost_today(w: Record, model: Model, nurse: Any, choice: Choice) -> float:
    nurse.pose_today(w, model)
    if choice.day == 1:
        add_promised(w, model.rules[0], choice.window, choice.kind, choice.region)
    solve_promised(w, model)
    return float(w.best)


@inner
def _describe(model: Model, known: _Constants, m: int, choice: Choice, out: Array) -> None:
    """Write the columns that need no look at the coming days."""
    kind, region, _, day = choice
    rules = model.rules[0]
    hours = rules.visit_hours[kind]
    clear(out)
    out[0] = 1.0
    out[1] = day == 0
    out[2] = day == 1
    out[3] = day / 5
    out[4] = known.booking_cost[m, kind, day] / (known.price * hours)
    out[8] = (model.travel[0, region + 1] + model.travel[region + 1, 0]) / hours
    out[9] = hours * rules.mean_visits[kind] / 4


@inner
def _write_nurse(
    w: Record, staff: Staff, known: _Constants, nurse: Any, out: _Written, i: int, m: int
) -> None:
    """Write nurse m's choices for the referrals in `out.rows`, once she is laid out."""
    model = model_at(staff, m)
    one = out.one
    rows = out.rows
    rules = model.rules[0]
    before = _cost_today(w, model, nurse, Choice(0, 0, 0, 0))
    spare = rules.longest - w.total_hours - w.travel
    for n in range(len(rows)):
        kind, region = staff.local[rows[n, 0], rows[n, 1], m]
        if kind < 0:
            continue
        nurse.consider_region(model, region)
        takes = staff.cells[rows[n, 0], rows[n, 1], m * staff.windows :]
        rows[n, 2] = rows[n, 2] + 1
        for day in range(rules.wait_target[kind] + 1):
            for window in range(staff.windows if day else 1):
                if w.status != OK or (day and takes[window, 0] < 0):
                    continue
                choice = Choice(kind, region, window, day)
                _describe(model, known, m, choice, one)
                if day == 1:
                    insertion = _cost_today(w, model, nurse, choice) - before
                    one[5] = insertion / (known.price * rules.visit_hours[kind])
                nurse.describe_choice(model, m, choice, spare, one)
                row = out.choices[i, n, (m * out.windows + window) * out.width + day if day else 0]
                for f in range(len(one)):
                    one[f] = clip(one[f])
                    # The choice to reject is the mean over the nurses who cover the referral.
                    row[f] += (one[f] - row[f]) / (1 if day else rows[n, 2])
                if day:
                    copy_values(known.facts[m], row[len(one) :])


@kernel
def _write(
    space: Array, staff: Staff, known: _Constants, nurse: Any, x: Array, y: Array, out: _Written
) -> int:
    """The days are the mean over the nurses who cover the referrals that are shown."""
    w = space[0]
    rows = out.rows
    for i in range(len(x)):
        count = min(list_referrals(y[i], rows), out.choices.shape[1])
        asked = 0
        shown = _Written(out.days, out.choices, out.windows, out.width, rows[:count], out.one)
        for m in range(len(staff.rules)):
            wanted = count == 0 and m == 0
            for n in range(count):
                wanted |= staff.local[rows[n, 0], rows[n, 1], m, 0] >= 0
            if wanted:
                asked += 1
                nurse.describe_days(model_at(staff, m), m, x[i, m], out.days[i], 1 / asked)
                _write_nurse(w, staff, known, nurse, shown, i, m)
                if w.status != OK:
                    return int(w.status)
        for n in range(count):
            out.choices[i, n, 0, 0] = out.choices[i, n, 0, 1] = 1.0
    return OK


def _describer(agency: Instance, x: Array) -> DayFeatures | WindowFeatures:
    forecasts = stacked_forecasts(own_problems(agency))
    listed = np.empty(1, np.int64)
    days = forecasts.inflow.shape[1]
    if not agency.windows:
        outlook = np.empty((days, STATS + forecasts.prices.shape[1]), np.float32)
        today = np.empty((x.shape[-3] * x.shape[-2], 3), np.int64)
        return DayFeatures(forecasts, outlook, today, listed)
    sums, travel = (
        np.empty((2, n, x.shape[2], days), np.float32) for n in (window_outlook.SUMS, 2)
    )
    patients = window_outlook.new_patients(agency, x, days)
    return WindowFeatures(window_outlook.window_hours(agency), patients, sums, travel, listed)


def write_features(
    agency: Instance, x: Array, y: Array, days: Array, choices: Array, room: tuple[int, int]
) -> Array:
    """Fill `days` and `choices`, whose spaces have `room` for S and W. Return the summary."""
    known, summary = _constants(agency)
    x = by_calendar(x, agency)
    one = np.empty(choices.shape[-1] - NURSE_FEATURES * bool(agency.nurses), np.float32)
    out = _Written(days, choices, *room, np.empty((agency.max_referrals, 3), np.int64), one)
    check(_write(workspace(), staff_of(agency), known, _describer(agency, x), x, y, out))
    if staff_of(agency).wages.any():
        idle = ~x.reshape(*x.shape[:2], -1).any(axis=2).repeat(room[0] * room[1], axis=1)
        booking = choices[:, :, 1 : 1 + idle.shape[1]]
        booking[..., -1] = booking[..., -2] * idle[:, None]
    return summary
