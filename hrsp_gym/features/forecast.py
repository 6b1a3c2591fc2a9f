"""An instance's constants for the outlook kernels, and a summary of it that has a fixed size."""

from functools import lru_cache

import numpy as np

from ..instances import Instance
from ..support.arrays import Array, frozen
from .compact import DAYS_SHOWN, LIMIT
from .outlook import STATS, Forecast
from .travel_estimate import travel_zones
from .workload import booking_costs, demand_hours, hour_price, remaining_visits

MAX_OUTLOOK_DAYS = 56
SUMMARY_FEATURES = 20


def visit_spread(instance: Instance) -> Array:
    """(K,) the standard deviation of a patient's number of visits."""
    second_moment = instance.survival @ (2 * np.arange(instance.survival.shape[1]) + 1)
    return np.asarray(np.sqrt(np.maximum(second_moment - instance.mean_visits**2, 0)))


def inflow_of(instance: Instance, days: int = 0) -> Array:
    """That of `Forecast`; by default for as many days as most patients' care lasts."""
    span = instance.wait_target_days + instance.care_pattern_days * (instance.survival > 0.05).sum(
        axis=1
    )
    inflow = np.zeros((days or int(np.clip(span.max(), DAYS_SHOWN + 1, MAX_OUTLOOK_DAYS)), 2))
    daily = instance.arrival_rate.sum(axis=1) * instance.visit_hours
    for k, service in enumerate(instance.services):
        for column, first in enumerate((1, service.wait_target_days)):
            slots = inflow[first :: service.care_pattern_days, column][: len(instance.survival[k])]
            slots += daily[k] * instance.survival[k, : len(slots)]
    return inflow.cumsum(axis=0)


@lru_cache(maxsize=128)
def forecast_of(instance: Instance) -> Forecast:
    members, prices = travel_zones(instance)
    trips, costs = instance.round_trip_hours.copy(), booking_costs(instance).copy()
    return Forecast(members, prices, trips, inflow_of(instance), costs)


def outlook_shape(instance: Instance) -> tuple[int, int]:
    forecast = forecast_of(instance)
    return len(forecast.inflow), STATS + len(forecast.prices)


def visit_list(instance: Instance) -> Array:
    """Room for today's (type, region, count) rows and for every referral."""
    return np.zeros((instance.arrival_rate.size + instance.max_referrals + 1, 3), np.int64)


@lru_cache(maxsize=128)
def summary_of(instance: Instance) -> Array:
    """(SUMMARY_FEATURES,) load, prices, and demand-weighted facts about types and distances."""
    costs, longest, hours = instance.costs, instance.shift.longest_hours, instance.visit_hours
    demand, price, mean = demand_hours(instance), hour_price(instance), instance.mean_visits
    share = demand / demand.sum()
    place = instance.arrival_rate.sum(axis=0) / instance.arrival_rate.sum()
    trips, visits = instance.round_trip_hours, longest / (share @ hours)
    members, prices = travel_zones(instance)
    tour = prices @ (1 - np.clip(1 - place @ members, 0, 1) ** (0.8 * visits))
    spread = visit_spread(instance) / mean
    kept = remaining_visits(instance)[0, :, 0] / mean
    values = [
        4 * np.log(demand.sum() / longest),
        np.log(np.clip(costs.diversion / price, 0.5, 250)) - 1,
        3 * price / max(costs.diversion, price) - 1,
        2 * min(costs.overtime / price, 1.5) * (instance.shift.overtime_hours > 0),
        3 * min(costs.travel / price, 0.5),
        instance.shift.overtime_hours / 2,
        (longest - 9) / 2,
        3 * (share @ hours) - 2,
        4 * np.sqrt(share @ (hours - share @ hours) ** 2),
        2 * hours[demand > 0].min() - 1,
        share @ np.log(instance.care_pattern_days) - 1,
        share @ (1 / instance.care_pattern_days),
        2 * share @ np.log(mean / 8),
        3 * share @ spread - 1,
        share @ np.minimum(instance.wait_target_days, 8) / 2 - 1.5,
        share @ (instance.wait_target_days == 1),
        8 * (1 - share @ kept) - 1,
        12 * np.sqrt(share @ (kept - share @ kept) ** 2),
        np.log(max(place @ trips, 0.1) / 0.5),
        np.log(max(tour, 0.4) / 2),
    ]
    return frozen(np.clip(values, -LIMIT, LIMIT).astype(np.float32))
