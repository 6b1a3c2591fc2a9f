"""Fit the value network by TD(λ) on the days that its own policy plays."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch

from hrsp_gym.baselines.lookahead.planner import BEST, CHOSEN
from hrsp_gym.baselines.lookahead.policy import policy_with
from hrsp_gym.baselines.lookahead.rollouts import BEAM_WIDTH, EXPLORATION, explore, lambda_returns
from hrsp_gym.baselines.lookahead.value import UNIT
from hrsp_gym.baselines.myopic.policy import Myopic
from hrsp_gym.envs.vector import StartStates
from hrsp_gym.evaluation.episodes import play
from hrsp_gym.instances.curriculum import Curriculum
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting

from ..learning.learner import Cohort, SimulatingLearner
from ..settings import TrainSettings, learning_rate_at
from .value_network import ValueNetwork

# Without a curriculum all agencies have one instance, and cohorts are larger.
_COHORT_SIZE = 16


class TrainingBatch(NamedTuple):
    """From one cohort's rollout."""

    values: Callable[[torch.Tensor], torch.Tensor]  # of some rows of `inputs`
    inputs: torch.Tensor  # (rows, ...)
    targets: torch.Tensor  # (rows,), or (nurses, rows)


class FirstValueLearner(SimulatingLearner):
    def __init__(
        self,
        settings: TrainSettings,
        seed: int,
        steps: int,
        curriculum: Curriculum | None = None,
        start_states: StartStates | None = None,
    ) -> None:
        super().__init__(settings, seed, steps, curriculum, start_states)
        self.optimizer = torch.optim.Adam(self.network.parameters(), fused=True)
        self._size = min(_COHORT_SIZE if settings.stages or curriculum else 128, settings.envs)
        self._cohorts: list[Cohort | None] = [None] * (settings.envs // self._size)

    @staticmethod
    def new_network(settings: TrainSettings, env: Any = None) -> Any:
        return ValueNetwork(settings.extended)

    @staticmethod
    def policy_of(network: Any, settings: TrainSettings, env: Setting) -> Policy:
        return policy_with(env, network.tables(env.instance), settings.beam_width)

    def _new_cohort(self) -> Cohort:
        simulator, days = self._started(self._draw(), self._size), self.settings.warm_up_days
        # Short lives, most from Myopic's over-full calendars, give the first days their weight.
        # But a generated instance takes long to set up, so it lives long all the same.
        short = days and not self.settings.stages
        if days and self._rng.random() < (0.8 if short else 0.5):
            simulator = play(simulator, Myopic(simulator.instance), days)[0]
        return Cohort(simulator, int(self._rng.integers(*(1, 4) if short else (4, 12))))

    def _rollout(self, cohort: Cohort) -> TrainingBatch:
        instance, days = cohort.simulator.instance, self.settings.rollout_steps or 32
        tables = self.network.tables(instance)
        policy = policy_with(instance, tables, BEAM_WIDTH)
        trace = explore(cohort.simulator, policy, days, EXPLORATION, self._rng)
        inputs, scores = np.concatenate(trace.inputs[:-1, :, 0]), trace.scores[:, :, 0]
        returns = lambda_returns(scores[..., BEST], scores[..., CHOSEN], *self._trace(instance))
        targets = returns.ravel() / tables.scales[UNIT]
        self.steps += len(targets)
        values = partial(self.network, instance)
        return TrainingBatch(values, torch.from_numpy(inputs), torch.from_numpy(targets).float())

    def _other_loss(self) -> torch.Tensor | float:
        return 0.0

    def _fit(self, batches: list[TrainingBatch]) -> None:
        settings, count = self.settings, sum(batch.targets.numel() for batch in batches)
        self.optimizer.param_groups[0]["lr"] = learning_rate_at(settings, self.steps, 2e-3)
        fewest = min(len(batch.inputs) for batch in batches)
        parts = int(np.clip(count // (settings.batch_size or 1024), 1, max(fewest // 2, 1)))
        for _ in range(settings.epochs or 1):
            orders = [torch.randperm(len(one.inputs)).tensor_split(parts) for one in batches]
            for chosen in zip(*orders, strict=True):
                losses = []
                for (values, inputs, targets), rows in zip(batches, chosen, strict=True):
                    residual = values(inputs[rows]) - targets[..., rows]
                    # Instances count alike, however noisy their costs are.
                    losses.append((residual.var(dim=-1, correction=0) + 0.05).log().mean())
                self.optimizer.zero_grad()
                torch.autograd.backward(torch.stack(losses).mean() + self._other_loss())
                torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
                self.optimizer.step()

    def train_until(self, steps: int) -> None:
        while self.steps < steps:
            batches = []
            for i, cohort in enumerate(self._cohorts):
                if cohort is None or cohort.rollouts_left == 0:
                    cohort = self._cohorts[i] = self._new_cohort()
                cohort.rollouts_left -= 1
                batches.append(self._rollout(cohort))
            self._fit(batches)
