"""What a study asks of a learner, and the recipes that train without stable-baselines3."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch

from hrsp_gym.adapters.trees import mapped
from hrsp_gym.evaluation.episodes import play
from hrsp_gym.instances.curriculum import Curriculum, examples
from hrsp_gym.observations.views import View
from hrsp_gym.policy import Policy
from hrsp_gym.process.dynamics import COST, GAP
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.validation import plain

from ..runs.registry import ALGORITHMS
from ..runs.settings import TrainSettings
from ..runs.training_range import range_of
from ..runs.weights import save_agent, snapshot
from .design import Design
from .episodes import EpisodeLog
from .starts import full_calendars


class Played(NamedTuple):
    """Some test episodes on one instance."""

    costs: Array  # discounted, by episode
    inexact_days: int


def played_by(policy: Policy, start: Simulator, days: int) -> Played:
    outcome = play(start, policy, days)[1]
    return Played(outcome.values, int(outcome.inexact_days.sum()))


class Trainee(ABC):
    """One run's learner. Its constructor prepares what does not count as training."""

    steps = 0
    _learner: Any
    # None for a learner that plays its episodes out of our sight.
    log: EpisodeLog | None = None

    @abstractmethod
    def start(self, seed: int) -> None:
        """Make the learner."""

    @abstractmethod
    def train_until(self, done: float) -> None:
        """Train until this share of the run is done."""

    @abstractmethod
    def costs(self, starts: Sequence[Simulator], days: int) -> list[Played]:
        """Return the learner's costs from each simulator's start states."""

    @abstractmethod
    def save(self) -> None:
        """Write the weights into the run's folder."""

    def weight_total(self) -> float:
        """Return the sum of the sizes of the weights in the learner's own torch modules."""
        parts = [self._learner, *getattr(self._learner, "__dict__", {}).values()]
        modules = [part for part in parts if isinstance(part, torch.nn.Module)]
        weights = [tensor for module in modules for tensor in module.parameters()]
        return sum(float(tensor.detach().double().abs().sum()) for tensor in weights)


def in_lockstep(
    starts: Sequence[Simulator], predict: Callable[[Any], Any], view: View, days: int
) -> list[Played]:
    """Return what `played_by` gives for each, with one call of `predict` a day for all together."""
    simulators = [start.fork("optimal") for start in starts]
    totals = [np.zeros(start.size) for start in starts]
    inexact_days = [0] * len(starts)
    ends = np.cumsum([start.size for start in starts])[:-1]
    for day in range(days):
        seen = mapped(lambda *parts: np.concatenate(parts), *map(view.show, simulators))
        actions = np.split(np.asarray(predict(seen)), ends)
        for i, simulator in enumerate(simulators):
            chosen = view.plain_actions(simulator.instance, actions[i], simulator.size)
            costs = simulator.step(np.ascontiguousarray(chosen))
            totals[i] += simulator.instance.costs.discount**day * costs[COST]
            inexact_days[i] += int(np.count_nonzero(costs[GAP]))
    return list(map(Played, totals, inexact_days))


def recipe_for(settings: TrainSettings, steps: int) -> TrainSettings:
    """Return a recipe without its own length and stages."""
    return replace(
        settings, steps=steps, stages=(), stage_steps=(), promotion_gap=None, mixed=False
    )


class RecipeTrainee(Trainee):
    """One of our own algorithms. `load_agent` opens its folder."""

    def __init__(self, design: Design, curriculum: Curriculum, folder: Path) -> None:
        assert isinstance(design.learner, TrainSettings)
        self._settings = recipe_for(design.learner, design.steps)
        self._curriculum = curriculum
        self._folder = folder

    def start(self, seed: int) -> None:
        kind = ALGORITHMS[self._settings.algorithm].learner()
        self._learner = kind(self._settings, seed, 0, self._curriculum, full_calendars)

    def train_until(self, done: float) -> None:
        self._learner.train_until(round(done * self._settings.steps))
        self.steps = int(self._learner.steps)

    def costs(self, starts: Sequence[Simulator], days: int) -> list[Played]:
        return [played_by(self._learner.policy(start.instance), start, days) for start in starts]

    def save(self) -> None:
        ladder = examples(self._curriculum, 0, 20)
        record = {
            "settings": plain(self._settings),
            "steps": self.steps,
            "windows": any(instance.windows for instance in ladder),
            "trained_range": range_of(ladder),
        }
        save_agent(self._folder, snapshot(self._learner.network), record)
