"""Fit `model-free`: TD(λ) on post-decision states, from `cells` and the nurses' own rewards."""

from statistics import fmean
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from torch import Tensor

from hrsp_gym.envs.vector import StartStates
from hrsp_gym.instances import Instance, TeamGenerator
from hrsp_gym.instances.curriculum import Curriculum
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting
from hrsp_gym.support.seeds import Purpose, episode_seeds

from ..common.learner import Learner
from ..common.soap import Soap
from ..runs.settings import TrainSettings, curriculum_of, learning_rate_at, problem_of_stage
from ..runs.weights import take_over
from .arena import COHORT, GROUP, Arena, Sample
from .calendars import summed
from .network import AgencyNetwork
from .policy import NetworkPolicy

# For settings that leave these unset.
_DAYS = 8
_UPDATES = 16
_DECAY = 0.6
_RATE = 6e-3
_WARM_UP_UPDATES = 100
_LONGEST_GRADIENT = 30.0
# The weights of the errors in today's cost, in the coming days' and in today's travel, and the
# least variance of each, which keeps the calmest instances from taking all the weight.
_WEIGHTS = (0.3, 1.0, 0.3)
_LEAST_VARIANCES = (3e-3, 3e-3, 3e-4)
# An error that a whole group shares comes mostly from its arrivals, and counts so little.
_SHARED_WEIGHT = 0.05


def _centred(errors: Tensor, sample: Sample, size: int) -> Tensor:
    """Take off each nurse's error its mean over her `size` neighbouring environments."""
    places = sample.nurses.places
    envs, most = sample.nurses.numbers.shape
    same = places // (most * size) * most + places % most
    return errors - summed(errors, same, envs * most // size)[same] / size


def _loss(network: AgencyNetwork, sample: Sample) -> Tensor:
    """Return the sum of the squared errors, each over its variance, plus what fits those."""
    layers = network.prices.layers(sample.nurses.staff).of(sample.nurses.distinct)
    today, coming, travel = network.prices(layers, sample.calendars)
    within, among = (_centred(coming - sample.coming, sample, size) for size in (GROUP, COHORT))
    coming = torch.lerp(within.square(), among.square(), _SHARED_WEIGHT)
    squares = torch.stack([(today - sample.today) ** 2, coming, (travel - sample.travel) ** 2], 1)
    variances = layers.log_variances.exp() + squares.new_tensor(_LEAST_VARIANCES)
    losses = squares.new_tensor(_WEIGHTS) * squares / variances.detach()
    losses = losses + 0.3 * (squares.detach() / variances + variances.log())
    loss: Tensor = losses[:, :2].sum() + losses[sample.travel >= 0, 2].sum()
    return loss


def _nurses(stage: Any) -> float:
    """Return the mean number of nurses in an instance of the stage."""
    if isinstance(stage, TeamGenerator):
        return fmean(stage.nurses)
    if hasattr(stage, "examples"):
        return fmean(map(_nurses, stage.examples(10)))
    return max(len(stage.nurses), 1) if isinstance(stage, Instance) else 1


def _mixed_arenas(settings: TrainSettings) -> list[tuple[Curriculum, float]]:
    """Return a curriculum for each kind of agency, which keeps spaces small, and its share.

    A stage with windows gets half as many nurses, since its days take three times as long.
    """
    kinds: dict[str, list[Any]] = {}
    for stage in settings.stages:
        kinds.setdefault(problem_of_stage(stage), []).append(stage)
    weights = [len(stages) / (2 if stages[0].windows else 1) for stages in kinds.values()]
    curricula = [Curriculum(stages, 1 - 1 / len(stages)) for stages in kinds.values()]
    return [
        (curriculum, weight / sum(weights))
        for curriculum, weight in zip(curricula, weights, strict=True)
    ]


class AgencyLearner(Learner):
    """A step is one day of one nurse, and `envs` counts nurses too."""

    def __init__(
        self,
        settings: TrainSettings,
        seed: int,
        steps: int,
        curriculum: Curriculum | None = None,
        start_states: StartStates | None = None,
    ) -> None:
        super().__init__(settings, steps)
        self.network = self.new_network(settings)
        if settings.start_from and not steps:
            take_over(self.network, settings.start_from)
        self.optimizer = Soap(self.network.parameters())
        self._rng = np.random.default_rng(seed)
        self._updates = 0
        if settings.mixed and settings.stages:
            shares = _mixed_arenas(settings)
        else:
            shares = [(curriculum or curriculum_of(settings), 1.0)]
        self._envs = [
            self._vector(stages, share * settings.envs, start_states) for stages, share in shares
        ]
        self._arenas: list[Arena] = []

    @staticmethod
    def _vector(curriculum: Curriculum, nurses: float, start_states: StartStates | None) -> Any:
        cohorts = max(round(nurses / fmean(map(_nurses, curriculum.stages)) / COHORT), 1)
        return gym.make_vec(
            "HRSP-v0",
            cohorts * COHORT,
            observation="cells",
            nurse_rewards=True,
            curriculum=curriculum,
            cohorts=cohorts,
            group_size=GROUP,
            max_episode_steps=-1,
            start_states=start_states,
            threads=1,
        )

    @staticmethod
    def new_network(settings: TrainSettings, env: Any = None) -> Any:
        return AgencyNetwork(beam_width=settings.beam_width)

    @staticmethod
    def policy_of(network: Any, settings: TrainSettings, env: Setting) -> Policy:
        return NetworkPolicy(env, network)

    def _update(self) -> None:
        self._updates += 1
        rate = learning_rate_at(self.settings, self.steps, _RATE)
        self.optimizer.param_groups[0]["lr"] = rate * min(self._updates / _WARM_UP_UPDATES, 1)
        drawn = [arena.replay[self._rng.integers(len(arena.replay))] for arena in self._arenas]
        loss = torch.stack([_loss(self.network, sample) for sample in drawn]).sum()
        self.optimizer.zero_grad()
        torch.autograd.backward(loss / sum(len(sample.today) for sample in drawn))
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), _LONGEST_GRADIENT)
        self.optimizer.step()

    def train_until(self, steps: int) -> None:
        settings = self.settings
        for envs in self._envs:
            envs.set_stage(len(envs.curriculum.stages) - 1 if settings.mixed else self.stage)
        if not self._arenas:
            seeds = episode_seeds(Purpose.TRAINING, int(self._rng.integers(2**62)), len(self._envs))
            self._arenas = list(map(Arena, self._envs, seeds))
        days = settings.rollout_steps or _DAYS
        decay = _DECAY if settings.trace_decay is None else settings.trace_decay
        while self.steps < steps:
            for arena in self._arenas:
                self.steps += arena.play(self.network, days, decay, settings.discount)
            for _ in range(settings.epochs or _UPDATES):
                self._update()
