"""Fit the value network by TD(λ) on the days that its own policy plays."""

from dataclasses import dataclass
from typing import cast

import numpy as np
import torch

from hrsp_gym.baselines.myopic.policy import Myopic
from hrsp_gym.evaluation.episodes import play
from hrsp_gym.features.workload import hour_price
from hrsp_gym.instances import Instance
from hrsp_gym.policy import Policy
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.support.seeds import Purpose, episode_seeds
from hrsp_gym.wrappers.curriculum import Curriculum, draw_instance

from ..settings import TrainSettings, curriculum_of, learning_rate_at
from .network import ValueNetwork
from .policy import ValuePolicy

_BEAM_WIDTH = 3
# The share of days that take the second or third best plan.
_EXPLORATION = 0.2
# Agencies in a group share an instance. Without a curriculum all are alike, so groups are large.
_GROUP_SIZE = 16


@dataclass
class _Group:
    simulator: Simulator
    rollouts_left: int


class ValueLearner:
    """A step is one day of one agency."""

    def __init__(
        self, settings: TrainSettings, seed: int, steps: int, curriculum: Curriculum | None = None
    ) -> None:
        self.settings, self.steps, self.stage = settings, steps, 0
        self._rng, self._curriculum = (
            np.random.default_rng(seed),
            curriculum or curriculum_of(settings),
        )
        self.network = ValueNetwork()
        self.optimizer = torch.optim.Adam(self.network.parameters(), fused=True)
        self._size = min(_GROUP_SIZE if settings.stages or curriculum else 128, settings.envs)
        self._groups: list[_Group | None] = [None] * (settings.envs // self._size)

    def policy(self, instance: Instance) -> Policy:
        return ValuePolicy(instance, self.network.tables(instance), self.settings.beam_width)

    def _new_group(self) -> _Group:
        instance, days = (
            draw_instance(self._curriculum, self.stage, self._rng),
            self.settings.warm_up_days,
        )
        seeds = episode_seeds(Purpose.TRAINING, int(self._rng.integers(2**62)), self._size)
        simulator = Simulator(instance, self._size)
        for i, seed in enumerate(seeds):
            simulator.reset(i, seed)
        if not days:
            return _Group(simulator, int(self._rng.integers(4, 12)))
        # Short lives, most from Myopic's over-full calendars, give the first days their weight.
        if self._rng.random() < 0.8:
            simulator = cast(Simulator, play(simulator, Myopic(instance), days)[0])
        return _Group(simulator, int(self._rng.integers(1, 4)))

    def _rollout(self, simulator: Simulator) -> tuple[Instance, torch.Tensor, torch.Tensor]:
        """The instance, and the network's inputs and targets."""
        instance, settings = simulator.instance, self.settings
        policy = ValuePolicy(instance, self.network.tables(instance), _BEAM_WIDTH)
        days, observations = settings.rollout_steps or 32, simulator.observe()
        exploring = self._rng.random((days + 1, self._size)) < _EXPLORATION
        inputs, scores = [], []
        for day, ranks in enumerate(
            exploring * self._rng.integers(1, _BEAM_WIDTH, exploring.shape)
        ):
            actions, score, seen = policy.search(observations, ranks, record=True)
            scores.append(score)
            if day < days:
                inputs.append(seen)
                simulator.step(actions, observations)
        best, chosen = np.moveaxis(np.array(scores), 2, 0)
        # The error of each value against tomorrow's best plan, so exploring biases no target.
        # Only differences of values matter, which lets the mean error go.
        discount = settings.discount or instance.costs.discount
        errors = discount * best[1:] - chosen[:-1]
        errors -= errors.mean()
        trace = discount * (0.7 if settings.trace_decay is None else settings.trace_decay)
        for day in reversed(range(days - 1)):
            errors[day] += trace * errors[day + 1]
        targets = (chosen[:-1] + errors).ravel() / hour_price(instance)
        self.steps += len(targets)
        return instance, torch.from_numpy(np.concatenate(inputs)), torch.from_numpy(targets).float()

    def _fit(self, batches: list[tuple[Instance, torch.Tensor, torch.Tensor]]) -> None:
        settings, count = self.settings, len(batches[0][2])
        self.optimizer.param_groups[0]["lr"] = learning_rate_at(settings, self.steps, 2e-3)
        parts = max(count * len(batches) // (settings.batch_size or 1024), 1)
        for _ in range(settings.epochs or 1):
            for rows in torch.randperm(count).chunk(parts):
                losses = []
                for instance, inputs, targets in batches:
                    residual = self.network(instance, inputs[rows]) - targets[rows]
                    # Instances count alike, however noisy their costs are.
                    losses.append((residual.var(correction=0) + 0.05).log())
                self.optimizer.zero_grad()
                torch.autograd.backward(torch.stack(losses).mean())
                torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
                self.optimizer.step()

    def train_until(self, steps: int) -> None:
        while self.steps < steps:
            batches = []
            for i, group in enumerate(self._groups):
                if group is None or group.rollouts_left == 0:
                    group = self._groups[i] = self._new_group()
                group.rollouts_left -= 1
                batches.append(self._rollout(group.simulator))
            self._fit(batches)
