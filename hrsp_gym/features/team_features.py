"""The compact features of each nurse's choices for each of a team's referrals."""

from functools import lru_cache

import numpy as np

from ..instances import Instance
from ..process.observation import list_referrals
from ..process.staff import Staff, model_at
from ..routing import OK
from ..support.arrays import Array
from ..support.jit import kernel
from .compact import CHOICE_FEATURES, describe_choices, describe_days
from .forecast import summary_of
from .outlook import Forecast, build, cost_today
from .shares import everyone, own_problem, shares_of
from .team_forecast import forecast_at, stacked_forecasts
from .workload import hour_price

# After those of one nurse: her load, shift and wage; and that wage if she has no patient yet.
NURSE_FEATURES = 4


@lru_cache(maxsize=64)
def team_constants(team: Instance) -> tuple[Forecast, Array, Array]:
    """The stacked forecast, (M, 3) facts about each nurse, and the mean of their summaries."""
    shares, price = shares_of(team, everyone(team)), hour_price(team)
    own = [own_problem(team, shares, m) for m in everyone(team)]
    shifts = np.array([one.shift.longest_hours for one in own])
    wages = np.array([nurse.employment_cost for nurse in team.nurses]) / (price * shifts)
    facts = np.column_stack([2 * shares.load - 2, (shifts - 9) / 2, 4 * wages]).clip(-10, 10)
    summary = np.mean([summary_of(one) for one in own], axis=0)
    return stacked_forecasts(own, [price] * len(own)), facts, summary


@kernel
def write_team_features(
    space: Array,
    staff: Staff,
    forecasts: Forecast,
    price: float,
    facts: Array,
    outlook: Array,
    today: Array,
    rows: Array,
    own: Array,
    x: Array,
    y: Array,
    days: Array,
    choices: Array,
) -> int:
    """Fill `days` and `choices` (B, rows, 1 + nurses·W, ·), which start at 0. `own` is scratch.

    `days` and the choice to reject are means over the nurses who cover the referrals shown.
    """
    w, width = space[0], len(own) - 1
    for i in range(len(x)):
        count, asked = min(list_referrals(y[i], rows), choices.shape[1]), 0
        for m in range(len(staff.rules)):
            wanted = count == 0 and m == 0
            for n in range(count):
                wanted |= staff.cells[rows[n, 0], rows[n, 1], m, 0] >= 0
            if not wanted:
                continue
            model, forecast, asked = model_at(staff, m), forecast_at(forecasts, m), asked + 1
            listed = build(model, forecast, x[i, m], outlook, today)
            describe_days(model.rules[0], outlook, days[i], 1 / asked)
            idle = True
            for patients in x[i, m].reshape(-1) if facts[m, 2] else x[i, m].reshape(-1)[:0]:
                idle &= patients == 0
            before = cost_today(w, model, today, listed)
            spare = model.rules[0].longest - w.total_hours - w.travel
            for n in range(count):
                kind, region = staff.cells[rows[n, 0], rows[n, 1], m]
                if kind < 0 or w.status != OK:
                    continue
                today[listed, 0], today[listed, 1], today[listed, 2] = kind, region, 1
                insertion = cost_today(w, model, today, listed + 1) - before
                describe_choices(
                    model, forecast, price, outlook, spare, insertion, today[listed], own
                )
                rows[n, 2] += 1
                for f in range(CHOICE_FEATURES):
                    choices[i, n, 0, f] += (own[0, f] - choices[i, n, 0, f]) / rows[n, 2]
                for day in range(1, model.rules[0].wait_target[kind] + 1):
                    out = choices[i, n, m * width + day]
                    for f in range(CHOICE_FEATURES):
                        out[f] = own[day, f]
                    for f in range(3):
                        out[CHOICE_FEATURES + f] = facts[m, f]
                    out[CHOICE_FEATURES + 3] = facts[m, 2] * idle
            if w.status != OK:
                return int(w.status)
        for n in range(count):
            choices[i, n, 0, 0] = choices[i, n, 0, 1] = 1.0
    return OK
