"""Seeded random instances, for curricula and for tests of generalisation."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..errors import check_count
from ..support.limits import MAX_REGIONS
from ..support.validation import Count, Positive, validated
from .instance import Instance
from .named import circular_spec, drawn_types
from .towns import town


@validated
class InstanceGenerator:
    """Random instances: `generator(seed)` draws one. Each range is an inclusive (low, high).

    Service types come from the levels of the paper's experiments.

    Args:
        rings: The range of a circular area's rings. It has 2·rings·(rings + 1) regions.
        services: The range of the number of service types.
        load: The range of daily demand, as a share of the longest shift.
        diameter_hours: The range of the time that it takes to cross the area.
        varied: Whether about half of the instances also get other visit lengths and counts,
            shifts and cost weights.
        town_places: If set, the area is a town with this range of regions, in place of the rings:
            clustered places, uneven demand, and asymmetric road-like times. A `diameter_hours` of
            about 0.8 is like a large city.

    Raises:
        InputError: If a field is missing, unknown or out of range.

    Examples:
        >>> InstanceGenerator(rings=(2, 2))(0).area.regions
        12
    """

    rings: tuple[Count, Annotated[Count, Field(le=21)]] = (3, 3)
    services: tuple[Count, Annotated[Count, Field(le=32)]] = (1, 2)
    load: tuple[Positive, Positive] = (0.85, 1.2)
    diameter_hours: tuple[Positive, Annotated[Positive, Field(le=4)]] = (0.5, 0.5)
    varied: bool = False
    town_places: (
        tuple[Annotated[Count, Field(ge=2)], Annotated[Count, Field(le=MAX_REGIONS)]] | None
    ) = None

    def __post_init__(self) -> None:
        for name in ("rings", "services", "load", "diameter_hours", "town_places"):
            low, high = getattr(self, name) or (0, 0)
            if low > high:
                raise ValueError(f"{name} must be (low, high), not ({low}, {high})")

    def __call__(self, seed: int) -> Instance:
        check_count("seed", seed, least=0)
        rng = np.random.default_rng([seed, 0x6E6E])
        varied = self.varied and rng.random() < 0.5
        regular = int(rng.integers(6, 10)) if varied else 8
        overtime = int(rng.choice([0, 1, 2] if varied else [0, 2]))
        spec = circular_spec(
            drawn_types(int(rng.integers(*self.services, endpoint=True)), rng),
            daily_hours=round(rng.uniform(*self.load) * (regular + overtime), 3),
            rate_seed=int(rng.integers(1000, 2**31)),
            distribution=str(rng.choice(["poisson", "poisson", "deterministic", "uniform"])),
            rings=int(rng.integers(*self.rings, endpoint=True)),
            diameter=round(float(np.exp(rng.uniform(*np.log(self.diameter_hours)))), 2),
            regular=regular,
            overtime=overtime,
        )
        if varied:
            _vary(spec, rng)
        if self.town_places:
            places = int(rng.integers(*self.town_places, endpoint=True))
            spec["area"], weights = town(places, spec["area"]["diameter_hours"], rng)
            rates = np.outer(rng.uniform(0.5, 1, len(spec["services"])), weights)
            spec["demand"] |= {"rates": rates.round(4).tolist(), "seed": None}
        return Instance(**spec)


def _vary(spec: dict[str, Any], rng: np.random.Generator) -> None:
    spec["costs"] = {
        "diversion": round(5 * float(np.exp(0.3 + min(rng.exponential(0.9), 5.2))), 1),
        "overtime": round(rng.uniform(1, 4), 1),
        "travel": round(float(np.exp(rng.uniform(-3, 0))), 2),
    }
    for service in spec["services"]:
        service["visit_hours"] = int(rng.integers(3, 16)) / 12
        service["visits"]["mean"] = int(rng.integers(3, 14))
        service["care_pattern_days"] = int(rng.choice([1, 1, 1, 2, 2, 3, 4, 5, 7]))
        service["wait_target_days"] = int(rng.integers(1, 8))


def check_ranges(generator: Any) -> None:
    for name, value in vars(generator).items():
        if isinstance(value, tuple) and value[0] > value[1]:
            raise ValueError(f"{name} must be (low, high), not {value}")


def log_uniform(ends: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(ends))))
