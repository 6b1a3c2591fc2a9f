"""A network that tells what each nurse of a roster will gain a day, and so whom to employ."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor, nn

from hrsp_gym.baselines.tuning.halving import Trials
from hrsp_gym.features.shares import Roster, Shares, everyone, shares_of, trimmed
from hrsp_gym.features.workload import hour_price
from hrsp_gym.instances import Instance
from hrsp_gym.instances.quantities import quantities_of
from hrsp_gym.policy import Policy
from hrsp_gym.process.staff import staff_of
from hrsp_gym.process.territories import own_instances
from hrsp_gym.support.arrays import Array

PLACE_FEATURES = 20
_SECOND_CHANCES = 4


def places_of(team: Instance, shares: Shares) -> Tensor:
    """(M, PLACE_FEATURES) each nurse's shift, her share of the demand, and her colleagues'."""
    shifts = [nurse_instance.shift for nurse_instance in own_instances(team)]
    hours = team.visit_hours[shares.kind]
    cell = shares.kind * team.area.regions + shares.region
    nurse_load = shares.load[shares.nurse]
    others = (np.bincount(cell, nurse_load)[cell] - nurse_load) / shares.rivals.clip(1)
    prices = quantities_of(team).relative_prices
    by_type = [
        np.log(team.care_pattern_days) - 1,
        2 * np.log(team.mean_visits / 8),
        np.minimum(team.wait_target_days, 8) / 2 - 1.5,
        team.wait_target_days == 1,
        3 * quantities_of(team).visit_spread / team.mean_visits - 1,
    ]
    columns = [
        2 * np.minimum(shares.load, 2) - 2,
        np.log(shares.load.clip(0.05, 20)),
        [(shift.regular_hours - 8) / 2 for shift in shifts],
        [shift.overtime_hours / 2 for shift in shifts],
        shares.mean(shares.rivals == 0),
        shares.mean(np.log1p(shares.rivals)),
        shares.mean(shares.share),
        shares.mean((shares.rivals > 0) * (2 * np.minimum(others, 2) - 2)),
        shares.mean(4 * shares.trip - 2),
        shares.mean(np.log1p(shares.trip / hours)),
        shares.mean(3 * hours - 2),
        shares.mean(np.log(2 * hours)),
        *(shares.mean(values[shares.kind]) for values in by_type),
        *(np.full(len(shifts), np.log1p(price)) for price in prices),
    ]
    return torch.tensor(np.array(columns).T, dtype=torch.float32)


def full_gains(team: Instance) -> Array:
    """(M,) the unit of the network's output: the price of a longest shift."""
    return np.array(
        [
            hour_price(team) * nurse_instance.shift.longest_hours
            for nurse_instance in own_instances(team)
        ]
    )


class StaffingNetwork(nn.Module):
    """Her gain is the cost of rejections that she spares the agency, less her own, before wages."""

    def __init__(self, hidden: int = 64) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(PLACE_FEATURES, hidden),
            nn.SiLU(),
            nn.Linear(hidden, hidden),
            nn.SiLU(),
            nn.Linear(hidden, 1),
        )

    def forward(self, places: Tensor) -> Tensor:
        """A smooth minimum of her load and her shift, times a learned share."""
        load = places[:, 1].exp()
        share: Tensor = 0.75 + self.layers(places)[:, 0] / 4
        return share * load / (1 + load**4) ** 0.25

    @torch.no_grad()
    def cost(self, team: Instance, roster: Roster) -> float:
        """A day's wages less gains."""
        if not roster:
            return 0.0
        gains = self(places_of(team, shares_of(team, roster))).numpy() * full_gains(team)
        return float((staff_of(team).wages - gains)[list(roster)].sum())

    def roster(self, team: Instance, policy_with: Callable[[Roster], Policy]) -> Roster:
        """The nurses whose gains, less wages, add up to most.

        A nurse's worth is a small difference of large sums. So the closest calls among those who
        are let go are simulated too, on the tuning seeds.
        """
        paid = np.flatnonzero(staff_of(team).wages).tolist()
        roster = trimmed(everyone(team), paid, partial(self.cost, team))
        gone = sorted(set(paid) - set(roster), key=lambda m: self.cost(team, (*roster, m)))
        if not gone:
            return roster
        trials = Trials(team, 8, 80)
        cost = cache(lambda roster: trials.costs([policy_with(roster)], 1).mean())
        for m in gone[:_SECOND_CHANCES]:
            roster = min(roster, tuple(sorted((*roster, m))), key=cost)
        return roster
