"""The one-dimensional proxy of an area (the paper's section 6.2)."""

import dataclasses

import numpy as np

from hrsp_gym.instances import Area, Demand, Instance
from hrsp_gym.support.arrays import Array

MAX_RINGS = 12


def line_proxy(instance: Instance) -> tuple[Instance, Array]:
    """The instance on a line of rings, and the ring of each region.

    A ring holds the regions with the same round trip from the depot, and lies at half of it.
    Where there are more than `MAX_RINGS` such distances, neighbouring ones share a ring, placed
    at the nearest of them. Any real tour is at least as long as its longest round trip, which
    is at least the proxy's tour, so the proxy's parameters are feasible on any map.
    """
    trips = instance.round_trip_hours
    _, ring = np.unique(trips.round(9), return_inverse=True)
    if ring.max() >= MAX_RINGS:
        nearer = np.searchsorted(np.sort(ring), ring)
        _, ring = np.unique(nearer * MAX_RINGS // len(trips), return_inverse=True)
    members = ring == np.arange(ring.max() + 1)[:, None]
    position = np.append(0, [trips[inside].min() / 2 for inside in members])
    area = Area(shape="matrix", travel_hours=np.abs(position[:, None] - position).tolist())
    demand = Demand(rates=(instance.arrival_rate @ members.T).tolist())
    return dataclasses.replace(instance, area=area, demand=demand), ring
