"""Instances and states for tests."""

import dataclasses
import itertools
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from hrsp_gym import InputError, Instance
from hrsp_gym.instances.towns import town

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
TOWN = ROOT / "examples" / "town"
# An instance of each kind whose tuned settings ship.
NAMED = {"single": "base", "team": "team-2", "windows": "windows", "team-windows": "team-windows"}


def autoreset_keywords(mode):
    """Those that give Gymnasium's own vector environments this mode. Version 1.0 has only one."""
    if hasattr(gym.vector, "AutoresetMode"):
        return {"autoreset_mode": mode}
    if getattr(mode, "value", mode) != "NextStep":
        pytest.skip("this Gymnasium has no such mode to compare with")
    return {}


def service(hours=1.0, pattern=1, wait=2, probabilities=(0.5, 0.5)):
    return {
        "care_pattern_days": pattern,
        "visit_hours": hours,
        "wait_target_days": wait,
        "visits": {"probabilities": probabilities},
    }


def line(**changes):
    """Small enough to check by hand: two regions, a quarter and half an hour down one road."""
    fields = {
        "area": {
            "shape": "matrix",
            "travel_hours": [[0, 0.25, 0.5], [0.25, 0, 0.25], [0.5, 0.25, 0]],
        },
        "shift": {"regular_hours": 3},
        "demand": {"rates": [0.5, 0.5]},
        "services": [service()],
    }
    return Instance(**{**fields, **changes})


def random_area(rng, regions):
    kind = rng.integers(4)
    if kind == 0:
        return {
            "shape": "rectangular",
            "rows": 2,
            "columns": max(regions // 2, 1),
            "diameter_hours": 1.0,
        }
    if kind == 1:
        return {"shape": "coordinates", "coordinates": rng.random((regions + 1, 2)), "speed": 2.5}
    hours = rng.uniform(0.05, 0.6, (regions + 1, regions + 1))
    hours = hours.round(1) if kind == 2 else hours
    np.fill_diagonal(hours, 0)
    return {"shape": "matrix", "travel_hours": hours}


def random_instance(rng, regions=5, shift=3.5, **changes):
    """Any kind of map, one to three types, and cost weights that make every trade-off matter."""
    fields = {
        "area": random_area(rng, regions),
        "shift": {"regular_hours": shift, "overtime_hours": rng.choice([0, 0, 0.7, 2])},
        "costs": {
            "diversion": rng.choice([1, 10, 10, 1000]),
            "overtime": rng.choice([0, 2, 2, 15]),
            "travel": rng.choice([0, 0.1, 0.1, 8]),
        },
        "demand": {"daily_hours": 1.3 * shift},
        "services": [
            service(
                rng.choice([0.25, 0.5, 0.75, 1, 0.37, rng.uniform(0.3, 1)]),
                rng.integers(1, 4),
                rng.integers(1, 4),
                rng.dirichlet(np.ones(rng.integers(1, 5))),
            )
            for _ in range(rng.integers(1, 4))
        ],
    }
    return Instance(**{**fields, **changes})


def random_state(rng, instance, patients, referrals=0, today=False):
    x, y = np.zeros(instance.state_shape, int), np.zeros(instance.arrival_rate.shape, int)
    types, regions = y.shape
    for _ in range(patients):
        k = rng.integers(types)
        done = rng.integers(len(instance.services[k].visits.pmf))
        days = instance.care_pattern_days[k] if done else instance.wait_target_days[k] - 1
        if days:
            x[0 if today else rng.integers(days), k, rng.integers(regions), done] += 1
    for _ in range(min(referrals, instance.max_referrals)):
        y[rng.integers(types), rng.integers(regions)] += 1
    return {"x": x, "y": y}


def assert_same(a, b):
    """Nested dicts, tuples and arrays are equal."""
    if isinstance(a, dict):
        assert a.keys() == b.keys()
        a, b = list(a.values()), [b[name] for name in a]
    if isinstance(a, tuple | list) or getattr(a, "dtype", None) == np.dtype(object):
        for left, right in zip(a, b, strict=True):
            assert_same(left, right)
    else:
        np.testing.assert_array_equal(a, b)


MAP_KINDS = ("euclidean", "manhattan", "haversine", "matrix", "circular", "rectangular", "town")


def random_map(rng, kind, places):
    """An area of about this many places. The user's own kinds have clusters."""
    if kind == "circular":
        return {"shape": kind, "rings": round((places / 2) ** 0.5), "diameter_hours": 0.8}
    if kind == "town":
        return town(places, 0.8, rng)[0]
    if kind == "rectangular":
        return {"shape": kind, "rows": 5, "columns": places // 5, "diameter_hours": 0.9}
    km = rng.uniform(0, 20, (5, 2))[rng.integers(5, size=places)]
    km += rng.normal(0, rng.choice([0.3, 2, 5]), km.shape)
    if kind == "matrix":
        hours = np.linalg.norm(km[:, None] - km, axis=2) * rng.uniform(1, 1.4, (places, places))
        return {"shape": kind, "travel_hours": (hours * 60 / 40).round(rng.integers(3)) / 60}
    points = km / (78, 111) + (9, 45) if kind == "haversine" else km
    return {"shape": "coordinates", "coordinates": points, "metric": kind, "speed": 35}


def random_team(rng, nurses=3, **changes):
    """Nurses with their own homes, shifts, skills and wages, on any kind of map."""
    alone = random_instance(rng, **changes)
    types, regions = alone.arrival_rate.shape
    staff = [
        {
            "depot": int(rng.integers(1, regions + 1)),
            "reach_hours": rng.choice([0.2, 0.35, 9]),
            "services": sorted(rng.permutation(types)[: rng.integers(1, types + 1)] + 1),
            "shift": {"regular_hours": rng.choice([2, 3.5]), "overtime_hours": rng.choice([0, 1])},
            "employment_cost": rng.choice([0, 3]),
        }
        for _ in range(nurses)
    ]
    return dataclasses.replace(alone, nurses=staff, demand={"daily_hours": 2.5 * nurses})


def random_agency(rng, kind):
    """Of one of the four kinds, and small enough to try every route of every day."""
    changes = {}
    if "windows" in kind:
        edges = [0, *np.sort(rng.choice([0.7, 1, 1.5, 2.4], 2, replace=False)), 3.5]
        changes["windows"] = [
            {"opens_hours": opens, "closes_hours": closes - rng.choice([0, 0.2])}
            for opens, closes in itertools.pairwise(edges)
        ]
        changes["services"] = [
            service(1.0, 1, 2) | {"windows": [1, 2]},
            service(rng.choice([0.5, 0.75]), 2, rng.integers(1, 4)),
        ]
    return random_team(rng, **changes) if "team" in kind else random_instance(rng, **changes)


def basis(agency, inputs, nurse=0):
    """The basis functions of `alp-load` at a batch of a nurse's inputs."""
    from hrsp_gym.baselines.alp_load.policy import basis_of

    own, twice = basis_of(agency), np.stack([inputs] * 2)
    return own.sample(nurse, np.zeros((own.parts.shape[1], len(own.convex))), twice, twice)[0][0]


def timed_instance(times, hours, spans, regular=8, extra=0, **costs):
    visits = {"distribution": "deterministic", "mean": 1}
    return Instance(
        area={"shape": "matrix", "travel_hours": np.asarray(times).tolist()},
        shift={"regular_hours": regular, "overtime_hours": extra},
        costs=costs,
        demand={"daily_hours": 1},
        services=[
            {"care_pattern_days": 2, "visit_hours": h, "wait_target_days": 2, "visits": visits}
            for h in hours
        ],
        windows=[{"opens_hours": a, "closes_hours": b} for a, b in spans],
    )


def timed_day(seed, count, longest):
    """On a grid of quarter hours, exact fits are common. Otherwise times are any numbers."""
    rng = np.random.default_rng(seed)
    while True:
        grid = (lambda v: np.round(4 * v) / 4) if seed % 2 else (lambda v: v)
        regions, windows = rng.integers(1, count), rng.integers(1, 5)
        travel = grid(rng.uniform(0, 0.6, (regions + 1, regions + 1))) * (1 - np.eye(regions + 1))
        ends = np.sort(grid(rng.uniform(0, longest + 0.5, 2 * windows))).reshape(-1, 2)
        ends[:-1, 1] = np.where(rng.random(windows - 1) < 0.5, ends[1:, 0], ends[:-1, 1])
        hours, overtime = grid(rng.uniform(0.2, 1, rng.integers(1, 4))), rng.choice([0, 0.5, 1.5])
        prices = {
            "diversion": rng.choice([0.5, 2, 10, 1000]),
            "overtime": rng.choice([0, 2, 20]),
            "travel": rng.choice([0, 0.1, 3]),
        }
        try:
            instance = timed_instance(travel, hours, ends, longest - overtime, overtime, **prices)
        except InputError:
            continue
        return instance, rng.integers((windows, len(hours), regions), size=(count, 3)).tolist()


def small_ladder(*regions):
    """The base case on circular areas of so many regions, of which the last is only tested."""
    from hrsp_gym.agents.curricula import ladder

    *sizes, beyond = (partial(ladder._base_case, ladder._rings(n), 1, 0) for n in regions)
    return ladder.Ladder(sizes, beyond)
