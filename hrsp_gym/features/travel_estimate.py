"""A tour's length as a sum over *zones*, so that its expectation has a closed form.

A zone is a set of regions with a price in hours, paid once if the tour enters the zone at all.
The prices are fitted to exact tours of the map. Features use this; costs never do.
"""

import hashlib
from functools import lru_cache

import numpy as np

from ..instances import Instance
from ..routing import model_of, shortest_route
from ..support.arrays import Array, snapped
from ..support.progress import progress_bar

_ZONES = 64
_LANDMARKS = 24
_SAMPLES = 3000
_fitted: dict[bytes, tuple[Array, Array]] = {}


def _candidates(travel: Array) -> Array:
    """(zones, L) balls around landmarks, sectors beyond them, their sides, and outer rings."""
    both = (travel + travel.T).round(9)
    depot = both[0, 1:]
    between = both[1:, 1:]
    marks = [int(depot.argmax())]
    while len(marks) < min(_LANDMARKS, len(depot)):
        marks.append(int(np.minimum(between[marks].min(axis=0), depot).argmax()))
    near = between[marks]
    sides = [a - b for a in near[:8] for b in near[:8]]
    measures = np.array([-depot, *near, *(near - depot), *sides]).round(6)
    levels = np.quantile(measures, [0, 0.04, 0.1, 0.2, 0.35, 0.5], axis=1, method="lower")
    zones = (measures <= levels[:, :, None]).reshape(-1, len(depot))
    rings = depot >= np.quantile(depot, np.linspace(0, 1, 9), method="lower")[:, None]
    return np.unique(np.vstack([zones, rings]), axis=0)


def _fit(instance: Instance, scale: float) -> tuple[Array, Array]:
    from scipy.optimize import nnls

    travel = instance.travel_hours / scale
    rng = np.random.default_rng(0)
    model = model_of(instance)
    regions = instance.area.regions
    # Sets of up to 15 regions, many of them drawn towards the depot as good policies' are.
    pull = np.exp(-rng.uniform(0, 3, (_SAMPLES, 1)) * travel[0, 1:])
    rank = (rng.exponential(size=pull.shape) / pull).argsort(axis=1).argsort(axis=1)
    sets = rank < rng.integers(1, min(regions, 15) + 1, (_SAMPLES, 1))
    if len(model.table):
        lengths = (
            model.table[sets @ (1 << np.arange(regions))] * model.rules["travel_grain"] / scale
        )
    else:
        routes = (
            shortest_route(instance, visited) for visited in progress_bar("fitting travel", sets)
        )
        lengths = np.array([travel[route[:-1], route[1:]].sum() for route in routes])
    zones = _candidates(travel)
    entered = (sets.astype(np.float32) @ zones.T.astype(np.float32) > 0).astype(float)
    for _ in range(2):
        # A small ridge makes the fit unique, so that it is the same on every machine.
        root = np.linalg.cholesky(entered.T @ entered + np.eye(len(zones)))
        prices = nnls(root.T, np.linalg.solve(root, entered.T @ lengths), maxiter=100 * len(zones))[
            0
        ]
        best = np.argsort(snapped(-prices * (entered.std(axis=0) + 1e-3)), kind="stable")[:_ZONES]
        zones = zones[best]
        entered = entered[:, best]
        prices = prices[best]
    return np.ascontiguousarray(zones.T, np.float32), prices


@lru_cache(maxsize=128)
def travel_zones(instance: Instance) -> tuple[Array, Array]:
    """(L, zones) membership and (zones,) prices. Maps that differ only in scale share one fit."""
    scale = float(instance.travel_hours[0].max()) or 1.0
    key = hashlib.sha256((instance.travel_hours / scale).round(9).tobytes()).digest()
    if key not in _fitted:
        if len(_fitted) >= 2048:
            _fitted.clear()
        _fitted[key] = _fit(instance, scale)
    members, prices = _fitted[key]
    return members, (prices * scale).astype(np.float32)
