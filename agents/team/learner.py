"""Fit the team's networks on the days that its own auctions play."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch

from hrsp_gym.baselines.lookahead.planner import BEST, CHOSEN, CHOSEN_TODAY, RIVALS, Found
from hrsp_gym.baselines.lookahead.rollouts import explore, lambda_returns
from hrsp_gym.baselines.lookahead.value import PRICE, UNIT
from hrsp_gym.baselines.myopic import Myopic
from hrsp_gym.envs.vector import StartStates
from hrsp_gym.evaluation.episodes import play
from hrsp_gym.features.shares import everyone
from hrsp_gym.features.workload import booking_costs, hour_price
from hrsp_gym.instances.curriculum import Curriculum
from hrsp_gym.policy import Policy
from hrsp_gym.process import spaces
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.staff import staff_of
from hrsp_gym.support.arrays import Array, Observation

from ..common.learner import Cohort, SimulatingLearner
from ..runs.settings import TrainSettings, learning_rate_at
from .network import Lineup, TeamNetwork
from .staffing import full_gains

# The share of referrals that get a random legal choice.
_EXPLORATION = 0.03
# A nurse's credit for a referral leaves out this share of the next best quote. With none she saves
# room for patients whom a neighbour would take, and with all of it her value grows too flat.
_RIVALS_SHARE = 0.4
# The chance that a nurse is left out, so that thin rosters are met too.
_ABSENCE = 0.1
# About so many nurses in all play a cohort's instance.
_GROUP_NURSES = 40
# The staffing network learns from the latest so many nurses' rollouts.
_REMEMBERED = 20_000
# A cohort counts as so many of the settings' `envs`. Without a curriculum all cohorts would have
# one instance, so there are fewer.
_ENVS_A_COHORT = 16
_ENVS_A_COHORT_ON_ONE_INSTANCE = 128


class _Batch(NamedTuple):
    """One cohort's rollout."""

    lineup: Lineup
    inputs: torch.Tensor  # (rows, employed nurses, ...)
    targets: torch.Tensor  # (employed nurses, rows)


@dataclass
class _TeamCohort(Cohort):
    lineup: Lineup


class TeamLearner(SimulatingLearner):
    """A step is one day of one employed nurse."""

    network: TeamNetwork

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
        is_varied = settings.stages or curriculum
        envs_a_cohort = _ENVS_A_COHORT if is_varied else _ENVS_A_COHORT_ON_ONE_INSTANCE
        self._cohorts: list[_TeamCohort | None] = [None] * max(settings.envs // envs_a_cohort, 1)
        self._seen: torch.Tensor | None = None

    @staticmethod
    def new_network(settings: TrainSettings, env: Any = None) -> Any:
        return TeamNetwork()

    @staticmethod
    def policy_of(network: TeamNetwork, settings: TrainSettings, env: Setting) -> Policy:
        return network.policy(env)

    def _new_cohort(self) -> _TeamCohort:
        team = self._draw()
        roster = tuple(m for m in everyone(team) if self._rng.random() > _ABSENCE) or (0,)
        simulator = self._started(team, max(_GROUP_NURSES // len(roster), 4))
        if self.settings.warm_up_days and self._rng.random() < 0.5:
            simulator = play(simulator, Myopic(team), self.settings.warm_up_days)[0]
        return _TeamCohort(
            simulator, int(self._rng.integers(4, 12)), self.network.lineup(team, roster)
        )

    def _rollout(self, cohort: _TeamCohort) -> _Batch:
        simulator = cohort.simulator
        lineup = cohort.lineup
        policy = self.network.bidding(lineup.team, lineup, 1)
        days = self.settings.rollout_steps or 32
        gains = []
        warmed_up = simulator.days[0] >= days

        def watch(observations: Observation, found: Found) -> None:
            gains.append(
                _gains(lineup, observations, found.actions, found.scores[..., CHOSEN_TODAY])
            )

        trace = explore(simulator, policy, days, _EXPLORATION, self._rng, watch)
        if warmed_up:
            self._remember(lineup, np.mean(gains[:-1], axis=0) / full_gains(lineup.team))
        best, chosen, rivals = (
            trace.scores[:, :, lineup.employed, c] for c in (BEST, CHOSEN, RIVALS)
        )
        targets = lambda_returns(best - _RIVALS_SHARE * rivals, chosen, *self._trace(lineup.team))
        targets /= lineup.scales[lineup.employed, UNIT]
        self.steps += targets.size
        return _Batch(
            lineup,
            torch.from_numpy(np.concatenate(trace.inputs[:-1, :, lineup.employed])),
            torch.from_numpy(targets.reshape(-1, targets.shape[2]).T).float(),
        )

    def _remember(self, lineup: Lineup, gains: Array) -> None:
        rows = torch.column_stack([lineup.places, torch.from_numpy(gains).float()])[lineup.employed]
        self._seen = rows if self._seen is None else torch.cat([self._seen[-_REMEMBERED:], rows])

    def _staffing_loss(self) -> torch.Tensor | float:
        if self._seen is None:
            return 0.0
        rows = self._seen[torch.randint(len(self._seen), (256,))]
        return 10 * torch.nn.functional.mse_loss(self.network.staffing(rows[:, :-1]), rows[:, -1])

    def _value_loss(self, batch: _Batch, rows: torch.Tensor) -> torch.Tensor:
        errors = self.network.values(batch.lineup, batch.inputs[rows]) - batch.targets[..., rows]
        # Instances count alike, however noisy their costs are.
        return (errors.var(dim=-1, correction=0) + 0.05).log().mean()

    def _fit(self, batches: list[_Batch]) -> None:
        settings = self.settings
        self.optimizer.param_groups[0]["lr"] = learning_rate_at(settings, self.steps, 2e-3)
        samples = sum(batch.targets.numel() for batch in batches)
        fewest_rows = min(len(batch.inputs) for batch in batches)
        wanted = samples // (settings.batch_size or 1024)
        minibatches = int(np.clip(wanted, 1, max(fewest_rows // 2, 1)))
        for _ in range(settings.epochs or 1):
            orders = [torch.randperm(len(batch.inputs)) for batch in batches]
            for rows in zip(*(order.tensor_split(minibatches) for order in orders), strict=True):
                losses = list(map(self._value_loss, batches, rows))
                self.optimizer.zero_grad()
                torch.autograd.backward(torch.stack(losses).mean() + self._staffing_loss())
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


def _gains(lineup: Lineup, observations: Observation, actions: Array, today: Array) -> Array:
    """(M,) a day's mean shaped reward of each nurse, with an hour at the same price for all.

    `today` is her shaped cost at her own price.
    """
    team = lineup.team
    size, nurses = today.shape
    kind, region = spaces.cells_of(observations["referrals"])
    nurse, day = spaces.bookings(team, kind, region, actions)
    taken = (day > 0).ravel()
    booked = np.bincount(nurse.ravel(), booking_costs(team)[kind, day].ravel() * taken, nurses)
    first = np.bincount(nurse.ravel(), (team.visit_hours[kind] * (day == 1)).ravel(), nurses)
    due = observations["x"].reshape(size, nurses, *observations["x"].shape[-4:])[:, :, 0]
    hours = staff_of(team).rules["visit_hours"][:, : due.shape[2]]
    worked = first + (due.sum(axis=(0, 3, 4)) * hours).sum(axis=1)
    repriced = (hour_price(team) - lineup.scales[:, PRICE]) * worked
    return np.asarray((repriced - booked - today.sum(axis=0)) / size)
