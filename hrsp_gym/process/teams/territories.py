"""Each nurse's part of a team's problem, and the team's spaces."""

import dataclasses
from functools import lru_cache
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from ...instances import Area, Demand, Instance, Nurse
from ...instances.area import positions
from ...instances.instance import coverage
from ...support.arrays import Array
from .. import spaces


class Territory(NamedTuple):
    """One nurse's part of a team's problem."""

    instance: Instance  # her own problem: her depot, shift, types and regions, at the full rates
    services: Array  # her types, as the team counts them
    regions: Array  # her regions, as the team counts them
    covers: Array  # (K, L) whether she may take such a referral
    local: Array  # (K, L, 2) her own indices for the team's type and region


def _territory(team: Instance, nurse: Nurse) -> Territory:
    covers = coverage(team, nurse)
    services, regions = np.flatnonzero(covers.any(axis=1)), np.flatnonzero(covers.any(axis=0))
    places = np.append(nurse.depot, regions + 1)
    rates = team.arrival_rate[np.ix_(services, regions)]
    points = positions(team.area)
    own = dataclasses.replace(
        team,
        area=Area(
            shape="matrix",
            travel_hours=team.travel_hours[np.ix_(places, places)].tolist(),
            coordinates=None if points is None else points[places].tolist(),
        ),
        shift=nurse.shift or team.shift,
        demand=Demand(rates=(rates if rates.any() else rates + 1e-9).tolist()),
        services=tuple(team.services[k] for k in services),
        nurses=(),
    )
    local = np.zeros((*covers.shape, 2), np.int16)
    local[services, :, 0] = np.arange(len(services))[:, None]
    local[:, regions, 1] = np.arange(len(regions))
    return Territory(own, services, regions, covers, local)


@lru_cache(maxsize=16)
def territories(team: Instance) -> tuple[Territory, ...]:
    """An instance without nurses counts as a team of one."""
    return tuple(_territory(team, nurse) for nurse in team.nurses or (Nurse(),))


def team_shape(team: Instance) -> tuple[int, ...]:
    """(M, T, K, L, J): each nurse's `x` in her own indices, padded to the largest."""
    own = [territory.instance.state_shape for territory in territories(team)]
    return (len(own), *map(max, zip(*own, strict=True)))


def team_sizes(team: Instance) -> Array:
    return np.full(team.max_referrals, 1 + len(territories(team)) * (spaces.choices(team) - 1))


def team_observation_space(team: Instance) -> gym.spaces.Dict:
    x = gym.spaces.Box(0, spaces.cohort_limit(team), team_shape(team), np.int16)
    return gym.spaces.Dict({"x": x, **spaces.referral_spaces(team)})


def own_x(x: Array, nurse: int, territory: Territory) -> Array:
    """A nurse's part of a batch of the team's `x`."""
    days, types, regions, visits = territory.instance.state_shape
    return x[:, nurse, :days, :types, :regions, :visits]
