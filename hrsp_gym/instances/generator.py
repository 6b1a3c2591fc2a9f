"""Seeded random instances, for curricula and for tests of generalisation."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..errors import check_count
from ..support.limits import MAX_COST_WEIGHT, MAX_REGIONS, MAX_WINDOWS
from ..support.validation import Count, NonNegative, Positive, validated
from .area import Area, travel_matrix
from .instance import Instance
from .named import circular_spec, drawn_types
from .towns import town
from .windows import equal_windows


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
        diversion: If set, the range of the diversion weight, drawn evenly on a log scale.
        odd_visits: Whether about half of the service types get a number of visits that is
            geometric, has two humps, or has random chances.
        shortest_visit_hours: Shorter visits are lengthened to this. Days of many short visits are
            slow to route on large maps.
        windows: If set, the range of the number of equal time windows in the regular shift:
            2 gives halves of the day, 4 two hours and 8 one hour. There are fewer
            if no visit would fit in the last.
        mornings: With windows, the chance that a service type allows only the first half of them.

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
    diversion: tuple[Positive, Annotated[Positive, Field(le=MAX_COST_WEIGHT)]] | None = None
    odd_visits: bool = False
    shortest_visit_hours: Annotated[NonNegative, Field(le=1)] = 0.0
    windows: tuple[Count, Annotated[Count, Field(le=MAX_WINDOWS)]] | None = None
    mornings: Annotated[NonNegative, Field(le=1)] = 0.0

    def __post_init__(self) -> None:
        check_ranges(self)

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
            diameter=round(log_uniform(self.diameter_hours, rng), 2),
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
        if self.diversion:
            spec["costs"]["diversion"] = round(log_uniform(self.diversion, rng), 1)
        for service in spec["services"]:
            service["visit_hours"] = max(service["visit_hours"], self.shortest_visit_hours)
            if self.odd_visits and rng.random() < 0.5:
                service["visits"] = {"probabilities": _odd_chances(service["visits"]["mean"], rng)}
        if self.windows:
            home = travel_matrix(Area(**spec["area"]))[1:, 0].min()
            promise_windows(self, spec, regular, overtime - home, rng)
        return Instance(**spec)


def promise_windows(
    generator: Any, spec: dict[str, Any], hours: float, spare: float, rng: np.random.Generator
) -> None:
    """Add equal windows over so many `hours`. The last visit may end `spare` hours after them."""
    least, most = generator.windows
    count = int(rng.integers(least, most, endpoint=True))
    shortest = min(service["visit_hours"] for service in spec["services"])
    while count > 1 and hours / count + spare < shortest:
        count -= 1
    spec["windows"] = equal_windows(count, hours)
    for service in spec["services"]:
        if rng.random() < generator.mornings:
            service["windows"] = list(range(1, (count + 3) // 2))


def check_ranges(generator: Any) -> None:
    for name, value in vars(generator).items():
        if isinstance(value, tuple) and value[0] > value[1]:
            raise ValueError(f"{name} must be (low, high), not {value}")
    if generator.mornings and not generator.windows:
        raise ValueError("mornings needs windows")


def log_uniform(ends: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(ends))))


def _odd_chances(usual: int, rng: np.random.Generator) -> list[float]:
    counts = np.arange(1, 3 * usual + 1)
    weights = (
        (1 - 1 / usual) ** counts,
        np.exp(-((counts - 2.0) ** 2)) + 0.4 * np.exp(-(((counts - 1.7 * usual) / 2.5) ** 2)),
        rng.gamma(0.4, size=len(counts)) * (counts <= 2 * usual),
    )[rng.integers(3)]
    return list((weights / weights.sum()).round(9).tolist())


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
