"""Theorem 1 and Proposition 1 of the paper."""

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.features.workload import remaining_visits
from hrsp_gym.instances import Instance, InstanceLike, load_instance
from hrsp_gym.support.arrays import Array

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
    """The condition of the paper's Theorem 1, which holds below 1.

    Args:
        instance: One with no overtime, one visit length and symmetric travel.
        epsilon: The state-relevance weight ε, from 0 to 1e6: how many patients the ALP expects
            in each entry of `x`.

    Returns:
        The share of days needed if each day is spent, full, in one region.

    Raises:
        InputError: If the instance is not of that kind.
    """
    problem = load_instance(instance)
    check_epsilon(epsilon)
    most, latest = _special_case(problem)
    booked = epsilon * (remaining_visits(problem) * reachable_cells(problem)).sum()
    visits = latest @ problem.arrival_rate + (1 - problem.costs.discount) * booked
    return float((visits / most).sum())


def closed_form(instance: InstanceLike, epsilon: float) -> ALPParameters:
    """The optimal parameters by the paper's Theorem 1, without solving anything.

    Args:
        instance: One with no overtime, one visit length, symmetric travel and a light load.
        epsilon: The state-relevance weight ε, from 0 to 1e6: how many patients the ALP expects
            in each entry of `x`.

    Returns:
        The parameters.

    Raises:
        InputError: If the theorem does not hold. It names the assumption that fails.
    """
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
    """Where the ALP policy always accepts or rejects, by the paper's Proposition 1.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        parameters: The parameters that the policy acts on.
        ties: The policy's rule, "accept" or "reject". Without it an exact tie is "maybe".

    Returns:
        (K, L) of "accept", "reject" and "maybe".
    """
    costs = choice_costs(load_instance(instance), parameters, ties)
    margin = 0 if ties else TIE_TOLERANCE * np.maximum(costs[0], 1)
    accept = costs[2:].min(axis=0, initial=np.inf) < costs[0] - margin
    reject = costs[1:].min(axis=0) > costs[0] + margin
    return np.select([accept, reject], ["accept", "reject"], "maybe")
