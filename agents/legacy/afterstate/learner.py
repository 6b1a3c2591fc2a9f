"""Fit `structured-v2`: TD(λ) on afterstates, from the true reward."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from hrsp_gym.instances import Instance
from hrsp_gym.instances.quantities import quantities_of
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.simulator import Simulator

from ...learning.replay import Replay, ReplayLearner
from ...learning.trunk import scaled
from ...settings import TrainSettings
from .constants import constants_of
from .network import AfterstateNetwork, Afterstates, Estimates
from .policy import AfterstatePolicy
from .rollouts import play_days, targets_of, visited_and_stayed

_TRAINING_BEAM = 3
# Keeps the instances of least variance from taking all the weight.
_LEAST_VARIANCE = 0.003
_TRAVEL_WEIGHT = 20


class _Remembered(NamedTuple):
    afterstates: Afterstates  # with bounds of (days played, agencies, 2)
    targets: Tensor  # (2, days played, agencies)
    instance: Instance


def _travel_error(instances: list[Instance], costs: Tensor, found: Estimates) -> Tensor:
    """The mean squared error of today's travel, on the days whose cost gives it away.

    A day that costs less than one diversion paid only for travel and overtime. That small part of
    the reward would otherwise be lost in the noise of the large ones.
    """
    facts = [
        (*quantities_of(one).relative_prices, one.shift.regular_hours, one.visit_hours.min())
        for one in instances
    ]
    diversion, overtime, travel, regular, shortest = torch.tensor(facts).float().T[..., None]
    # Under windows, overtime may also come from waiting.
    plain = torch.tensor([not (one.windows and one.shift.overtime_hours) for one in instances])
    known = (costs < 0.999 * diversion * shortest) & (travel > 0) & plain[:, None]
    travel = travel.clamp(min=1e-9)
    with_overtime = (costs + overtime * (regular - found.hours)) / (travel + overtime)
    errors = torch.where(known, found.travel - torch.minimum(costs / travel, with_overtime), 0)
    error: Tensor = errors.square().sum() / known.sum().clamp(min=1)
    return error


class AfterstateLearner(ReplayLearner):
    replay = Replay(
        cohort_size=16,
        lifetime=3,
        drawn=8,
        remembered=128,
        batch_size=768,
        learning_rate=1e-2,
        warm_up_steps=20,
        longest_gradient=10.0,
    )

    @staticmethod
    def new_network(settings: TrainSettings, env: Any = None) -> Any:
        network = AfterstateNetwork(bool(env and env.instance.windows))
        if settings.start_from and network.span:
            # Weights from training without windows then start as they were.
            scaled(network.span, 0)
        return network

    @staticmethod
    def policy_of(network: Any, settings: TrainSettings, env: Setting) -> Policy:
        return AfterstatePolicy(env, network.tables(env.instance), settings.beam_width)

    def _warmed_up(self, simulator: Simulator, days: int) -> Simulator:
        """Each agency books a share of its referrals at random, so that their loads differ."""
        rng, shape = self._rng, (simulator.size, len(simulator.sizes))
        room = min(1.3 / quantities_of(simulator.instance).load, 1)
        shares = room * rng.uniform(0.5, 1, (simulator.size, 1))
        for _ in range(days):
            simulator.step(
                rng.integers(1, simulator.sizes[0], shape) * (rng.random(shape) < shares)
            )
        self.steps += days * simulator.size
        return simulator

    def _rollout(self, simulator: Simulator) -> _Remembered:
        instance = simulator.instance
        policy = AfterstatePolicy(instance, self.network.tables(instance), _TRAINING_BEAM)
        played = play_days(simulator, policy, self._days, self._rng)
        self.network.fit_staying(instance, *visited_and_stayed(instance, played))
        targets = targets_of(played, policy.weights, *self._trace(instance))
        return _Remembered(
            Afterstates(constants_of(instance), policy.layout, played.afterstates, played.bounds),
            torch.from_numpy(targets / quantities_of(instance).hour_price).float(),
            instance,
        )

    def _loss(self, drawn: list[_Remembered], days: list[Tensor]) -> Tensor:
        """Least squares, weighted by each instance's variances, plus what fits those."""
        pairs = [(one, own.numpy()) for one, own in zip(drawn, days, strict=True)]
        batch = [
            one.afterstates._replace(bounds=one.afterstates.bounds[own].reshape(-1, 2))
            for one, own in pairs
        ]
        targets = torch.stack([one.targets[:, own] for one, own in pairs])
        found = self.network(batch)
        today, coming = (found.values.view_as(targets) - targets).unbind(dim=1)
        squares = torch.stack([(today**2).mean(dim=(1, 2)), coming.var(dim=2).mean(dim=1)], dim=1)
        variances: Tensor = found.log_variances.exp() + _LEAST_VARIANCE
        fit = squares.detach() / variances + variances.log()
        travel = _travel_error([one.instance for one in drawn], targets[:, 0].flatten(1), found)
        return (squares / variances.detach() + 0.3 * fit).mean() + _TRAVEL_WEIGHT * travel
