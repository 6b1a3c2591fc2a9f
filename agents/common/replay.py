"""TD learning on many instances at once: cohorts take turns, and a memory is replayed."""

from abc import abstractmethod
from collections import deque
from typing import Any, ClassVar, NamedTuple

import torch
from torch import Tensor

from hrsp_gym.envs.vector import StartStates
from hrsp_gym.instances import Instance
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.wrappers import Curriculum

from ..runs.settings import TrainSettings, learning_rate_at
from .learner import Cohort, SimulatingLearner
from .soap import Soap

# Old targets hold the value back, so a short run remembers less, to renew them this often.
_RENEWALS = 50
# λ falls from this to that of the settings. A high one learns fast, and a low one has less noise.
_FIRST_DECAY = 0.9


class Replay(NamedTuple):
    cohort_size: int
    # A cohort plays about so many rollouts.
    lifetime: int
    # A gradient step draws on so many of the latest so many rollouts.
    drawn: int
    remembered: int
    # For settings that leave these unset.
    batch_size: int
    learning_rate: float
    # The rate rises over so many gradient steps.
    warm_up_steps: int
    # Rare, dear days must count in full, so only a gradient far beyond theirs is cut.
    longest_gradient: float


def _longevity(instance: Instance) -> int:
    """A map of its own takes long to set up, so it is played this much longer, and more rarely."""
    return 5 if instance.area.shape == "matrix" else 1


class ReplayLearner(SimulatingLearner):
    replay: ClassVar[Replay]

    def __init__(
        self,
        settings: TrainSettings,
        seed: int,
        steps: int,
        curriculum: Curriculum | None = None,
        start_states: StartStates | None = None,
    ) -> None:
        super().__init__(settings, seed, steps, curriculum, start_states)
        self.optimizer = Soap(self.network.parameters())
        self._size = min(self.replay.cohort_size, settings.envs)
        self._cohorts: deque[Cohort] = deque()
        self._days = settings.rollout_steps or 32
        rollouts = settings.steps // (self._size * self._days)
        self._memory: deque[Any] = deque(
            maxlen=min(max(rollouts // _RENEWALS, 8), self.replay.remembered)
        )
        self._updates = 0

    @abstractmethod
    def _warmed_up(self, simulator: Simulator, days: int) -> Simulator: ...

    @abstractmethod
    def _rollout(self, simulator: Simulator) -> Any:
        """Play `_days` days, and return what to remember of them."""

    @abstractmethod
    def _loss(self, drawn: list[Any], days: list[Tensor]) -> Tensor:
        """Return the loss on these days of these rollouts."""

    def _trace(self, instance: Instance) -> tuple[float, float]:
        discount, decay = super()._trace(instance)
        left = max(1 - self.steps / self.settings.steps, 0)
        return discount, decay + max(_FIRST_DECAY - decay, 0) * left

    def _new_cohort(self) -> Cohort:
        instance = self._draw()
        days = self.settings.warm_up_days
        while self._rng.random() > 1 / _longevity(instance):
            instance = self._draw()
        simulator = self._started(instance, self._size)
        if days:
            simulator = self._warmed_up(simulator, days)
        rollouts = self.replay.lifetime * _longevity(instance) + int(self._rng.integers(-1, 2))
        return Cohort(simulator, rollouts)

    def _update(self) -> None:
        self._updates += 1
        replay = self.replay
        rate = learning_rate_at(self.settings, self.steps, replay.learning_rate)
        self.optimizer.param_groups[0]["lr"] = rate * min(self._updates / replay.warm_up_steps, 1)
        drawn = [self._memory[i] for i in self._rng.integers(len(self._memory), size=replay.drawn)]
        count = max(
            (self.settings.batch_size or replay.batch_size) // (replay.drawn * self._size), 1
        )
        loss = self._loss(drawn, [torch.randperm(self._days)[:count] for _ in drawn])
        self.optimizer.zero_grad()
        torch.autograd.backward(loss)
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), replay.longest_gradient)
        self.optimizer.step()

    def train_until(self, steps: int) -> None:
        while self.steps < steps:
            enough = len(self._cohorts) >= self.settings.envs // self._size
            cohort = self._cohorts.popleft() if enough else self._new_cohort()
            self._memory.append(self._rollout(cohort.simulator))
            self.steps += self._size * self._days
            cohort.rollouts_left -= 1
            if cohort.rollouts_left:
                self._cohorts.append(cohort)
            for _ in range(self.settings.epochs or 1):
                self._update()
