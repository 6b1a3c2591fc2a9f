"""The network of `value-v2`, which writes fine tables from the facts of any instance."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from hrsp_gym.baselines.lookahead.policy import scales_of
from hrsp_gym.baselines.lookahead.value import (
    BIAS,
    FINE_INPUTS,
    INPUTS,
    LEAST_SLACK,
    POOL,
    SLACK,
    TRAVEL_HOURS,
    Tables,
)
from hrsp_gym.features.workload import scarcity_price
from hrsp_gym.instances import Instance

from ..common.trunk import Trunk, scaled
from .inputs import (
    DAY_FACTS,
    DIVERSION_PRICE_COLUMN,
    TYPE_FACTS,
    WHOLE_FACTS,
    Facts,
    facts_of,
    stacked,
    wave_hours,
)

# With the linear one they are 32, which fill the processor's vectors.
_UNITS = 31
_HIDDEN = 128


class Layers(NamedTuple):
    """Each has a first axis of instances."""

    weights: Tensor  # (days, FINE_INPUTS + 1, units); the last row is the bias
    pool: Tensor  # (days, 1, units)
    ends: Tensor  # (2, units) the head's bias and output weights
    linear: Tensor  # (days,) the weight of the hours that visits leave free


class Pooling(torch.autograd.Function):
    """(M, B, units) from `Layers`, and each instance's (days, B, FINE_INPUTS + 1) inputs.

    One instance at a time stays in the processor's cache, which is several times as fast.
    """

    @staticmethod
    def forward(context: Any, weights: Tensor, pool: Tensor, inputs: Sequence[Tensor]) -> Tensor:
        hidden = [torch.bmm(rows, weights[m, : len(rows)]).relu_() for m, rows in enumerate(inputs)]
        context.kept = weights, pool, inputs, hidden
        return torch.stack(
            [(rows * pool[m, : len(rows)]).sum(dim=0) for m, rows in enumerate(hidden)]
        )

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, None]:
        weights, pool, inputs, hidden = context.kept
        sums = torch.zeros_like(weights)
        for rows, active, above, out in zip(inputs, hidden, gradients[0], sums, strict=True):
            torch.bmm(rows.mT, active.sign().mul_(above), out=out[: len(rows)])
        return sums * pool, (sums * weights).sum(dim=2, keepdim=True), None


def margin_hours(instance: Instance) -> float:
    """Training sees few of the rare days that make a dear diversion, and so underrates the risk.

    The numbers were chosen on selection instances. Up to 15 times a rejection there is no margin.
    """
    return float(
        np.clip(0.04 * (float(facts_of(instance).whole[DIVERSION_PRICE_COLUMN]) - 2), 0, 0.12)
    )


def _with_ones(inputs: Tensor) -> Tensor:
    """(days, B, FINE_INPUTS + 1) from (B, days, FINE_INPUTS)."""
    return nn.functional.pad(inputs.transpose(0, 1), (0, 1), value=1.0).contiguous()


class ValueNetworkV2(Trunk):
    """Writes each coming day's layer from a description of that day and of each service type.

    One unit is linear in the discounted hours booked, so a single number sets the price of an hour.
    A small network beside it estimates how noisy a state's target is; only training uses that.
    """

    def __init__(self) -> None:
        super().__init__(WHOLE_FACTS, TYPE_FACTS, DAY_FACTS, _HIDDEN)
        self.day_layer = nn.Linear(_HIDDEN, (FINE_INPUTS + 2) * _UNITS)
        self.gain = scaled(nn.Linear(_HIDDEN, _UNITS))
        self.linear = scaled(nn.Linear(_HIDDEN, 1))
        self.head = nn.Parameter(torch.randn(_UNITS, _UNITS) / _UNITS**0.5)
        self.head_ends = nn.Linear(_HIDDEN, 2 * _UNITS)
        self.noise = nn.Sequential(
            nn.Linear(WHOLE_FACTS + _UNITS + 1, 64), nn.SiLU(), nn.Linear(64, 1)
        )
        with torch.no_grad():
            self.day_layer.weight *= 0.3
            start = self.day_layer.bias.view(-1, _UNITS).normal_(0, 0.3)
            start[INPUTS:FINE_INPUTS] *= 0.3
            # Kinks spread over the slack, and a value that rises with the load.
            start[SLACK] = torch.where(torch.arange(_UNITS) % 2 == 0, 1.0, -1.0)
            start[-2] = -start[SLACK] * torch.linspace(-0.7, 2.0, _UNITS)
            start[-1] = start[-1] / 6 - 0.03 * start[SLACK]

    def layers(self, facts: Facts) -> Layers:
        whole, days = self.encode(self.whole(facts.whole), facts.types, facts.shares, facts.days)
        by_day = self.day_layer(days).unflatten(-1, (-1, _UNITS))
        weights, pool = by_day.split([FINE_INPUTS + 1, 1], dim=-2)
        # Where diversions are dear, some units must weigh a hundred times more than elsewhere.
        gain = (self.gain(whole).tanh() * (1 + facts.whole[:, DIVERSION_PRICE_COLUMN, None])).exp()
        return Layers(
            weights,
            pool * (facts.usual[..., None] * gain[:, None])[:, :, None],
            self.head_ends(whole).unflatten(-1, (2, -1)),
            self.linear(whole) * facts.discounts / 2,
        )

    def forward(self, facts: Sequence[Facts], inputs: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """(M, B) values up to a constant, and their targets' variance, in hours at the price.

        Each of the M instances has (B, days, FINE_INPUTS) inputs.
        """
        together = stacked(facts)
        rows = list(map(_with_ones, inputs))
        layers = self.layers(together)
        pool = Pooling.apply(layers.weights, layers.pool, rows)  # type: ignore[no-untyped-call]
        above = (pool @ self.head.T + layers.ends[:, :1]).relu() * layers.ends[:, 1:]
        free = nn.utils.rnn.pad_sequence(
            [2 * day_rows[..., SLACK] + day_rows[..., TRAVEL_HOURS] for day_rows in rows], True
        )
        values = (above + pool).sum(dim=2) + (layers.linear[:, None] @ free)[:, 0]
        state = torch.cat([pool, values[..., None]], dim=2).detach()
        state = (state - state.mean(dim=1, keepdim=True)).asinh()
        whole = together.whole[:, None].expand(-1, state.shape[1], -1)
        return values, (2 * self.noise(torch.cat([whole, state], dim=2))[..., 0]).exp()

    @torch.no_grad()
    def tables(self, instance: Instance, cautious: bool = True) -> Tables:
        """`cautious` ones, which are for acting, see each coming day fuller by `margin_hours`."""
        layers = self.layers(stacked([facts_of(instance)]))
        weights, pool, ends, linear = (part[0].numpy() for part in layers)
        plain, fine, bias = np.split(weights, [INPUTS, FINE_INPUTS], axis=1)
        bias = bias - plain[:, :1] * (margin_hours(instance) / 2 if cautious else 0.0)
        days = np.pad(np.hstack([plain, bias, pool, fine]), [(0, 0), (0, 0), (0, 1)])
        # The slack plus the travel, lifted above its hinge.
        days[:, SLACK, -1] = 2
        days[:, TRAVEL_HOURS, -1] = 1
        days[:, BIAS, -1] = 1 - LEAST_SLACK
        days[:, POOL, -1] = linear
        inner = np.pad(self.head.numpy(), (0, 1))
        head = np.vstack([inner, np.pad(ends, [(0, 0), (0, 1)])])
        scales = np.append(scales_of(instance, scarcity_price(instance)), wave_hours(instance))
        return Tables(np.ascontiguousarray(days), head, scales)
