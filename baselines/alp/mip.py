"""The daily decision and the pricing problem as MIPs in CVXPY, in the paper's symbols."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from hrsp_gym.instances import Instance
from hrsp_gym.support.arrays import Array

from .solvers import solve_cvxpy


def _day(instance: Instance, visits: Any, most: Array, regions: Array) -> tuple[Any, list[Any]]:
    """The overtime and travel cost of serving (K, n) `visits` in `regions`, and its constraints.

    The paper's precedence constraints let the route vanish. These arcs do not: a flow from the
    depot must reach every region that is visited.
    """
    n, places = len(regions), np.append(0, regions + 1)
    d = instance.travel_hours[np.ix_(places, places)]
    w = cp.Variable(n, boolean=True)
    o = cp.Variable((n + 1, n + 1), boolean=True)
    flow = cp.Variable((n + 1, n + 1), nonneg=True)
    u = cp.Variable(nonneg=True)
    q = cp.sum(cp.multiply(d, o))
    g = q + cp.sum(instance.visit_hours @ visits)
    constraints = [
        *(visits[k] <= cp.multiply(most[k], w) for k in range(len(most))),
        cp.sum(o[1:], axis=1) == w,
        cp.sum(o[:, 1:], axis=0) == w,
        w <= cp.sum(o[0]),
        cp.sum(o[0]) <= 1,
        cp.trace(o) == 0,
        flow <= n * o,
        cp.sum(flow[:, 1:], axis=0) - cp.sum(flow[1:], axis=1) == w,
        g <= instance.shift.regular_hours + u,
        u <= instance.shift.overtime_hours,
    ]
    return instance.costs.overtime * u + instance.costs.travel * q, constraints


class Decision(NamedTuple):
    counts: Array  # (choices, K, L) how many referrals get each choice
    objective: float
    solver_seconds: float  # inside HiGHS, without CVXPY's building of the problem


def decision_mip(instance: Instance, x: Array, y: Array, choice_costs: Array) -> Decision:
    """The greedy action.

    `choice_costs[0]` is R, and `choice_costs[t]` the discounted value of a booking on day t.
    """
    counts, booked = np.zeros(choice_costs.shape, np.int64), x[0].sum(axis=-1)
    regions = np.flatnonzero((booked + y).any(axis=0))
    if len(regions) == 0:
        return Decision(counts, 0.0, 0.0)
    booked, y, costs = booked[:, regions], y[:, regions], choice_costs[:, :, regions]
    allowed = np.isfinite(costs)
    r, *n = choices = [cp.Variable(y.shape, integer=True) for _ in costs]
    z = cp.Variable(y.shape, integer=True)
    visits = booked + n[0] - z
    routing_cost, constraints = _day(instance, visits, booked + y, regions)
    constraints += [r == y - sum(n), z >= 0, visits >= 0]
    objective = cp.sum(instance.diversion_cost @ z) + routing_cost
    for count, cost, may in zip(choices, costs, allowed, strict=True):
        constraints += [count >= 0, count <= y * may]
        objective += cp.sum(cp.multiply(np.where(may, cost, 0), count))
    value = solve_cvxpy(problem := cp.Problem(cp.Minimize(objective), constraints))
    counts[:, :, regions] = np.rint([count.value for count in choices])
    return Decision(counts, value, problem.solver_stats.solve_time)


def pricing_mip(instance: Instance, gain: Array) -> tuple[Array, float]:
    """S-ALP: the (K, L) visits whose gain most exceeds the day's cost, and that cost."""
    visits = cp.Variable(gain.shape, integer=True)
    room = instance.shift.longest_hours - instance.round_trip_hours
    most = np.floor(room / instance.visit_hours[:, None] + 1e-9)
    cost, constraints = _day(instance, visits, most, np.arange(gain.shape[1]))
    objective = cp.Minimize(cost - cp.sum(cp.multiply(gain, visits)))
    solve_cvxpy(cp.Problem(objective, [*constraints, visits >= 0]))
    return np.rint(visits.value), float(cost.value)
