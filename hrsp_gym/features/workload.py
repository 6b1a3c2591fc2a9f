"""Expected future work, and the potential that prices it.

With Φ(s) = price × (expected discounted hours of the booked patients) + Σ R·y, the shaped cost
c(s, a) + γ·E[Φ(s')] - Φ(s) differs from c by terms whose expected discounted sum depends on the
start state alone. It also has none of the variance that arrivals and discharges cause.
"""

from functools import lru_cache

import numpy as np

from ..instances import Instance
from ..instances.problems import problem_of
from ..instances.quantities import quantities_of
from ..process.dynamics import COST, DIVERTED, TOUR, TRAVEL
from ..process.spaces import Referral, bookings, cells_of, choices
from ..process.territories import own_instances
from ..support.arrays import Array, frozen, powers, snapped


def continuation(instance: Instance) -> Array:
    """(K, J) the chance of another visit, for a patient seen today with j visits done before."""
    survival = instance.survival
    return np.asarray(survival[:, 1:] / np.maximum(survival[:, :-1], 1e-300))


def remaining_visits(instance: Instance) -> Array:
    """(T, K, J) the paper's δ: a patient's expected discounted number of visits to come."""
    days, types, _, visits = instance.state_shape
    discount = instance.costs.discount
    going_on = continuation(instance)
    today = np.zeros((types, visits + 1))
    between = powers(discount, instance.care_pattern_days)
    for done in reversed(range(visits)):
        later = between * going_on[:, done] * today[:, done + 1]
        today[:, done] = 1 + later
    return np.asarray(powers(discount, np.arange(days))[:, None, None] * today[:, :-1])


def kept_share(instance: Instance) -> Array:
    """(K,) of a new patient's visits, once they are discounted."""
    return np.asarray(remaining_visits(instance)[0, :, 0] / instance.mean_visits)


def hour_price(instance: Instance) -> float:
    """The price of an hour of work in Φ. Any constant would be valid."""
    return instance.costs.rejection or 1.0


def scarcity_price(instance: Instance) -> float:
    """`hour_price`, but less where the nurse has time to spare, as an hour is then worth little."""
    share = np.clip((quantities_of(instance).load / 0.8) ** 5, 0.006, 1)
    return hour_price(instance) * float(snapped(share))


@lru_cache(maxsize=128)
def booking_costs(instance: Instance, price: float | None = None) -> Array:
    """(K, choices) the shaped cost of each choice. A day past the target counts as the target."""
    day = np.minimum(np.arange(choices(instance)), instance.wait_target_days[:, None])
    visits = remaining_visits(instance)[day - 1, np.arange(len(day))[:, None], 0]
    value = (price or hour_price(instance)) * instance.visit_hours[:, None] * visits
    return frozen(np.where(day > 0, value, 0) - instance.rejection_cost[:, None])


def search_costs(instance: Instance, price: float) -> Array:
    """Return `booking_costs` for a search, whose ties must fall alike on every processor."""
    return snapped(booking_costs(instance, price), hour_price(instance))


@lru_cache(maxsize=128)
def _usual_hours(instance: Instance) -> float:
    shifts = sum(own.shift.longest_hours for own in own_instances(instance))
    return 0.8 * float(min(quantities_of(instance).demand_hours.sum(), shifts))


@lru_cache(maxsize=128)
def shift_shares(instance: Instance) -> Array:
    """Return (M,) each nurse's share of the hours of all shifts."""
    hours = np.array([nurse.shift.longest_hours for nurse in own_instances(instance)])
    return frozen(hours / hours.sum())


def work_credit(instance: Instance, costs: Array, days: Array) -> Array:
    """Return the price of the visits in these cost parts, less that of so many usual days.

    The usual days bring the mean near 0, and change no comparison.
    """
    worked = costs[TOUR] - costs[TRAVEL] + costs[DIVERTED]
    return np.asarray(hour_price(instance) * (worked - _usual_hours(instance) * days))


def shaped_cost(
    instance: Instance, referrals: Array, actions: Array, costs: Array, day_over: Array
) -> Array:
    """Return (B,) from the rows of `referrals` that were decided, their choices and the costs."""
    kind, region = cells_of(referrals)
    is_plain = problem_of(instance) == "single"
    days = actions if is_plain else bookings(instance, kind, region, actions)[1]
    booked = booking_costs(instance)[kind, days]
    booked_work = (booked * referrals[..., Referral.PRESENT]).sum(axis=1)
    return np.asarray(costs[COST] - work_credit(instance, costs, day_over) + booked_work)
