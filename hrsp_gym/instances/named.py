"""The paper's instances and our own, by name."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ..errors import check_choice
from .instance import Instance
from .towns import town
from .windows import equal_windows

# (care pattern, mean visits, visit hours, wait target), as in the paper's Table EC.1.
_Type = tuple[int, int, float, int]
_BASE: _Type = (1, 8, 0.5, 5)
_TWO_TYPES: list[tuple[_Type, _Type]] = [
    ((7, 10, 0.5, 1), (2, 6, 0.5, 3)),
    ((3, 6, 0.25, 4), (4, 10, 0.5, 2)),
    ((7, 6, 0.75, 2), (3, 6, 1.0, 4)),
    ((2, 6, 1.0, 2), (1, 6, 0.25, 1)),
    ((2, 10, 0.25, 1), (7, 8, 0.75, 1)),
    ((2, 10, 1.0, 4), (1, 6, 0.75, 1)),
    ((5, 6, 0.5, 3), (6, 6, 1.0, 4)),
    ((5, 8, 0.75, 1), (1, 8, 0.25, 4)),
    ((5, 10, 0.75, 5), (7, 6, 1.0, 4)),
    ((5, 10, 1.0, 2), (7, 6, 0.25, 1)),
    ((3, 8, 0.75, 5), (2, 8, 0.25, 3)),
    ((4, 6, 0.25, 4), (2, 8, 1.0, 1)),
    ((7, 8, 1.0, 5), (7, 6, 1.0, 2)),
    ((6, 10, 1.0, 1), (4, 6, 0.25, 2)),
    ((3, 10, 1.0, 2), (4, 6, 0.75, 3)),
    ((1, 8, 1.0, 1), (1, 6, 0.75, 3)),
    ((6, 8, 0.25, 2), (1, 10, 0.5, 1)),
    ((7, 8, 0.5, 1), (6, 10, 0.25, 4)),
    ((3, 8, 0.25, 4), (5, 8, 0.5, 4)),
    ((3, 10, 0.25, 2), (1, 10, 0.5, 1)),
    ((6, 6, 0.75, 5), (2, 6, 0.75, 1)),
    ((7, 10, 0.5, 4), (4, 10, 1.0, 2)),
    ((5, 6, 1.0, 1), (4, 6, 0.25, 4)),
    ((1, 10, 0.25, 4), (4, 8, 0.75, 4)),
    ((6, 6, 1.0, 1), (1, 10, 0.25, 3)),
]


def circular_spec(
    types: Sequence[_Type] = (_BASE,),
    *,
    daily_hours: float = 8.5,
    rate_seed: int | None = None,
    distribution: str = "poisson",
    rings: int = 3,
    diameter: float = 0.5,
    regular: float = 8,
    overtime: float = 0,
    diversion: float = 10,
) -> dict[str, Any]:
    """The fields of the base case, with changes."""
    rates = "fixed" if rate_seed is None else "random"
    return {
        "area": {"shape": "circular", "rings": rings, "diameter_hours": diameter},
        "shift": {"regular_hours": regular, "overtime_hours": overtime},
        "costs": {"diversion": diversion},
        "demand": {"daily_hours": daily_hours, "rates": rates, "seed": rate_seed},
        "services": [
            {
                "care_pattern_days": pattern,
                "visit_hours": hours,
                "wait_target_days": wait,
                "visits": {"distribution": distribution, "mean": mean},
            }
            for pattern, mean, hours, wait in types
        ],
    }


def drawn_types(count: int, rng: np.random.Generator) -> list[_Type]:
    """Service types drawn from the levels of the paper's Table 1."""
    return [
        (1 + int(7 * a), 6 + 2 * int(3 * b), 0.25 * (1 + int(4 * c)), 1 + int(5 * d))
        for a, b, c, d in rng.random((count, 4))
    ]


def _one_type() -> dict[str, dict[str, Any]]:
    specs = {f"demand-{d:g}": circular_spec(daily_hours=d) for d in (8, 8.5, 9)}
    specs |= {
        f"random-demand-{d:g}": circular_spec(daily_hours=d, rate_seed=0) for d in (8, 8.5, 9)
    }
    for law in ("deterministic", "poisson", "uniform"):
        specs |= {
            f"{law}-{m}": circular_spec([(1, m, 0.5, 5)], distribution=law) for m in (6, 8, 10)
        }
    specs |= {f"visit-hours-{e:g}": circular_spec([(1, 8, e, 5)]) for e in (0.25, 0.5, 0.75, 1)}
    specs |= {f"care-pattern-{h}": circular_spec([(h, 8, 0.5, 5)]) for h in (1, 3, 5, 7)}
    specs |= {f"wait-target-{t}": circular_spec([(1, 8, 0.5, t)]) for t in (1, 3, 5)}
    specs |= {f"diversion-weight-{z:g}": circular_spec(diversion=z) for z in (7.5, 10, 20, 1000)}
    specs |= {f"overtime-{u}": circular_spec(overtime=u) for u in (0, 2)}
    return specs | {f"diameter-{d:g}": circular_spec(diameter=d) for d in (0.5, 1, 2)}


def _several_types() -> dict[str, dict[str, Any]]:
    specs = {}
    cases = [
        ("", "poisson", 2, 25),
        ("-no-overtime", "poisson", 0, 5),
        ("-deterministic", "deterministic", 2, 5),
        ("-deterministic-no-overtime", "deterministic", 0, 5),
    ]
    for suffix, law, overtime, count in cases:
        for i, types in enumerate(_TWO_TYPES[:count], start=1):
            specs[f"k2-{i:02}{suffix}"] = circular_spec(
                types, daily_hours=9.5, rate_seed=i, distribution=law, overtime=overtime
            )
    for count in (3, 4, 6, 8, 10):
        drawn = drawn_types(count, np.random.default_rng(count))
        specs[f"k{count}"] = circular_spec(
            drawn, daily_hours=9.5, rate_seed=100 + count, overtime=2
        )
    return specs


def _tiny() -> dict[str, Any]:
    spec = circular_spec([(1, 2, 1.0, 2)], daily_hours=2.4, regular=3.5, diversion=20)
    spec["area"] = {
        "shape": "matrix",
        "travel_hours": [[0, 0.25, 0.5], [0.25, 0, 0.75], [0.5, 0.75, 0]],
    }
    spec["services"][0]["visits"] = {"probabilities": [0.25, 0.75]}
    return spec


def _team() -> dict[str, Any]:
    spec = circular_spec([_BASE, (3, 6, 0.75, 3)], daily_hours=24, rate_seed=0)
    spec["area"] = {"shape": "rectangular", "rows": 4, "columns": 10, "diameter_hours": 1.4}
    shared = {"reach_hours": 0.4, "employment_cost": 10}
    spec["nurses"] = [
        {"name": "west", "depot": 13, **shared},
        {
            "name": "centre",
            "depot": 0,
            **shared,
            "shift": {"regular_hours": 8, "overtime_hours": 2},
        },
        {"name": "east", "depot": 20, **shared},
        {"name": "part-time", "depot": 3, **shared, "services": [2], "shift": {"regular_hours": 4}},
    ]
    return spec


def _teams() -> dict[str, dict[str, Any]]:
    pair = circular_spec([_BASE, (2, 6, 0.75, 2)], daily_hours=15, rate_seed=2)
    pair["nurses"] = [{"name": "west", "depot": 5}, {"name": "east", "depot": 12}]
    eight = circular_spec([_BASE, (3, 6, 0.75, 3), (2, 10, 1.0, 2)], daily_hours=46, rate_seed=8)
    eight["area"] = {"shape": "rectangular", "rows": 8, "columns": 8, "diameter_hours": 1.6}
    short = {"regular_hours": 4}
    long = {"regular_hours": 8, "overtime_hours": 2}
    eight["nurses"] = [
        {"reach_hours": 0.41, "employment_cost": 12} | own
        for own in (
            {"depot": 14},
            {"depot": 15, "shift": long},
            {"depot": 22},
            {"depot": 23},
            {"depot": 1, "shift": long, "employment_cost": 16},
            {"depot": 4, "services": [1, 2], "employment_cost": 10},
            {"depot": 7, "services": [2, 3], "shift": short, "employment_cost": 4},
            {"depot": 10, "services": [1], "shift": short},
        )
    ]
    twenty = circular_spec(daily_hours=150)
    twenty["area"] = {"shape": "rectangular", "rows": 4, "columns": 100, "diameter_hours": 104 / 12}
    homes = [*range(374, 0, -40), *range(20, 400, 40)]
    twenty["nurses"] = [{"depot": home, "reach_hours": 0.34} for home in homes]
    return {"team-2": pair, "team-8": eight, "team-20": twenty}


def _windows() -> dict[str, dict[str, Any]]:
    specs: dict[str, dict[str, Any]] = {
        name: circular_spec() | {"windows": equal_windows(count, 8)}
        for name, count in (("windows", 4), ("windows-8h", 1), ("windows-4h", 2), ("windows-1h", 8))
    }
    # A daily dressing or injection that must be in the morning, and a nursing visit twice a week.
    types = [(1, 8, 0.5, 3), (4, 16, 2 / 3, 5)]
    for name in ("windows-mornings", "windows-town"):
        specs[name] = circular_spec(types, daily_hours=8.5, rate_seed=0, diameter=1)
        specs[name]["windows"] = equal_windows(4, 8)
        specs[name]["services"][0]["windows"] = [1, 2]
    area, weights = town(44, 0.8, np.random.default_rng(44))
    rates = np.outer([1, 0.6], weights).round(4).tolist()
    specs["windows-town"] |= {"area": area, "demand": {"daily_hours": 8.5, "rates": rates}}
    return specs


@cache
def _specs() -> dict[str, dict[str, Any]]:
    appendix = circular_spec([(1, 4, 1.0, 1)], daily_hours=7.5)
    appendix["services"][0]["visits"]["maximum"] = 8
    illustration = circular_spec(
        [(4, 10, 0.75, 3), (2, 8, 0.5, 5)], daily_hours=15, rate_seed=0, rings=5, diameter=2
    )
    return {
        "base": circular_spec(),
        "tiny": _tiny(),
        "small": circular_spec([(1, 4, 0.5, 3)], daily_hours=4.25, rings=2, regular=4),
        "illustration": illustration,
        "appendix-b": appendix,
        "team": _team(),
        **_one_type(),
        **_several_types(),
        **_teams(),
        **_windows(),
        "team-windows": _team() | {"windows": equal_windows(4, 8)},
    }


def instance_names() -> list[str]:
    """Every name that `load_instance` knows.

    Returns:
        The names, with "base" first.
    """
    return list(_specs())


@cache
def named_instance(name: str) -> Instance:
    check_choice("instance", name, _specs())
    return Instance(**_specs()[name])
