"""Expected future work, and the potential that prices it.

With Φ(s) = price × (expected discounted hours of the booked patients) + Σ R·y, the shaped cost
c(s, a) + γ·E[Φ(s')] - Φ(s) differs from c by terms whose expected discounted sum depends on the
start state alone. It is also far less noisy, since the luck of arrivals and discharges is gone.
"""

from functools import lru_cache

import numpy as np

from ..instances import Instance
from ..process.dynamics import COST, DIVERTED, TOUR, TRAVEL
from ..process.spaces import PRESENT, REGION, SERVICE, bookings, choices
from ..process.teams.territories import own_instances
from ..support.arrays import Array, frozen


def continuation(instance: Instance) -> Array:
    """(K, J) the chance of another visit, for a patient seen today with j visits done before."""
    survival = instance.survival
    return np.asarray(survival[:, 1:] / np.maximum(survival[:, :-1], 1e-300))


def remaining_visits(instance: Instance) -> Array:
    """(T, K, J) the paper's δ: a patient's expected discounted number of visits to come."""
    days, types, _, visits = instance.state_shape
    discount, going_on = instance.costs.discount, continuation(instance)
    today = np.zeros((types, visits + 1))
    for done in reversed(range(visits)):
        later = discount**instance.care_pattern_days * going_on[:, done] * today[:, done + 1]
        today[:, done] = 1 + later
    return np.asarray(discount ** np.arange(days)[:, None, None] * today[:, :-1])


def hour_price(instance: Instance) -> float:
    """The price of an hour of work in Φ. Any constant would be valid."""
    return instance.costs.rejection or 1.0


def demand_hours(instance: Instance) -> Array:
    """(K,) mean hours of work that a day's referrals ask for."""
    return np.asarray(
        instance.arrival_rate.sum(axis=1) * instance.mean_visits * instance.visit_hours
    )


def load_of(instance: Instance) -> float:
    """The daily demand, as a share of one nurse's longest shift."""
    return float(demand_hours(instance).sum() / instance.shift.longest_hours)


def scarcity_price(instance: Instance) -> float:
    """`hour_price`, but less where the nurse has time to spare, as an hour is then worth little."""
    return hour_price(instance) * float(np.clip((load_of(instance) / 0.8) ** 5, 0.006, 1))


@lru_cache(maxsize=128)
def booking_costs(instance: Instance, price: float | None = None) -> Array:
    """(K, choices) the shaped cost of each choice. A day past the target counts as the target."""
    day = np.minimum(np.arange(choices(instance)), instance.wait_target_days[:, None])
    visits = remaining_visits(instance)[day - 1, np.arange(len(day))[:, None], 0]
    value = (price or hour_price(instance)) * instance.visit_hours[:, None] * visits
    return frozen(np.where(day > 0, value, 0) - instance.rejection_cost[:, None])


@lru_cache(maxsize=128)
def _usual_hours(instance: Instance) -> float:
    shifts = sum(own.shift.longest_hours for own in own_instances(instance))
    return 0.8 * float(min(demand_hours(instance).sum(), shifts))


def shaped_cost(
    instance: Instance, referrals: Array, actions: Array, costs: Array, day_over: Array
) -> Array:
    """(B,) from the rows of `referrals` that were decided, their choices, and the cost parts.

    Each day adds a constant that brings the mean near 0, which changes no comparison.
    """
    kind, days = referrals[..., SERVICE].astype(np.intp), actions
    if instance.nurses:
        days = bookings(instance, kind, referrals[..., REGION].astype(np.intp), actions)[1]
    booked = booking_costs(instance)[kind, days]
    worked = costs[TOUR] - costs[TRAVEL] + costs[DIVERTED]
    value = hour_price(instance) * (_usual_hours(instance) * day_over - worked)
    return np.asarray(costs[COST] + value + (booked * referrals[..., PRESENT]).sum(axis=1))
