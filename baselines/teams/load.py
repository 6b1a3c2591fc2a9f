"""`alp-load` for a team: each nurse has a convex value of her own, and bids with it."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.features.outlook import Forecast
from hrsp_gym.features.shares import Roster, checked_roster, everyone, own_problem, shares_of
from hrsp_gym.features.team_forecast import stacked_forecasts
from hrsp_gym.features.workload import scarcity_price
from hrsp_gym.instances import Instance
from hrsp_gym.process.setting import setting_of
from hrsp_gym.support.arrays import Array

from ..alp_load.basis import TERMS, Prices, checked_weights, day_tables, day_weights, terms_of
from ..lookahead.auction import Bidders
from ..lookahead.policy import scales_of
from ..lookahead.team import AuctionPolicy
from ..lookahead.value import PRICE, UNIT, Tables


class TeamBasis(NamedTuple):
    """The same under any roster. All but `parts` has a first axis of nurses."""

    forecast: Forecast
    scales: Array
    terms: Array  # from `terms_of`
    parts: Array  # from `day_weights`


@lru_cache(maxsize=16)
def team_basis(team: Instance) -> TeamBasis:
    """Each nurse's travel is estimated from her share of the demand. An hour has one price."""
    shares = shares_of(team, everyone(team))
    own = [own_problem(team, shares, m) for m in everyone(team)]
    price = float(np.mean(list(map(scarcity_price, own))))
    forecast = stacked_forecasts(own, [price] * len(own))
    return TeamBasis(
        forecast,
        np.array([scales_of(one, price) for one in own]),
        np.array(list(map(terms_of, own))),
        day_weights(team, days=forecast.inflow.shape[1]),
    )


class TeamLoadALP(AuctionPolicy):
    """`weights` are (nurses, knots, TERMS). Only the `roster` bids."""

    def __init__(
        self, env: Any, weights: Any, roster: Roster, rounds: int = 2, prices: Prices | None = None
    ) -> None:
        team, self.weights = setting_of(env).instance, checked_weights(weights)
        basis, nurses = team_basis(team), len(everyone(team))
        if self.weights.shape != (nurses, basis.parts.shape[1], TERMS):
            raise InputError(
                f"these weights have shape {self.weights.shape}, and do not fit the team"
            )
        days, head = day_tables(basis.terms, basis.parts @ self.weights)
        forecast, scales = basis.forecast, basis.scales.copy()
        if prices:
            forecast = forecast._replace(booking_cost=np.array(prices["bookings"]))
            scales[:, [UNIT, PRICE]] = prices["hour"]
        bidders = Bidders(
            forecast,
            Tables(days, head, scales),
            context=np.zeros((nurses, len(basis.parts), TERMS), np.float32),
            neighbours=np.zeros((nurses, nurses)),
            employed=np.isin(everyone(team), checked_roster(team, roster)),
        )
        super().__init__(env, bidders, rounds)
