"""An instance's constants for the outlook kernels, and a summary of it that has a fixed size."""

from functools import lru_cache

import numpy as np

from ..instances import Instance
from ..instances.quantities import quantities_of
from ..support.arrays import Array, frozen
from ..support.structs import stacked
from .compact import DAYS_SHOWN, LIMIT
from .outlook import Forecast
from .travel_estimate import travel_zones
from .workload import booking_costs, kept_share

MAX_OUTLOOK_DAYS = 56
SUMMARY_FEATURES = 20


def expected_tour(instance: Instance, fill: float) -> tuple[float, float]:
    """A day's travel, and the detour for one more visit, if visits take this share of the shift."""
    members, prices = travel_zones(instance)
    q = quantities_of(instance)
    visits = fill * instance.shift.longest_hours / (q.type_shares @ instance.visit_hours)
    reach = np.clip(q.region_shares @ members, 0, 1)
    missed = (1 - reach) ** visits
    return prices @ (1 - missed), prices @ (reach * missed)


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
    trips = instance.round_trip_hours.copy()
    costs = booking_costs(instance).copy()
    return Forecast(members, prices, trips, inflow_of(instance), costs)


@lru_cache(maxsize=128)
def outlook_days(instance: Instance) -> int:
    return len(inflow_of(instance))


@lru_cache(maxsize=128)
def stacked_forecasts(own: tuple[Instance, ...]) -> Forecast:
    """Return the nurses' side by side. All look equally far ahead."""
    days = max(map(outlook_days, own))
    forecasts = [forecast_of(one)._replace(inflow=inflow_of(one, days)) for one in own]
    return stacked(forecasts)  # type: ignore[no-any-return]


@lru_cache(maxsize=128)
def summary_of(instance: Instance) -> Array:
    """(SUMMARY_FEATURES,) load, prices, and demand-weighted facts about types and distances."""
    longest = instance.shift.longest_hours
    hours = instance.visit_hours
    q = quantities_of(instance)
    mean = instance.mean_visits
    kept = kept_share(instance)
    share = q.type_shares
    diversion, overtime, travel = q.relative_prices
    values = dict(
        load=4 * np.log(q.load),
        diversion_price=np.log(np.clip(diversion, 0.5, 250)) - 1,
        rejection_price=3 / max(diversion, 1) - 1,
        overtime_price=2 * min(overtime, 1.5) * (instance.shift.overtime_hours > 0),
        travel_price=3 * min(travel, 0.5),
        overtime=instance.shift.overtime_hours / 2,
        shift=(longest - 9) / 2,
        hours=3 * (share @ hours) - 2,
        hours_spread=4 * np.sqrt(share @ (hours - share @ hours) ** 2),
        shortest_visit=2 * hours[share > 0].min() - 1,
        pattern=share @ np.log(instance.care_pattern_days) - 1,
        frequency=share @ (1 / instance.care_pattern_days),
        visits=2 * share @ np.log(mean / 8),
        visit_spread=3 * share @ (q.visit_spread / mean) - 1,
        wait=share @ np.minimum(instance.wait_target_days, 8) / 2 - 1.5,
        today_only=share @ (instance.wait_target_days == 1),
        lost_to_discount=8 * (1 - share @ kept) - 1,
        discount_spread=12 * np.sqrt(share @ (kept - share @ kept) ** 2),
        trip=np.log(max(q.mean_trip, 0.1) / 0.5),
        tour=np.log(max(expected_tour(instance, 0.8)[0], 0.4) / 2),
    )
    return frozen(np.clip([*values.values()], -LIMIT, LIMIT).astype(np.float32))
