"""What the booked patients are expected to bring on each coming day.

An outlook is a (days, STATS + zones) float32 array. A row has the sums named below, and then for
each zone of `travel_estimate` the chance that no visit falls in it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..routing import Model, add_visits, begin
from ..support.arrays import Array, Record
from ..support.jit import inner
from ..support.sums import sum_of_products

# UNSEEN is the part of LOAD from patients whose first visit comes after today.
LOAD, VARIANCE, VISITS, DISTANCE, TRAVEL, UNSEEN = range(6)
STATS = 8
# Visits less likely than this are left out.
UNLIKELY = 2e-3
# The last day's load holds all later work, divided by this.
BEYOND_DAYS = 16
_ONE = np.float32(1)


class Forecast(NamedTuple):
    members: Array  # (L, zones)
    prices: Array  # (zones,)
    round_trip: Array  # (L,)
    inflow: Array  # (days, 2) hours that future referrals bring, booked earliest and latest
    booking_cost: Array  # (K, choices) the workload-shaped cost of each choice


@inner
def _power(base: float, exponent: int) -> float:
    """Not `**`, which can round differently and so change how the value agents break ties."""
    return math.exp(exponent * math.log(base)) if base > 0 else 0.0


@inner
def beyond_weight(rules: Record, days_past: int) -> float:
    """The weight in the last day's load of work that lies past it. The sum stays near one day's."""
    return _power(rules.discount, days_past) / BEYOND_DAYS


@inner
def slack_of(rules: Record, row: Array) -> float:
    return float(rules.longest - row[LOAD] - row[TRAVEL])


@inner
def added_travel(forecast: Forecast, row: Array, region: int) -> float:
    """The expected detour for a visit to the region on the day of this row."""
    return float(sum_of_products((forecast.prices, forecast.members[region], row[STATS:])))


@inner
def add_patients(
    model: Model,
    forecast: Forecast,
    outlook: Array,
    due: int,
    kind: int,
    region: int,
    done: int,
    count: int,
) -> None:
    """Work past the last day counts, discounted, towards the last day's load."""
    rules = model.rules[0]
    members = forecast.members[region]
    last = len(outlook) - 1
    hours = rules.visit_hours[kind]
    unseen = done == 0 and due > 0
    for visit in range(done, model.survival.shape[1]):
        chance = model.survival[kind, visit] / model.survival[kind, done]
        if not chance >= UNLIKELY:
            break
        ahead = due + (visit - done) * rules.care_pattern[kind]
        if ahead >= last:
            outlook[last, LOAD] += count * chance * hours * beyond_weight(rules, ahead - last)
            continue
        row = outlook[ahead]
        empty = outlook[ahead, STATS:]
        anyone = np.float32(chance if count == 1 else 1 - _power(1 - chance, count))
        row[LOAD] += count * chance * hours
        row[VARIANCE] += count * chance * (1 - chance) * hours * hours
        row[UNSEEN] += count * chance * hours * unseen
        row[VISITS] += count * chance
        row[DISTANCE] += count * chance * forecast.round_trip[region]
        row[TRAVEL] += anyone * added_travel(forecast, row, region)
        for zone in range(len(members)):
            empty[zone] *= _ONE - anyone * members[zone]


@inner
def build(model: Model, forecast: Forecast, x: Array, outlook: Array, today: Array) -> int:
    """Fill the outlook, and list today's (type, region, count) in `today`; return how many."""
    for ahead in range(len(outlook)):
        row = outlook[ahead]
        for column in range(len(row)):
            row[column] = column >= STATS
    listed = 0
    for due in range(x.shape[0]):
        for kind in range(x.shape[1]):
            depth = x.shape[3] if due < model.rules[0].care_pattern[kind] else 1
            for region in range(x.shape[2]):
                cohorts = x[due, kind, region]
                total = 0
                for done in range(depth):
                    total += cohorts[done]
                if total <= 0:
                    continue
                for done in range(depth):
                    if cohorts[done] > 0:
                        add_patients(
                            model, forecast, outlook, due, kind, region, done, int(cohorts[done])
                        )
                if due == 0:
                    today[listed, 0] = kind
                    today[listed, 1] = region
                    today[listed, 2] = total
                    listed += 1
    return listed


@inner
def pose_today(w: Record, model: Model, today: Array) -> None:
    """Begin a day's routing problem with the visits that `build` has listed."""
    rules = model.rules[0]
    begin(w, rules)
    for n in range(len(today)):
        kind = today[n, 0]
        add_visits(w, rules, kind, today[n, 1], rules.diversion_cost[kind], today[n, 2])
