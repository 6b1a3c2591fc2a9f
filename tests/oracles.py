"""Slow, obvious versions of what the kernels do. They share no code with the package."""

import itertools
import math

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse.csgraph import connected_components


def length_of(travel, route):
    return sum(travel[a, b] for a, b in itertools.pairwise(route))


def shortest_tour(travel, places):
    return min(length_of(travel, (0, *order, 0)) for order in itertools.permutations(places))


def serving_cost(instance, served, tours=None):
    """Overtime and travel cost of exactly these (K, L) visits; infinite if they do not fit."""
    tours = {} if tours is None else tours
    places = tuple(np.flatnonzero(served.sum(axis=0)) + 1)
    if places not in tours:
        tours[places] = shortest_tour(instance.travel_hours, places)
    hours = tours[places] + sum(
        s.visit_hours * n for s, n in zip(instance.services, served.sum(axis=1), strict=True)
    )
    overtime = max(hours - instance.shift.regular_hours, 0)
    if overtime > instance.shift.overtime_hours + 1e-9:
        return math.inf
    return instance.costs.overtime * overtime + instance.costs.travel * tours[places]


def day_cost(instance, visits):
    """The least cost of a day, over every choice of diversions and every route."""
    hours, tours = np.array([s.visit_hours for s in instance.services]), {}
    costs = []
    for counts in itertools.product(*(range(n + 1) for n in visits.ravel())):
        served = np.reshape(counts, visits.shape)
        diverted = instance.costs.diversion * hours @ (visits - served).sum(axis=1)
        costs.append(diverted + serving_cost(instance, served, tours))
    return min(costs)


def referrals_of(y):
    return [divmod(int(cell), y.shape[1]) for cell in np.repeat(np.arange(y.size), y.ravel())]


def split_action(instance, observation, action):
    """Today's (K, L) visits and the cost of the rejections."""
    visits, cost = observation["x"][0].sum(axis=-1).astype(int), 0.0
    for (k, l), choice in zip(referrals_of(observation["y"]), action, strict=False):
        service = instance.services[k]
        if choice == 0:
            mean = sum((j + 1) * p for j, p in enumerate(service.visits.pmf))
            cost += instance.costs.rejection * mean * service.visit_hours
        elif min(choice, service.wait_target_days) == 1:
            visits[k, l] += 1
    return visits, cost


def least_travel(seconds, stops, budget=math.inf):
    """The shortest tour through any `stops` places, within `budget`; infinite if there is none.

    All numbers are whole, so no tolerance matters. Subtours are forbidden as they turn up.
    """
    n = len(seconds)
    leaves, enters = np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))
    # A place that is left out takes the arc to itself.
    skipped = n - 1 - stops
    rows = [(leaves, 1, 1), (enters, 1, 1), (np.eye(n).ravel(), skipped, skipped)]
    rows += [(np.eye(1, n * n), 0, 0), (seconds.ravel(), 0, budget)]
    while True:
        found = milp(
            seconds.ravel(),
            integrality=1,
            bounds=(0, 1),
            constraints=[LinearConstraint(*row) for row in rows],
            options={"mip_rel_gap": 0},
        )
        if found.x is None:
            return math.inf
        count, labels = connected_components(found.x.reshape(n, n).round())
        loops = [labels == c for c in range(count) if c != labels[0] and (labels == c).sum() > 1]
        if not loops:
            return round(found.fun)
        for inside in loops:
            arcs = np.outer(inside, inside) & ~np.eye(n, dtype=bool)
            rows.append((arcs.ravel(), 0, inside.sum() - 1))
