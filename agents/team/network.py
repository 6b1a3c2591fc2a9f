"""One value network for every nurse of any team."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from hrsp_gym.baselines.lookahead.day_plans import DayValue
from hrsp_gym.baselines.lookahead.neighbours import Neighbours
from hrsp_gym.baselines.lookahead.policy import ValuePolicy, scales_of
from hrsp_gym.baselines.lookahead.value import BIAS, INPUTS, PRICE, Tables
from hrsp_gym.features.forecast import stacked_forecasts
from hrsp_gym.features.outlook import Forecast
from hrsp_gym.features.shares import Roster, everyone, neighbours, own_problem, shares_of
from hrsp_gym.instances import Instance
from hrsp_gym.process.setting import setting_of
from hrsp_gym.support.arrays import Array

from ..common.trunk import scaled
from ..generalist.inputs import descriptions
from .staffing import PLACE_FEATURES, StaffingNetwork, places_of
from .value_network import ValueNetwork, pooled

# She is also offered some of what her neighbours have no room for.
_SPILL = 0.25


class Lineup(NamedTuple):
    """A team under one roster. All but `team` has a first axis of nurses."""

    team: Instance
    employed: Array
    descriptions: Tensor
    places: Tensor
    forecast: Forecast
    scales: Array
    neighbours: Array


class TeamNetwork(ValueNetwork):
    """A nurse is described by her share of the demand. She also sees her neighbours' slack."""

    def __init__(self) -> None:
        super().__init__()
        hidden = self.day_layer.in_features
        self.place = scaled(nn.Linear(PLACE_FEATURES, hidden))
        self.context = scaled(nn.Linear(hidden, self.units))
        self.staffing = StaffingNetwork()

    def lineup(self, team: Instance, roster: Roster) -> Lineup:
        shares = shares_of(team, roster or everyone(team))
        problems = [own_problem(team, shares, m, _SPILL) for m in everyone(team)]
        prices = list(map(self.price, problems))
        forecast = stacked_forecasts(tuple(problems))
        return Lineup(
            team,
            np.isin(everyone(team), roster),
            torch.stack([descriptions(problem, forecast.inflow.shape[1]) for problem in problems]),
            places_of(team, shares),
            forecast,
            np.array(list(map(scales_of, problems, prices))),
            neighbours(team, shares) * np.isin(everyone(team), roster),
        )

    def _team_layers(self, lineup: Lineup, nurses: Array | slice) -> tuple[Tensor, Tensor, Tensor]:
        place = self.place(lineup.places[nurses])[:, None]
        facts = lineup.descriptions[nurses]
        described = self.described(facts, place)
        return *self.layers(facts, described), self.context(described)

    def values(self, lineup: Lineup, inputs: Tensor) -> Tensor:
        """(employed, B) in hours at each one's price, from (B, employed, days, INPUTS + 1)."""
        days, head, context = self._team_layers(lineup, np.flatnonzero(lineup.employed))
        weights = torch.cat([days[..., :INPUTS, :], context[..., None, :]], dim=-2)
        return pooled(weights, days, head, inputs)

    @torch.no_grad()
    def bidding(self, env: Any, lineup: Lineup, rounds: int = 2) -> ValuePolicy:
        """Return the policy in which the lineup's nurses hold an auction."""
        days, head, context = (part.numpy() for part in self._team_layers(lineup, slice(None)))
        value = DayValue(lineup.forecast, Tables(days, head, lineup.scales))
        roster = tuple(np.flatnonzero(lineup.employed).tolist())
        policy = ValuePolicy(env, value, lineup.scales[:, PRICE].tolist(), 1, roster, rounds)
        policy.neighbours = Neighbours(
            lineup.neighbours, context, days[:, :, BIAS].copy(), days[:0, 0]
        )
        return policy

    def policy(self, env: Any) -> ValuePolicy:
        """Return the policy with the roster that it finds best."""
        team = setting_of(env).instance
        best = self.staffing.roster(
            team, lambda some: self.bidding(team, self.lineup(team, some), 1)
        )
        return self.bidding(env, self.lineup(team, best))
