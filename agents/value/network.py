"""The value of a post-decision schedule, for any instance."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn

from hrsp_gym.features.forecast import SUMMARY_FEATURES, forecast_of, summary_of
from hrsp_gym.features.workload import hour_price
from hrsp_gym.instances import Instance

from .lookahead import INPUTS, Tables

_DAY_FEATURES = 16


@lru_cache(maxsize=128)
def _descriptions(instance: Instance) -> Tensor:
    """(days, ·) when each coming day is, what future referrals will add to it, and the summary."""
    inflow = forecast_of(instance).inflow / instance.shift.longest_hours
    day = np.arange(len(inflow))
    columns = [
        *(day == near for near in range(1, 7)),
        *(np.exp(-day / scale) for scale in (2, 6, 18)),
        np.log1p(day) / 2 - 1,
        day == day[-1],
        instance.costs.discount**day,
        *(2 * np.minimum(inflow.T, 2) - 1),
        *np.log(np.clip(inflow.T, 0.02, 2)) / 2,
    ]
    summary = np.tile(summary_of(instance), (len(day), 1))
    return torch.tensor(np.hstack([np.array(columns).T, summary]), dtype=torch.float32)


class ValueNetwork(nn.Module):
    """Each coming day passes through a layer of its own; the results are pooled for a small head.

    Those layers' weights come from a second network, which reads a description of the day and
    of the instance. It runs once per instance, so one set of weights serves any area and types.
    The output is the expected discounted shaped cost (see `workload.py`), up to a constant.
    """

    def __init__(self, units: int = 32, hidden: int = 128) -> None:
        super().__init__()
        self.units = units
        self.describe = nn.Sequential(
            nn.Linear(_DAY_FEATURES + SUMMARY_FEATURES, hidden),
            nn.SiLU(),
            nn.Linear(hidden, hidden),
            nn.SiLU(),
        )
        self.day_layer = nn.Linear(hidden, (INPUTS + 2) * units)
        self.head_bias = nn.Linear(hidden, 2 * units)
        self.head = nn.Parameter(torch.randn(units, units) / units**0.5)
        with torch.no_grad():
            self.day_layer.weight *= 0.3
            start = self.day_layer.bias.view(INPUTS + 2, units)
            start.normal_(0, 0.3)
            # Kinks spread over the slack, where the cost of a day bends.
            start[0] = torch.where(torch.arange(units) % 2 == 0, 1.0, -1.0)
            start[INPUTS] = -start[0] * torch.linspace(-0.7, 2.0, units)
            start[INPUTS + 1] *= 0.1

    def layers(self, instance: Instance) -> tuple[Tensor, Tensor]:
        """The `days` and `head` of `Tables`."""
        described = self.describe(_descriptions(instance))
        days = self.day_layer(described).view(-1, INPUTS + 2, self.units)
        # Today is solved exactly and has no share; far days start with a small one.
        ahead = torch.arange(len(days))
        weight = torch.ones(len(days), INPUTS + 2, 1)
        weight[:, -1, 0] = (ahead > 0) * 3 / (5 + ahead)
        return days * weight, torch.cat([self.head, self.head_bias(described[0]).view(2, -1)])

    def forward(self, instance: Instance, inputs: Tensor) -> Tensor:
        """(B,) in hours at `hour_price`, from (B, days, INPUTS)."""
        days, head = self.layers(instance)
        hidden = torch.baddbmm(days[:, INPUTS, None], inputs.transpose(0, 1), days[:, :INPUTS])
        pool = (hidden.relu_() * days[:, INPUTS + 1, None]).sum(dim=0)
        return torch.addmm(head[-2], pool, head[:-2].T).relu() @ head[-1] + pool.sum(dim=1)

    @torch.no_grad()
    def tables(self, instance: Instance) -> Tables:
        rates, price = instance.arrival_rate * instance.mean_visits[:, None], hour_price(instance)
        hours = rates.sum(axis=1) @ instance.visit_hours / rates.sum()
        trip = rates.sum(axis=0) @ instance.round_trip_hours / rates.sum()
        days, head = self.layers(instance)
        return Tables(days.numpy(), head.numpy(), np.array([price, price, hours, trip]))
