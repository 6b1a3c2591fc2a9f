"""The sizes of a study."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from hrsp_gym.errors import InputError, check_choice, check_count
from hrsp_gym.instances import Instance, InstanceGenerator, TeamGenerator, load_instance
from hrsp_gym.instances.named import circular_spec
from hrsp_gym.instances.windows import equal_windows
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.limits import MAX_WINDOWS
from hrsp_gym.support.seeds import Purpose, episode_seeds

Generator = Callable[[int], Instance]
# From instances to the percent that a learner saves on the ALP on each.
Gaps = Callable[[Sequence[Instance]], Array]


def _rings(regions: int) -> int:
    check_count("a size", regions, 4, 924)
    rings = math.isqrt(regions // 2)
    if 2 * rings * (rings + 1) != regions:
        raise InputError(
            f"a circular area has 4, 12, 24, 40, 60, 84, 112, 144, ... regions, not {regions}"
        )
    return rings


def _base_case(rings: int, demand: float, windows: int, seed: int) -> Instance:
    """Return the base case with random rates, and `demand` times 8 to 9 hours of them a day."""
    rng = np.random.default_rng([seed, rings])
    hours = round(demand * rng.uniform(8, 9), 3)
    rates = int(rng.integers(1000, 2**31))
    spec = circular_spec(daily_hours=hours, rate_seed=rates, rings=rings, diameter=rings / 6)
    spec["windows"] = equal_windows(windows, 8)
    return Instance(**spec)


def _of_demand(regions: int) -> Generator:
    return partial(_base_case, _rings(regions), regions / 24, 0)


def _of_windows(windows: int) -> Generator:
    check_count("a number of windows", windows, most=MAX_WINDOWS)
    return partial(_base_case, 3, 1, windows)


def _of_services(types: int) -> Generator:
    return InstanceGenerator(services=(types, types), load=(0.95, 1.1), shortest_visit_hours=0.5)


def _with_base_service(teams: TeamGenerator, seed: int) -> Instance:
    return dataclasses.replace(teams(seed), services=load_instance("base").services)


def _of_nurses(nurses: int) -> Generator:
    teams = TeamGenerator(
        nurses=(nurses, nurses), overlap=(2, 3), services=(1, 1), load=(0.95, 1.1), wages=(0, 0)
    )
    return partial(_with_base_service, teams)


class _Dimension(NamedTuple):
    generator: Callable[[int], Generator]
    unit: str
    sizes: tuple[int, ...]
    beyond: int


DIMENSIONS = {
    "nurses": _Dimension(_of_nurses, "nurse", (1, 2, 4, 8, 16), 32),
    "windows": _Dimension(_of_windows, "window", (2, 3, 4, 6), 8),
    "services": _Dimension(_of_services, "service", (1, 2, 4), 8),
    "demand": _Dimension(_of_demand, "region", (24, 40, 60), 84),
}
# For so many test instances of each size, the tuned settings of `alp-load` ship.
SHIPPED_TESTS = 2


class Ladder:
    """Sizes to train on, from small to large, and one more that is only tested.

    `Ladder.by` gives our own ladders.

    Args:
        sizes: The rungs. Each is a function from a seed to an instance, such as a generator.
        beyond: The size that is never trained on.

    Attributes:
        names: The names of all sizes if the ladder comes from `Ladder.by`, and otherwise None.

    Raises:
        InputError: With fewer than two rungs, or if a size is no function.
    """

    names: tuple[str, ...] | None = None

    def __init__(self, sizes: Sequence[Generator], beyond: Generator) -> None:
        if len(sizes) < 2:
            raise InputError("a ladder needs at least two sizes")
        self._generators = [*sizes, beyond]
        if not all(map(callable, self._generators)):
            raise InputError(
                "each size of a ladder is a function from a seed to an instance. For numbers, use "
                'Ladder.by, as in Ladder.by("nurses", (1, 2, 4), beyond=8).'
            )

    @classmethod
    def by(
        cls, dimension: str, sizes: Sequence[int] | None = None, beyond: int | None = None
    ) -> Self:
        """Return a ladder along which one thing grows.

        Args:
            dimension: "nurses" gives generated teams of 1, 2, 4, 8 and 16, and tests 32.
                "windows" splits the base case's day into 2, 3, 4 and 6 windows, and tests 8.
                "services" gives one nurse 1, 2 and 4 service types, and tests 8. "demand" gives her
                24, 40 and 60 regions, each with the demand of a region of `base`, and tests 84.
            sizes: Other numbers to train on.
            beyond: Another number that is only tested.

        Raises:
            InputError: If the dimension is unknown, or a number is out of range.

        Examples:
            >>> Ladder.by("nurses", (1, 2), beyond=4).names
            ('1 nurse', '2 nurses', '4 nurses')
        """
        check_choice("ladder", dimension, DIMENSIONS)
        growing = DIMENSIONS[dimension]
        numbers = [*(growing.sizes if sizes is None else sizes), beyond or growing.beyond]
        *rungs, last = map(growing.generator, numbers)
        if numbers != sorted(set(numbers)):
            raise InputError(f"the sizes of a ladder must rise, and these are {numbers}")
        ladder = cls(rungs, last)
        ladder.names = tuple(f"{n} {growing.unit}{'s' * (n > 1)}" for n in numbers)
        return ladder

    def __len__(self) -> int:
        return len(self._generators) - 1

    def draw(self, rung: int, rng: np.random.Generator) -> Instance:
        """An instance to train on.

        Args:
            rung: The number of the size, from 0 to `len(ladder) - 1`.
            rng: The source of randomness.
        """
        check_count("rung", rung, 0, len(self) - 1)
        return self._generators[rung](
            episode_seeds(Purpose.TRAINING, int(rng.integers(2**62)), 1)[0]
        )

    def held_out(self, rung: int, count: int) -> list[Instance]:
        """Frozen instances for a sampler to measure progress on. They are not the test instances.

        Args:
            rung: The number of the size, from 0 to `len(ladder) - 1`.
            count: The number of instances.
        """
        check_count("rung", rung, 0, len(self) - 1)
        return [self._generators[rung](seed) for seed in episode_seeds(Purpose.SELECTION, 0, count)]


def frozen_tests(ladder: Ladder, count: int) -> list[list[Instance]]:
    """For each rung, and for the size beyond. Samplers have no way to these."""
    seeds = episode_seeds(Purpose.EVALUATION, 0, count)
    return [list(map(generator, seeds)) for generator in vars(ladder)["_generators"]]


def size_names(tests: list[list[Instance]]) -> tuple[str, ...]:
    """Name the sizes of a user's ladder by their nurses, or else by their regions."""
    has_teams = any(instance.nurses for size in tests for instance in size)
    spans = []
    for size in tests:
        counts = [len(test.nurses) or 1 if has_teams else test.area.regions for test in size]
        spans.append("-".join(map(str, sorted({min(counts), max(counts)}))) + " nurses" * has_teams)
    return tuple(
        f"{span} ({n})" if spans.count(span) > 1 else span for n, span in enumerate(spans, 1)
    )


def shipped_tests() -> list[Instance]:
    """Return the default test instances of the ladders that have a name."""
    ladders = (frozen_tests(Ladder.by(name), SHIPPED_TESTS) for name in DIMENSIONS)
    return [instance for ladder in ladders for size in ladder for instance in size]
