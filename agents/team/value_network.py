"""The value of a post-decision schedule, for any instance."""

from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor, nn

from hrsp_gym.baselines.lookahead.policy import scales_of
from hrsp_gym.baselines.lookahead.value import BIAS, POOL, Tables
from hrsp_gym.features.forecast import SUMMARY_FEATURES
from hrsp_gym.features.workload import scarcity_price
from hrsp_gym.instances import Instance

from ..common.trunk import scaled
from ..generalist.inputs import DAY_FEATURES, descriptions

# The inputs that `day_layer` has weights for. The last input has a layer of its own.
_FIRST_INPUTS = 5


class ValueNetwork(nn.Module):
    """Each coming day passes through a layer of its own; the results are pooled for a small head.

    Those layers' weights come from a second network, which reads a description of the day and
    of the instance. It runs once per instance, so one set of weights serves any area and types.
    The output is the expected discounted shaped cost (see `workload.py`), up to a constant.

    It also reads the hours of patients not yet seen, counts in hours at `scarcity_price`, and
    scales its units with the price of a diversion. The weights for those start at 0.
    """

    def __init__(self, units: int = 32, hidden: int = 128) -> None:
        super().__init__()
        self.units = units
        self.price: Callable[[Instance], float] = scarcity_price
        self.describe = nn.Sequential(
            nn.Linear(DAY_FEATURES + SUMMARY_FEATURES, hidden),
            nn.SiLU(),
            nn.Linear(hidden, hidden),
            nn.SiLU(),
        )
        self.day_layer = nn.Linear(hidden, (_FIRST_INPUTS + 2) * units)
        self.head_bias = nn.Linear(hidden, 2 * units)
        self.head = nn.Parameter(torch.randn(units, units) / units**0.5)
        self.unseen = scaled(nn.Linear(hidden, units))
        self.gain = scaled(nn.Linear(hidden, units))
        self.spare = nn.Parameter(torch.zeros(hidden))
        with torch.no_grad():
            self.day_layer.weight *= 0.3
            start = self.day_layer.bias.view(-1, units)
            start.normal_(0, 0.3)
            # Kinks spread over the slack, where the cost of a day bends.
            start[0] = torch.where(torch.arange(units) % 2 == 0, 1.0, -1.0)
            start[-2] = -start[0] * torch.linspace(-0.7, 2.0, units)
            start[-1] *= 0.1

    def described(self, days: Tensor, more: Tensor | float = 0.0) -> Tensor:
        """(..., days, hidden) from `descriptions`. `more` is added to the first layer."""
        first: Tensor = self.describe[0](days[..., :-2].contiguous()) + more
        first = first + self.spare * days[..., -2:-1]
        return cast(Tensor, self.describe[1:](first))

    def layers(self, facts: Tensor, described: Tensor) -> tuple[Tensor, Tensor]:
        """The `days` and `head` of `Tables`, perhaps after an axis of nurses."""
        by_day = self.day_layer(described).unflatten(-1, (-1, self.units))
        inputs, bias, pool = by_day.split([_FIRST_INPUTS, 1, 1], dim=-2)
        unseen = self.unseen(described)[..., None, :]
        # Where diversions are dear, some units must weigh a hundred times more than elsewhere.
        pool = pool * (facts[..., -1:] * self.gain(described).tanh()).exp()[..., None, :]
        # Today is solved exactly and has no share; far days start with a small one.
        ahead = torch.arange(described.shape[-2])[:, None, None]
        days = torch.cat([inputs, unseen, bias, pool * ((ahead > 0) * 3 / (5 + ahead))], dim=-2)
        ends = self.head_bias(described[..., 0, :]).unflatten(-1, (2, -1))
        return days, torch.cat([self.head.expand(*ends.shape[:-2], -1, -1), ends], dim=-2)

    @torch.no_grad()
    def tables(self, instance: Instance) -> Tables:
        facts = descriptions(instance)
        days, head = self.layers(facts, self.described(facts))
        return Tables(days.numpy(), head.numpy(), scales_of(instance, self.price(instance)))


def pooled(weights: Tensor, days: Tensor, head: Tensor, inputs: Tensor) -> Tensor:
    """(M, B) what `lookahead` computes from (B, M, days, ·) inputs, with their `weights`."""
    bias = days[:, :, BIAS, None].flatten(0, 1)
    inputs = inputs.flatten(1, 2).transpose(0, 1)
    hidden = torch.baddbmm(bias, inputs, weights.flatten(0, 1)).relu_()
    pool = (torch.unflatten(hidden, 0, days.shape[:2]) * days[:, :, POOL, None]).sum(dim=1)
    above = torch.baddbmm(head[:, -2, None], pool, head[:, :-2].mT).relu()
    return (above * head[:, -1, None] + pool).sum(dim=2)
