"""The arms of a study: ways to choose the next instance to train on."""

import hashlib
import inspect
import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from hrsp_gym.instances import Instance

from ..runs.schedules import GapSchedule, Schedule, StepSchedule
from .adaptive import LearningProgress, LevelReplay
from .ladder import Gaps, Ladder

# The share of a staged arm's episodes that goes back to earlier rungs.
_REVISIT = 0.25


class Sampler(Protocol):
    """Chooses instances. Write these two methods to study your own; each run gets a copy.

    A sampler that also has a method `observe(ladder, episodes)` is given a list of `Episode`s
    whenever some have ended in training and the learner has scored them.
    """

    def draw(self, ladder: Ladder, rng: np.random.Generator) -> Instance:
        """The instance of the next episodes.

        Args:
            ladder: `ladder.draw(rung, rng)` gives a fresh instance of a size.
            rng: The only randomness that it should use.
        """

    def update(self, ladder: Ladder, done: float, gaps: Gaps) -> None:
        """Called at each checkpoint but the last. Its time counts as training.

        Args:
            ladder: `ladder.held_out(rung, count)` gives instances to measure on.
            done: The share of the steps that is done.
            gaps: From instances to the learner's current gap to the ALP on each, in percent, on
                the selection seeds. The ALP is tuned once for each new instance.
        """


@dataclass
class Fixed:
    """One rung, or any with equal chances."""

    rung: int | None

    def draw(self, ladder: Ladder, rng: np.random.Generator) -> Instance:
        rung = int(rng.integers(len(ladder))) if self.rung is None else self.rung % len(ladder)
        return ladder.draw(rung, rng)

    def update(self, ladder: Ladder, done: float, gaps: Gaps) -> None:
        """It never changes."""


@dataclass
class Staged:
    """Climbs after equal shares of the steps or, `by_gap`, once it matches the ALP on its rung."""

    by_gap: bool
    rung: int = 0

    def draw(self, ladder: Ladder, rng: np.random.Generator) -> Instance:
        back = self.rung > 0 and rng.random() < _REVISIT
        return ladder.draw(int(rng.integers(self.rung)) if back else self.rung, rng)

    def update(self, ladder: Ladder, done: float, gaps: Gaps) -> None:
        def gap() -> float:
            return float(gaps(ladder.held_out(self.rung, 2)).mean())

        rungs = len(ladder)
        schedule: Schedule = GapSchedule() if self.by_gap else StepSchedule(range(1, rungs))
        if self.rung < rungs - 1:
            # The schedule counts in equal shares of the run.
            self.rung = schedule(self.rung, int(done * rungs + 1e-9), gap)


@dataclass
class RegretReplay:
    """Half of the episodes replay a pool, with chances of 1 / rank by regret against the ALP.

    The pool is the same in every run, since each of its instances needs a tuned ALP.
    """

    by_regret: list[Instance] = field(default_factory=list)

    def draw(self, ladder: Ladder, rng: np.random.Generator) -> Instance:
        if not self.by_regret or rng.random() < 0.5:
            return Fixed(None).draw(ladder, rng)
        chances = 1 / np.arange(1, len(self.by_regret) + 1)
        return self.by_regret[rng.choice(len(chances), p=chances / chances.sum())]

    def update(self, ladder: Ladder, done: float, gaps: Gaps) -> None:
        rng = np.random.default_rng(0)
        pool = [ladder.draw(rung, rng) for rung in range(len(ladder)) for _ in range(3)]
        self.by_regret = [pool[i] for i in np.argsort(gaps(pool), kind="stable")]


ARMS: dict[str, Sampler] = {
    "direct": Fixed(-1),
    "staged-steps": Staged(by_gap=False),
    "staged-gap": Staged(by_gap=True),
    "mixed": Fixed(None),
    "replay": RegretReplay(),
    "level-replay": LevelReplay(),
    "learning-progress": LearningProgress(),
}


def description(sampler: Sampler) -> str:
    """Return what tells an arm from another: its class, its attributes, and a user's code."""
    kind = type(sampler)
    attributes = sorted(getattr(sampler, "__dict__", {}).items())
    text = f"{kind.__qualname__}({', '.join(f'{name}={value!r}' for name, value in attributes)})"
    if not kind.__module__.startswith("hrsp_gym."):
        with suppress(OSError, TypeError):
            text += f", code {hashlib.sha256(inspect.getsource(kind).encode()).hexdigest()[:12]}"
    return without_addresses(text)


def without_addresses(text: str) -> str:
    """Return a `repr` without the addresses of its objects, which differ in every process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)
