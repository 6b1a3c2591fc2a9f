"""Beam search over a day's referrals, scored by a value of the coming days.

In `Tables`, each coming day passes through hinges of its own, whose results are pooled and then
summed, beside a small head. A *plan* is an outlook with some referrals booked. A booking changes
only the days of its visits, so each plan keeps every day's share of the pooled vector, and a choice
is scored from the changes.
"""

import math
from typing import NamedTuple

import numpy as np

from hrsp_gym.features.outlook import (
    DISTANCE,
    LOAD,
    TRAVEL,
    UNLIKELY,
    UNSEEN,
    VARIANCE,
    VISITS,
    Forecast,
    add_patients,
    added_travel,
    beyond_weight,
    build,
    cost_today,
    slack_of,
)
from hrsp_gym.process.observation import clear, list_referrals
from hrsp_gym.routing import INFINITY, OK, Model
from hrsp_gym.support.arrays import Array, Record
from hrsp_gym.support.jit import inner, kernel
from hrsp_gym.support.sums import sum_of_products

INPUTS = 6
BIAS, POOL = INPUTS, INPUTS + 1
_ZERO = np.float32(0)


class Tables(NamedTuple):
    days: Array  # (days, INPUTS + 2, units) input weights, bias, and weight in the pool
    head: Array  # (units + 2, units) hidden weights, bias, output weights
    scales: Array  # cost of one unit of output, price of an hour, mean visit hours, mean round trip


class Beam(NamedTuple):
    """Two generations of `width` plans, and the candidates for the next."""

    outlook: Array  # (2·width, days, ·)
    shares: Array  # (2·width, days + 1, units); the last row is their sum
    costs: Array  # (2·width, 2) shaped cost of the choices so far, exact cost of today
    chosen: Array  # (2·width, N)
    best: Array  # (width + 1, 4) score, parent, choice, cost of today
    scratch: Array  # (4, units) float32
    rows: Array  # (N, 3) the referrals
    today: Array  # see `outlook.build`


@inner
def write_inputs(rules: Record, tables: Tables, stats: Array, out: Array) -> None:
    out[0] = max(slack_of(rules, stats), -8.0) / 2
    out[1] = 2 * math.sqrt(max(stats[VARIANCE], 0.0)) - 1
    out[2] = stats[TRAVEL] - 1
    out[3] = stats[VISITS] * tables.scales[2] - stats[LOAD]
    out[4] = (stats[DISTANCE] - stats[VISITS] * tables.scales[3]) / 2
    out[5] = stats[UNSEEN]


@inner
def _share(weights: Array, inputs: Array, old: Array, pool: Array, out: Array) -> None:
    """Write a day's share to `out`, and replace `old` by it in `pool`."""
    a, b, c, d, e, f = inputs[0], inputs[1], inputs[2], inputs[3], inputs[4], inputs[5]
    for u in range(len(out)):
        total = a * weights[0, u] + b * weights[1, u] + c * weights[2, u]
        total += d * weights[3, u] + e * weights[4, u] + weights[BIAS, u]
        out[u] = max(total + f * weights[5, u], _ZERO) * weights[POOL, u]
    for u in range(len(out)):
        pool[u] += out[u] - old[u]


@inner
def value_of(tables: Tables, pool: Array) -> float:
    head, units, total = tables.head, len(pool), _ZERO
    for v in range(units):
        hidden = head[units, v] + sum_of_products((head[v], pool))
        total += max(hidden, _ZERO) * head[units + 1, v] + pool[v]
    return float(total * tables.scales[0])


@inner
def _copy(source: Array, target: Array) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@inner
def copy_plan(beam: Beam, source: int, target: int) -> None:
    _copy(beam.outlook[source].reshape(-1), beam.outlook[target].reshape(-1))
    _copy(beam.shares[source].reshape(-1), beam.shares[target].reshape(-1))


@inner
def refresh(rules: Record, tables: Tables, beam: Beam, plan: int, first: int, step: int) -> None:
    """Bring the shares of the days first, first + step, ... and of the last day up to date."""
    last, shares, inputs, share = (
        len(tables.days) - 1,
        beam.shares[plan],
        beam.scratch[0],
        beam.scratch[1],
    )
    for ahead in range(first, last + step, step):
        day = min(ahead, last)
        if day > 0:
            write_inputs(rules, tables, beam.outlook[plan, day], inputs)
            _share(tables.days[day], inputs, shares[day], shares[last + 1], share)
            _copy(share, shares[day])


@inner
def value_if_booked(
    model: Model,
    forecast: Forecast,
    tables: Tables,
    beam: Beam,
    plan: int,
    wait: int,
    kind: int,
    region: int,
) -> float:
    rules, last, outlook, shares = (
        model.rules[0],
        len(tables.days) - 1,
        beam.outlook[plan],
        beam.shares[plan],
    )
    inputs, share, pool, stats = beam.scratch[0], beam.scratch[1], beam.scratch[2], beam.scratch[3]
    hours, beyond = rules.visit_hours[kind], 0.0
    _copy(shares[last + 1], pool)
    for visit in range(model.survival.shape[1]):
        chance, day = model.survival[kind, visit], wait + visit * rules.care_pattern[kind]
        if chance < UNLIKELY:
            break
        if day >= last:
            beyond += chance * hours * beyond_weight(rules, day - last)
        elif day > 0:
            row = outlook[day]
            stats[LOAD], stats[VISITS] = row[LOAD] + chance * hours, row[VISITS] + chance
            stats[VARIANCE] = row[VARIANCE] + chance * (1 - chance) * hours * hours
            stats[UNSEEN] = row[UNSEEN] + chance * hours * (wait > 0)
            stats[DISTANCE] = row[DISTANCE] + chance * forecast.round_trip[region]
            stats[TRAVEL] = row[TRAVEL] + chance * added_travel(forecast, row, region)
            write_inputs(rules, tables, stats, inputs)
            _share(tables.days[day], inputs, shares[day], pool, share)
    if beyond > 0:
        _copy(outlook[last, :INPUTS], stats)
        stats[LOAD] += beyond
        write_inputs(rules, tables, stats, inputs)
        _share(tables.days[last], inputs, shares[last], pool, share)
    return value_of(tables, pool)


@inner
def _today(
    w: Record, model: Model, tables: Tables, beam: Beam, plan: int, listed: int, count: int
) -> float:
    """Today's exact cost under a plan, less the worth of the work done."""
    for n in range(count):
        if beam.chosen[plan, n] == 1:
            beam.today[listed, 0], beam.today[listed, 1] = beam.rows[n, 0], beam.rows[n, 1]
            beam.today[listed, 2] = 1
            listed += 1
    return float(cost_today(w, model, beam.today, listed) - tables.scales[1] * w.total_hours)


@inner
def _rank(best: Array, kept: int, score: float, parent: int, choice: int, today: float) -> int:
    """Insert a candidate into the sorted list, whose last row is overflow; return its length."""
    place = kept
    while place > 0 and best[place - 1, 0] > score:
        _copy(best[place - 1], best[place])
        place -= 1
    best[place, 0], best[place, 1], best[place, 2], best[place, 3] = score, parent, choice, today
    return min(kept + 1, len(best) - 1)


@inner
def _next_referral(forecast: Forecast, rows: Array, count: int) -> int:
    """The nearest one not yet decided, which is the likeliest to be accepted."""
    nearest, n = INFINITY, 0
    for row in range(count):
        if not rows[row, 2] and forecast.round_trip[rows[row, 1]] < nearest:
            nearest, n = forecast.round_trip[rows[row, 1]], row
    rows[n, 2] = 1
    return n


@kernel
def search(
    space: Array,
    model: Model,
    forecast: Forecast,
    tables: Tables,
    beam: Beam,
    x: Array,
    y: Array,
    ranks: Array,
    actions: Array,
    scores: Array,
    inputs: Array,
) -> int:
    """Choose the plan of rank `ranks[i]`; training explores with ranks above 0.

    `scores[i]` gets the best plan's shaped cost plus value, and the chosen plan's value.
    `inputs[i]`, unless the array is empty, gets the network's inputs for the chosen plan.
    """
    w, rules, width, days = space[0], model.rules[0], len(beam.best) - 1, len(tables.days)
    for i in range(len(y)):
        count = list_referrals(y[i], beam.rows)
        listed = build(model, forecast, x[i], beam.outlook[0], beam.today)
        clear(beam.shares[0].reshape(-1))
        for n in range(count):
            beam.chosen[0, n] = 0
        refresh(rules, tables, beam, 0, 1, 1)
        beam.costs[0, 0], beam.costs[0, 1] = 0.0, _today(w, model, tables, beam, 0, listed, count)
        beam.best[0, 0] = beam.costs[0, 1] + value_of(tables, beam.shares[0, days])
        first, alive = 0, 1
        for step in range(count):
            n, kept = _next_referral(forecast, beam.rows, count), 0
            kind, region = beam.rows[n, 0], beam.rows[n, 1]
            for plan in range(first, first + alive):
                for choice in range(rules.wait_target[kind] + 1):
                    beam.chosen[plan, n], today = choice, beam.costs[plan, 1]
                    if choice == 1 and w.status == OK:
                        today = _today(w, model, tables, beam, plan, listed, count)
                    if choice == 0:
                        score = value_of(tables, beam.shares[plan, days])
                    else:
                        score = value_if_booked(
                            model, forecast, tables, beam, plan, choice - 1, kind, region
                        )
                        score += forecast.booking_cost[kind, choice]
                    kept = _rank(
                        beam.best, kept, score + beam.costs[plan, 0] + today, plan, choice, today
                    )
            first, alive = width - first, kept
            for rank in range(kept):
                if step == count - 1 and rank != min(ranks[i], kept - 1):
                    continue
                parent, choice, plan = (
                    int(beam.best[rank, 1]),
                    int(beam.best[rank, 2]),
                    first + rank,
                )
                copy_plan(beam, parent, plan)
                _copy(beam.chosen[parent, :count], beam.chosen[plan])
                beam.chosen[plan, n] = choice
                beam.costs[plan, 0], beam.costs[plan, 1] = beam.costs[parent, 0], beam.best[rank, 3]
                if choice > 0:
                    beam.costs[plan, 0] += forecast.booking_cost[kind, choice]
                    add_patients(
                        model, forecast, beam.outlook[plan], choice - 1, kind, region, 0, 1
                    )
                    refresh(rules, tables, beam, plan, choice - 1, rules.care_pattern[kind])
        if w.status != OK:
            return int(w.status)
        plan = first + min(ranks[i], alive - 1)
        _copy(beam.chosen[plan, :count], actions[i])
        scores[i, 0], scores[i, 1] = beam.best[0, 0], value_of(tables, beam.shares[plan, days])
        for day in range(days if len(inputs) else 0):
            write_inputs(rules, tables, beam.outlook[plan, day], inputs[i, day])
    return OK
