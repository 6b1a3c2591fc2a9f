"""Plain facts about an instance, by name. Each network picks some, and scales them its own way."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from .instance import Instance


class Quantities(NamedTuple):
    referrals: float  # a day, in the mean
    demand_hours: Array  # (K,) of work that a day's referrals ask for
    load: float  # their sum, as a share of one nurse's longest shift
    type_shares: Array  # (K,) of those hours
    region_shares: Array  # (L,) of the referrals
    visit_spread: Array  # (K,) the standard deviation of a patient's number of visits
    mean_trip: float  # a referral's round trip, in hours
    trip_spread: float  # its standard deviation
    hour_price: float  # of rejecting an hour of care, or 1 if that is free
    relative_prices: Array  # (3,) diversion, overtime and travel, divided by that


@lru_cache(maxsize=512)
def quantities_of(instance: Instance) -> Quantities:
    rates = instance.arrival_rate
    costs = instance.costs
    trips = instance.round_trip_hours
    demand = rates.sum(axis=1) * instance.mean_visits * instance.visit_hours
    regions = rates.sum(axis=0) / rates.sum()
    price = costs.rejection or 1.0
    second_moment = instance.survival @ (2 * np.arange(instance.survival.shape[1]) + 1)
    return Quantities(
        referrals=float(rates.sum()),
        demand_hours=demand,
        load=float(demand.sum() / instance.shift.longest_hours),
        type_shares=demand / demand.sum(),
        region_shares=regions,
        visit_spread=np.sqrt(np.maximum(second_moment - instance.mean_visits**2, 0)),
        mean_trip=float(regions @ trips),
        trip_spread=float(np.sqrt(regions @ (trips - regions @ trips) ** 2)),
        hour_price=price,
        relative_prices=np.array([costs.diversion, costs.overtime, costs.travel]) / price,
    )
