"""Fit the team's networks on the days that its own auctions play."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from hrsp_gym.baselines.lookahead.planner import BEST, CHOSEN, CHOSEN_TODAY, RIVALS, Found
from hrsp_gym.baselines.lookahead.rollouts import explore, lambda_returns
from hrsp_gym.baselines.lookahead.value import PRICE, UNIT
from hrsp_gym.baselines.myopic import Myopic
from hrsp_gym.evaluation.episodes import play
from hrsp_gym.features.shares import everyone
from hrsp_gym.features.workload import booking_costs, hour_price
from hrsp_gym.policy import Policy
from hrsp_gym.process import spaces
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.staff import staff_of
from hrsp_gym.support.arrays import Array, Observation

from ..learning.learner import Cohort
from ..settings import TrainSettings
from .staffing import full_gains
from .team_network import Lineup, TeamNetwork
from .value_learner import FirstValueLearner, TrainingBatch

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


@dataclass
class _TeamCohort(Cohort):
    lineup: Lineup


class TeamLearner(FirstValueLearner):
    """A step is one day of one employed nurse."""

    network: TeamNetwork
    _seen: torch.Tensor | None = None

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

    def _rollout(self, cohort: Cohort) -> TrainingBatch:
        assert isinstance(cohort, _TeamCohort)
        simulator, lineup = cohort.simulator, cohort.lineup
        policy, days = (
            self.network.bidding(lineup.team, lineup, 1),
            self.settings.rollout_steps or 32,
        )
        gains, warmed_up = [], simulator.days[0] >= days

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
        return TrainingBatch(
            lambda rows: self.network.values(lineup, rows),
            torch.from_numpy(np.concatenate(trace.inputs[:-1, :, lineup.employed])),
            torch.from_numpy(targets.reshape(-1, targets.shape[2]).T).float(),
        )

    def _remember(self, lineup: Lineup, gains: Array) -> None:
        rows = torch.column_stack([lineup.places, torch.from_numpy(gains).float()])[lineup.employed]
        self._seen = rows if self._seen is None else torch.cat([self._seen[-_REMEMBERED:], rows])

    def _other_loss(self) -> torch.Tensor | float:
        if self._seen is None:
            return 0.0
        rows = self._seen[torch.randint(len(self._seen), (256,))]
        return 10 * torch.nn.functional.mse_loss(self.network.staffing(rows[:, :-1]), rows[:, -1])


def _gains(lineup: Lineup, observations: Observation, actions: Array, today: Array) -> Array:
    """(M,) a day's mean shaped reward of each nurse, with an hour at the same price for all.

    `today` is her shaped cost at her own price.
    """
    team, (size, nurses) = lineup.team, today.shape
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
