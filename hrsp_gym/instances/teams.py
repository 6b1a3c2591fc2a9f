"""Seeded random teams."""

import dataclasses
import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..errors import check_count
from ..support.arrays import Array, snapped
from ..support.limits import MAX_DAILY_REFERRALS, MAX_NURSES, MAX_REGIONS, MAX_WINDOWS
from ..support.validation import Count, NonNegative, Positive, validated
from .area import Area, travel_matrix
from .generator import check_ranges, log_uniform, promise_windows
from .instance import Instance
from .named import circular_spec, drawn_types
from .towns import town

_Share = Annotated[NonNegative, Field(le=1)]
_Overlap = Annotated[Positive, Field(ge=1, le=MAX_NURSES)]


@validated
class TeamGenerator:
    """Random teams: `generator(seed)` draws one. Each range is an inclusive (low, high).

    Each nurse reaches the 20 to 32 regions nearest to her home, and those as near. The area grows
    with the team, up to 1,000 regions, and the demand up to 200 referrals a day.

    Args:
        nurses: The range of the number of nurses, up to 100.
        overlap: The range of how many nurses reach a region on average, drawn on a log scale.
        services: The range of the number of service types.
        load: The range of daily demand, as a share of all regular shifts.
        specialists: The chance that a nurse has only some of the types.
        part_timers: The chance that a nurse has a shift of 4 to 6 hours.
        wages: The range of a team's daily wage, as a share of the cost of rejecting one shift of
            care. Each nurse's own wage lies within 30% of the team's.
        towns: The chance that the area is a town, as in `InstanceGenerator`, and not a grid.
        shortest_visit_hours: Shorter visits are lengthened to this. The paper's levels begin at
            0.25, which makes a nurse's days many times slower to route.
        windows: If set, the range of the number of equal time windows in the longest regular shift.
        mornings: With windows, the chance that a service type allows only the first half of them.

    Raises:
        InputError: If a field is missing, unknown or out of range.

    Examples:
        >>> len(TeamGenerator(nurses=(3, 3))(0).nurses)
        3
    """

    nurses: tuple[Count, Annotated[Count, Field(le=MAX_NURSES)]] = (2, 8)
    overlap: tuple[_Overlap, _Overlap] = (1.2, 5.0)
    services: tuple[Count, Annotated[Count, Field(le=32)]] = (1, 2)
    load: tuple[Positive, Positive] = (0.65, 1.15)
    specialists: _Share = 0.2
    part_timers: _Share = 0.2
    wages: tuple[NonNegative, Annotated[NonNegative, Field(le=100)]] = (0.0, 0.5)
    towns: _Share = 0.0
    shortest_visit_hours: _Share = 0.5
    windows: tuple[Count, Annotated[Count, Field(le=MAX_WINDOWS)]] | None = None
    mornings: _Share = 0.0

    def __post_init__(self) -> None:
        check_ranges(self)

    def __call__(self, seed: int) -> Instance:
        check_count("seed", seed, least=0)
        rng = np.random.default_rng([seed, 0x7465])
        size = int(rng.integers(*self.nurses, endpoint=True))
        reached = int(rng.integers(20, 33))
        overlap = min(log_uniform(self.overlap, rng), size)
        regions = min(round(size * reached / overlap), MAX_REGIONS)
        spec = circular_spec(
            drawn_types(int(rng.integers(*self.services, endpoint=True)), rng),
            distribution=str(rng.choice(["poisson", "poisson", "deterministic", "uniform"])),
        )
        for service in spec["services"]:
            service["visit_hours"] = max(service["visit_hours"], self.shortest_visit_hours)
        area, weights = _area(regions, reached, rng.random() < self.towns, rng)
        travel = travel_matrix(Area(**area))
        wage = rng.uniform(*self.wages)
        nurses: list[dict[str, Any]] = [
            self._nurse(np.sort(travel[home, 1:])[:reached][-1], wage, len(spec["services"]), rng)
            | {"depot": home}
            for home in _homes(travel[1:, 1:], weights, size, rng)
        ]
        rates = np.outer(rng.uniform(0.3, 1, len(spec["services"])), weights).round(4)
        spec |= {"area": area, "nurses": nurses}
        # With one hour of demand, for the number of referrals that an hour stands for.
        spec["demand"] = {"daily_hours": 1, "rates": rates.tolist()}
        shifts = [nurse["shift"]["regular_hours"] for nurse in nurses]
        hours = rng.uniform(*self.load) * sum(shifts)
        if self.windows:
            promise_windows(self, spec, max(shifts), 0, rng)
        team = Instance(**spec)
        hours = min(hours, 0.999 * MAX_DAILY_REFERRALS / team.arrival_rate.sum())
        demand = dataclasses.replace(team.demand, daily_hours=round(hours, 3))
        return dataclasses.replace(team, demand=demand)

    def _nurse(
        self, reach: float, wage: float, types: int, rng: np.random.Generator
    ) -> dict[str, Any]:
        regular = int(rng.integers(4, 7)) if rng.random() < self.part_timers else 8
        skills = None
        if types > 1 and rng.random() < self.specialists:
            skills = sorted((rng.permutation(types)[: rng.integers(1, types)] + 1).tolist())
        return {
            "reach_hours": math.ceil(1000 * reach + 0.01) / 1000,
            "shift": {"regular_hours": regular, "overtime_hours": 2 * (rng.random() < 0.25)},
            "services": skills,
            "employment_cost": round(5 * regular * wage * rng.uniform(0.7, 1.3), 1),
        }


def _area(
    regions: int, reached: int, is_town: bool, rng: np.random.Generator
) -> tuple[dict[str, Any], Array]:
    """The area's fields, and each region's weight in the demand."""
    step = int(rng.integers(4, 9)) / 60
    if is_town:
        return town(regions, 7 * step * math.sqrt(regions / reached), rng)
    rows = int(rng.integers(4, max(math.isqrt(regions), 4), endpoint=True))
    columns = max(regions // rows, 1)
    area = {"shape": "rectangular", "rows": rows, "columns": columns}
    weights = rng.uniform(rng.random(), 1, rows * columns)
    return area | {"diameter_hours": step * (rows + columns)}, weights


def _homes(between: Array, weights: Array, count: int, rng: np.random.Generator) -> list[int]:
    """Regions, counted from 1, that are spread over the demand as by k-means++ and two rounds."""
    homes = []
    far = np.full(len(weights), between.max())
    for _ in range(count):
        chances = weights * far**2 + 1e-12
        homes.append(int(rng.choice(len(far), p=chances / chances.sum())))
        far = np.minimum(far, between[homes[-1]])
    for _ in range(2):
        nearest = between[homes].argmin(axis=0)
        homes = [
            int(snapped(between**2 @ (weights * (nearest == m))).argmin()) if m in nearest else home
            for m, home in enumerate(homes)
        ]
    return [home + 1 for home in homes]
