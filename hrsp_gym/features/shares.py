"""How a team's demand would divide among its nurses, as a flow and without any chance in it.

Each cell's demand goes to the nurses who cover it, more to the near and to the less loaded.
"""

import dataclasses
import operator
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..instances import Demand, Instance
from ..process.territories import territories
from ..support.arrays import Array

Roster = tuple[int, ...]
_ROUNDS = 30


class Shares(NamedTuple):
    """One entry for each pair of a cell and an employed nurse who covers it; then some sums."""

    kind: Array
    region: Array
    nurse: Array
    trip: Array  # hours from her home and back
    share: Array  # of the cell's demand
    rivals: Array  # how many others cover the cell
    hours: Array  # of demand that she gets from it
    load: Array  # (M,) her hours, as a share of her longest shift

    def mean(self, values: Array) -> Array:
        """(M,) of a value for each pair, weighted by her hours."""
        size = len(self.load)
        total = np.bincount(self.nurse, self.hours, size)
        return np.asarray(np.bincount(self.nurse, self.hours * values, size) / total.clip(1e-12))


@lru_cache(maxsize=64)
def _pairs(team: Instance) -> tuple[Array, Array, Array, Array]:
    kind, region, nurse = np.nonzero(np.stack([one.covers for one in territories(team)], axis=2))
    home = np.array([one.depot for one in team.nurses] or [0])[nurse]
    return (
        kind,
        region,
        nurse,
        team.travel_hours[home, region + 1] + team.travel_hours[region + 1, home],
    )


def everyone(team: Instance) -> Roster:
    return tuple(range(len(territories(team))))


def checked_roster(team: Instance, roster: Any) -> Roster:
    try:
        listed = tuple(map(operator.index, roster))
    except TypeError:
        listed = (-1,)
    if not set(listed) <= set(everyone(team)):
        raise InputError(f"roster must list nurses from 0 to {len(everyone(team)) - 1}")
    return listed


def shares_of(team: Instance, roster: Roster) -> Shares:
    employed = np.isin(_pairs(team)[2], roster)
    kind, region, nurse, trip = (column[employed] for column in _pairs(team))
    shifts = np.array([t.instance.shift.longest_hours for t in territories(team)])
    cell = kind * team.area.regions + region
    asked = team.arrival_rate[kind, region] * (team.mean_visits * team.visit_hours)[kind]
    near = 1 / (1 + trip / team.visit_hours[kind]) ** 3
    appeal = np.ones(len(shifts))
    for _ in range(_ROUNDS):
        pull = near * appeal[nurse]
        share = pull / np.bincount(cell, pull)[cell]
        load = np.bincount(nurse, share * asked, len(shifts)) / shifts
        # The fixed point has an appeal of load ** -9.
        appeal = appeal**0.9 * load.clip(0.05, 20) ** -0.9
    rivals = np.bincount(cell)[cell] - 1
    return Shares(kind, region, nurse, trip, share, rivals, share * asked, load)


def own_problem(team: Instance, shares: Shares, nurse: int, spill: float = 0.0) -> Instance:
    """Her territory at her share of the demand, plus `spill` of that where others cover it too."""
    territory = territories(team)[nurse]
    hers = shares.nurse == nurse
    cells = shares.kind[hers], shares.region[hers]
    rates = np.zeros(territory.instance.arrival_rate.shape)
    share = np.minimum(shares.share[hers] * (1 + spill * (shares.rivals[hers] > 0)), 1)
    rates[tuple(territory.local[cells].T)] = team.arrival_rate[cells] * share
    demand = Demand(rates=np.maximum(rates.round(6), 1e-9).tolist())
    return dataclasses.replace(territory.instance, demand=demand)


@lru_cache(maxsize=128)
def own_problems(agency: Instance) -> tuple[Instance, ...]:
    """Return each nurse's problem when all are employed. A lone nurse has the whole instance."""
    if not agency.nurses:
        return (agency,)
    shares = shares_of(agency, everyone(agency))
    return tuple(own_problem(agency, shares, m) for m in everyone(agency))


def neighbours(team: Instance, shares: Shares) -> Array:
    """(M, M) the part of a nurse's demand that each other could take, split evenly among them."""
    size = len(shares.load)
    cells = (shares.kind, shares.region, shares.nurse)
    hours, covers = np.zeros((2, *team.arrival_rate.shape, size))
    hours[cells] = shares.hours / shares.rivals.clip(1)
    covers[cells] = 1
    weights = hours.reshape(-1, size).T @ covers.reshape(-1, size) * (1 - np.eye(size))
    return np.asarray(weights / np.bincount(shares.nurse, shares.hours, size).clip(1e-12)[:, None])


def trimmed(roster: Roster, paid: Iterable[int], cost: Callable[[Roster], float]) -> Roster:
    """Let go of the `paid` nurse whose leaving saves most, or swap one back, while that saves."""
    least = cost(roster)
    candidates = set(paid)
    while True:
        fewer = [tuple(m for m in roster if m != gone) for gone in roster if gone in candidates]
        costs = list(map(cost, fewer))
        if fewer and min(costs) >= least:
            # Another nurse in place of the one who is needed least.
            kept = fewer[int(np.argmin(costs))]
            fewer = [tuple(sorted((*kept, back))) for back in candidates - set(roster)]
            costs = list(map(cost, fewer))
        if not fewer or min(costs) >= least:
            return roster
        least = min(costs)
        roster = fewer[int(np.argmin(costs))]
