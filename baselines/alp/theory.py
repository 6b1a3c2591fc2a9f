"""Theorem 1 and Proposition 1 of the paper."""

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...instances import Instance, InstanceLike, load_instance
from ...workload import remaining_visits
from .column_generation import check_epsilon
from .parameters import ALPParameters, from_prices, reachable_cells
from .policy import TIE_TOLERANCE, choice_costs


def _special_case(instance: Instance) -> tuple[Array, Array]:
    """The most visits in a day at each region, and δ of each type's latest first visit."""
    travel = instance.travel_hours
    for broken, needed in (
        (instance.shift.overtime_hours > 0, "no overtime"),
        (np.ptp(instance.visit_hours) > 0, "one visit length"),
        (not np.allclose(travel, travel.T), "symmetric travel"),
    ):
        if broken:
            raise InputError(f"Theorem 1 needs {needed}")
    room = instance.shift.regular_hours - instance.round_trip_hours
    latest = remaining_visits(instance)[
        instance.wait_target_days - 1, np.arange(len(instance.services)), 0
    ]
    return np.floor(room / instance.visit_hours[0] + 1e-9), latest


def closed_form_load(instance: InstanceLike, epsilon: float) -> float:
    """The left side of Theorem 1's condition over its right side; the theorem holds below 1.

    It is the share of days needed if each day is spent, full, in one region.
    """
    problem = load_instance(instance)
    check_epsilon(epsilon)
    most, latest = _special_case(problem)
    booked = epsilon * (remaining_visits(problem) * reachable_cells(problem)).sum()
    visits = latest @ problem.arrival_rate + (1 - problem.costs.discount) * booked
    return float((visits / most).sum())


def closed_form(instance: InstanceLike, epsilon: float) -> ALPParameters:
    """Theorem 1's optimal parameters. Raises, with the reason, where the theorem does not hold."""
    problem = load_instance(instance)
    if (load := closed_form_load(problem, epsilon)) >= 1:
        raise InputError(f"Theorem 1 needs a load below 1, and this is {load:.3f}")
    most, latest = _special_case(problem)
    price = np.tile(problem.costs.travel * problem.round_trip_hours / most, (len(latest), 1))
    rho, discount = latest[:, None] * price, problem.costs.discount
    if (price > problem.diversion_cost[:, None]).any() or (
        rho > problem.rejection_cost[:, None]
    ).any():
        raise InputError("Theorem 1 needs travel to cost less than diversion and rejection")
    eta = discount / (1 - discount) * (rho * problem.arrival_rate).sum()
    return from_prices(problem, eta, price, rho, epsilon)


def acceptance_regions(
    instance: InstanceLike, parameters: ALPParameters, ties: str | None = None
) -> Array:
    """Proposition 1: (K, L) of "accept" (always), "reject" (always) and "maybe".

    An exact tie is "maybe" unless `ties` names the policy's rule.
    """
    costs = choice_costs(load_instance(instance), parameters, ties)
    margin = 0 if ties else TIE_TOLERANCE * np.maximum(costs[0], 1)
    accept = costs[2:].min(axis=0, initial=np.inf) < costs[0] - margin
    reject = costs[1:].min(axis=0) > costs[0] + margin
    return np.select([accept, reject], ["accept", "reject"], "maybe")
