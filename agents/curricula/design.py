"""What all runs of a study share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hrsp_gym.evaluation import Protocol
from hrsp_gym.instances import Instance
from hrsp_gym.instances.curriculum import Curriculum

from ..runs.settings import TrainSettings
from .ladder import Ladder
from .samplers import Sampler

# From a vector environment and a seed to a learner.
Factory = Callable[[Any, int], Any]
# An instance is drawn for each episode, so episodes are short.
EPISODE_DAYS = 60


@dataclass(frozen=True)
class Design:
    learner: TrainSettings | Factory
    interface: str
    env: dict[str, Any]
    ladder: Ladder
    tests: list[Instance]
    reference: str
    # A run ends after `seconds` of processor time if those are set, and else after `steps`.
    steps: int
    seconds: float | None
    checkpoints: int
    protocol: Protocol
    allow_doubts: bool

    def curriculum(self, sampler: Sampler) -> Curriculum:
        """Return the sampler's instances, in spaces that fit the whole ladder and the tests."""
        return Curriculum([_SampledStage(sampler, self.ladder)], room_for=self.tests)


@dataclass
class _SampledStage:
    sampler: Sampler
    ladder: Ladder

    def __call__(self, seed: int) -> Instance:
        return self.sampler.draw(self.ladder, np.random.default_rng(seed))

    def examples(self, count: int) -> list[Instance]:
        rng = np.random.default_rng(0)
        rungs = range(len(self.ladder))
        return [self.ladder.draw(rung, rng) for rung in rungs for _ in range(count // 2)]
