"""A lower bound on the cost of one sample path, with all its referrals and totals known.

The path is a deterministic problem: each referral is rejected or given a first day, and each day
is routed. Only the visits tie the two together. Putting a price on each possible visit splits the
problem into one choice for each referral and one exactly solved route for each day. The sum of
their optima is a lower bound for *any* prices, so the search for good ones can stop at any time.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hrsp_gym.instances import Instance
from hrsp_gym.process.dynamics import PATIENTS
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.process.spaces import choices
from hrsp_gym.routing import DONE, DUE, REGION, TOTAL, TYPE, check, model_of, workspace
from hrsp_gym.support.arrays import Array

from .lagrangian import Visits, price_days

# Where a local search can move the prices, days are solved exactly only this often.
_EXACT_EVERY = 5


class Path(NamedTuple):
    patients: Array  # (n, 4) type, region, visits left, day of the next
    referrals: Array  # (n, 4) type, region, total visits, day of arrival
    weights: Array  # (days,) of each day's cost


def sample_paths(start: Simulator, weights: Array) -> list[Path]:
    """The futures that every policy meets from `start`, cut where (days, B) `weights` end."""
    simulator = start.fork("optimal")
    arrivals: list[list[list[int]]] = [[] for _ in range(start.size)]
    for today in range(len(weights)):
        for i in np.flatnonzero(weights[today]).tolist():
            arrivals[i].extend([*row, today] for row in simulator.referrals(i).tolist())
            simulator.advance(i)
    paths = []
    for i, rows in enumerate(arrivals):
        booked = start.batch.patients[i, : start.batch.clock[i, PATIENTS]].astype(np.int64)
        left = booked[:, TOTAL] - booked[:, DONE]
        patients = np.column_stack([booked[:, TYPE], booked[:, REGION], left, booked[:, DUE]])
        paths.append(
            Path(
                patients,
                np.array(rows, np.int64).reshape(-1, 4),
                np.trim_zeros(weights[:, i], "b").copy(),
            )
        )
    return paths


def choice_costs(instance: Instance, path: Path, visit_price: Array) -> Array:
    """(referrals, choices) the cost of rejection, and the penalty of each booking.

    The penalty charges `visit_price` (K, L) for each visit that the patient was expected to need,
    less those that she does need. Its mean is 0 for a policy that cannot see the totals, so the
    bound stays valid, while knowing which patients are short no longer pays.
    """
    kind, region, total, arrival = path.referrals.T
    visit, wait = np.arange(instance.survival.shape[1]), np.arange(choices(instance) - 1)
    days = (arrival[:, None] + wait)[..., None] + (instance.care_pattern_days[kind, None] * visit)[
        :, None
    ]
    weights = np.append(path.weights, 0)[np.minimum(days, len(path.weights))]
    luck = instance.survival[kind] - (visit < total[:, None])
    penalty = visit_price[kind, region, None] * (weights * luck[:, None]).sum(axis=2)
    penalty[wait >= instance.wait_target_days[kind, None]] = np.inf
    return np.column_stack([instance.rejection_cost[kind] * path.weights[arrival], penalty])


def _possible_visits(instance: Instance, path: Path) -> tuple[Visits, Array, sp.csr_array]:
    """The visits, their days, and which of them each (referral, choice) brings."""
    horizon, width, people = (
        len(path.weights),
        choices(instance),
        np.vstack([path.referrals, path.patients]),
    )
    entries = [
        (today * len(people) + person, person * width + 1 + wait)
        for person, (kind, _, total, first) in enumerate(people.tolist())
        for wait in range(instance.wait_target_days[kind] if person < len(path.referrals) else 1)
        for today in range(first + wait, horizon, instance.care_pattern_days[kind])[:total]
    ]
    codes, rows = np.array(entries, np.int64).reshape(-1, 2).T
    codes, columns = np.unique(codes, return_inverse=True)
    days, person = np.divmod(codes, max(len(people), 1))
    brings = sp.csr_array((np.ones(len(rows)), (rows, columns)), (len(people) * width, len(codes)))
    starts = np.searchsorted(days, np.arange(horizon + 1))
    visits = Visits(starts, people[person, 0], people[person, 1], person >= len(path.referrals))
    return visits, days, brings[: len(path.referrals) * width]


def path_bound(instance: Instance, path: Path, visit_price: Array, iterations: int) -> float:
    """The best bound found by a projected subgradient method with momentum."""
    visits, days, brings = _possible_visits(instance, path)
    costs, model, weights = (
        choice_costs(instance, path, visit_price),
        model_of(instance),
        path.weights,
    )
    ceiling = instance.diversion_cost[visits.kind]
    scale = np.minimum(instance.costs.rejection * instance.visit_hours[visits.kind], ceiling)
    prices, direction = np.where(visits.certain, ceiling, 0.7 * scale), np.zeros(len(days))
    served, values, best = np.zeros(len(days), np.int64), np.zeros(len(weights)), -np.inf
    kept = np.zeros(len(weights), np.int64)
    for turn, step in enumerate(np.geomspace(0.2, 0.003, iterations)):
        exact = not len(model.table) or (iterations - 1 - turn) % _EXACT_EVERY == 0
        check(price_days(workspace(), model, visits, prices, turn, exact, kept, served, values))
        totals = costs + (brings @ (prices * weights[days])).reshape(costs.shape)
        if exact:
            best = max(best, weights @ values + totals.min(axis=1).sum())
        chosen = np.arange(costs.shape[1]) == totals.argmin(axis=1)[:, None]
        direction += 0.7 * (chosen.ravel() @ brings - served - direction)
        moved = np.clip(prices + step * scale * direction, 0, ceiling)
        prices = np.where(visits.certain, ceiling, moved)
    return float(best)
