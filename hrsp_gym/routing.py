"""Shortest routes."""

import numpy as np

from .arrays import Array
from .compiled import model_of
from .instances.instance import Instance
from .kernels.workspace import NODES, check, workspace


def shortest_route(instance: Instance, visited: Array) -> tuple[int, ...]:
    """Indices into `travel_hours`, depot to depot, through the regions where `visited` holds."""
    from .kernels.routes import route_through

    w, route = workspace(), np.zeros(NODES, np.int64)
    stops = route_through(w, model_of(instance, routes=True), visited.astype(np.int64), route)
    check(w["status"][0])
    return tuple(route[: stops + 2].tolist())
