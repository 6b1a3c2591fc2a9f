"""What the training loop, the laboratory and `load_agent` ask of an algorithm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from hrsp_gym.envs.vector import StartStates
from hrsp_gym.instances import Instance
from hrsp_gym.instances.curriculum import Curriculum, draw_instance
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.support.seeds import Purpose, episode_seeds

from ..runs.settings import TrainSettings, curriculum_of
from ..runs.weights import take_over


class Learner(ABC):
    """A checkpoint holds `network` and `optimizer`. The loop sets `stage`, and reads `steps`."""

    network: Any
    optimizer: torch.optim.Optimizer

    def __init__(self, settings: TrainSettings, steps: int) -> None:
        self.settings = settings
        self.steps = steps
        self.stage = 0

    @staticmethod
    @abstractmethod
    def new_network(settings: TrainSettings, env: Any = None) -> Any:
        """`env` is the `Setting` to act in, for a network whose size depends on it."""

    @staticmethod
    @abstractmethod
    def policy_of(network: Any, settings: TrainSettings, env: Setting) -> Policy: ...

    @abstractmethod
    def train_until(self, steps: int) -> None: ...

    def policy(self, instance: Instance) -> Policy:
        return self.policy_of(self.network, self.settings, Setting(instance))

    def log_to(self, folder: Path) -> None:  # noqa: B027
        """Write TensorBoard logs into the folder, if the algorithm has any."""


@dataclass
class Cohort:
    """Agencies that share an instance."""

    simulator: Simulator
    rollouts_left: int


class SimulatingLearner(Learner):
    """One that steps simulators itself. A step is one day of one agency."""

    def __init__(
        self,
        settings: TrainSettings,
        seed: int,
        steps: int,
        curriculum: Curriculum | None = None,
        start_states: StartStates | None = None,
    ) -> None:
        super().__init__(settings, steps)
        self._start_states = start_states
        self._rng = np.random.default_rng(seed)
        self._curriculum = curriculum or curriculum_of(settings)
        first = draw_instance(self._curriculum, 0, np.random.default_rng(0))
        self.network = self.new_network(settings, Setting(first))
        if settings.start_from and not steps:
            take_over(self.network, settings.start_from)

    def _draw(self) -> Instance:
        return draw_instance(self._curriculum, self.stage, self._rng)

    def _started(self, instance: Instance, size: int) -> Simulator:
        seeds = episode_seeds(Purpose.TRAINING, int(self._rng.integers(2**62)), size)
        simulator = Simulator(instance, size)
        states = self._start_states(instance, seeds) if self._start_states else [None] * size
        for i, (seed, state) in enumerate(zip(seeds, states, strict=True)):
            simulator.reset(i, seed, state)
        return simulator

    def _trace(self, instance: Instance) -> tuple[float, float]:
        """γ and λ."""
        decay = self.settings.trace_decay
        return self.settings.discount or instance.costs.discount, 0.7 if decay is None else decay
