"""The network that writes a calendar's tables from an instance's constants."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu, softplus
from torch.nn.utils.rnn import pad_sequence

from hrsp_gym.instances import Instance
from hrsp_gym.instances.quantities import quantities_of
from hrsp_gym.process.spaces import window_spans
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.limits import MAX_DAYS_AHEAD

from ..common.trunk import Trunk
from . import afterstate_constants as c
from .afterstate_calendar import (
    ANCHORS,
    DAYS,
    INPUTS,
    PLACES,
    UNITS,
    Layout,
    Weights,
)

_HIDDEN = 96
_MAP_HIDDEN = 16
# A visit that is less likely than this leaves no footprint.
_LEAST_CHANCE = 0.004
_DAY = torch.arange(DAYS + 1)
_IS_COMING = (_DAY > 0).long()
# Far days start with a small share, and the last row is linear.
_USUAL_WEIGHT = (torch.where(_DAY > 0, 3 / (5 + _DAY), 1.5) * (_DAY < DAYS))[:, None]
_LINEAR_WEIGHT = torch.full((DAYS + 1, INPUTS), 0.3)
_LINEAR_WEIGHT[-1, [2, 5]] = 0


class _Tables(NamedTuple):
    """Each has a first axis of all instances' spans."""

    covers: Sequence[Tensor]
    anchors: Tensor
    mixing: Tensor
    layers: Tensor


class AfterstateNetwork(Trunk):
    """It runs once for an instance. What it writes is small enough for a kernel to search with."""

    def __init__(self, has_windows: bool) -> None:
        super().__init__(c.WHOLE, c.TYPE, c.DAY, _HIDDEN)
        self.coming = nn.Linear(_HIDDEN, (INPUTS + 2) * UNITS + INPUTS)
        self.today = nn.Linear(_HIDDEN, (INPUTS + 2) * UNITS + INPUTS)
        self.overall = nn.Linear(_HIDDEN, 2 * UNITS + 6 + _MAP_HIDDEN)
        self.pairs = nn.Linear(c.PAIR, _MAP_HIDDEN)
        self.anchors = nn.Linear(c.ANCHOR, _MAP_HIDDEN)
        self.cover = nn.Linear(_MAP_HIDDEN, 1)
        self.length = nn.Linear(_MAP_HIDDEN, 2)
        self.near = nn.Parameter(torch.tensor([1.5, 0, 1, 0, 0, 0, 0]))
        # A logistic regression for a patient's chance of staying, and how well it is known.
        self.staying = nn.Buffer(torch.zeros(3, dtype=torch.float64))
        self.information = nn.Buffer(torch.eye(3, dtype=torch.float64))
        self.span = nn.Linear(c.SPAN, _HIDDEN) if has_windows else None

    def chances_of_staying(self, instance: Instance) -> Array:
        """(K, J) that a patient comes back after visit j + 1."""
        logits = c.visit_chances(instance) @ self.staying.numpy()
        return np.asarray(1 / (1 + np.exp(-logits)))

    def layout(self, instance: Instance) -> Layout:
        """Each footprint is a running product of the chances of staying."""
        staying = self.chances_of_staying(instance)
        discount = instance.costs.discount
        visits = staying.shape[1]
        ahead = np.add.outer(np.arange(visits), np.arange(visits))
        factors = np.pad(staying[:, :-1], ((0, 0), (1, visits)))[:, ahead]
        factors[..., 0] = 1
        chances = factors.cumprod(axis=2)
        steps = discount ** (instance.care_pattern_days[:, None, None] * np.arange(visits))
        rest = (chances * steps)[..., ::-1].cumsum(axis=2)[..., ::-1] / np.maximum(steps, 1e-300)
        footprints = [chances * (chances > _LEAST_CHANCE), -np.log1p(-0.98 * chances), rest]
        later = c.LATER_SHARE * discount ** np.arange(MAX_DAYS_AHEAD + 1)
        return Layout(
            np.stack(footprints, axis=-1).astype(np.float32),
            instance.care_pattern_days.astype(np.int64),
            instance.visit_hours.astype(np.float32),
            instance.round_trip_hours.astype(np.float32),
            later.astype(np.float32),
            cover=np.empty((0, 0, ANCHORS), np.float32),
            windows=window_spans(instance),
        )

    def _tables(self, constants: Sequence[c.Constants]) -> _Tables:
        def stacked(name: str) -> Tensor:
            return pad_sequence([getattr(span, name) for span in constants], batch_first=True)

        whole = self.whole(stacked("whole"))
        if self.span:
            whole = whole + self.span(stacked("span"))
        whole, days = self.encode(whole, *map(stacked, ("types", "shares", "days")))
        gains, others, for_map = self.overall(whole).split([2 * UNITS, 6, _MAP_HIDDEN], dim=1)
        longest, visit, trip, spacing, dear = stacked("scales").T

        anchors = self.anchors(stacked("anchors")) + for_map[:, None]
        lengths = (softplus(self.length(silu(anchors))) * stacked("radii")[..., None]).mT
        sizes = [len(span.pairs) for span in constants]
        pairs = torch.cat([span.pairs for span in constants])
        hidden = torch.relu(
            self.pairs(pairs) + anchors[:, :PLACES].repeat_interleave(torch.tensor(sizes), dim=0)
        )
        covers = torch.sigmoid(2 * self.cover(hidden)[..., 0] + pairs @ self.near - 1)
        covers = torch.cat([covers, torch.cat([span.beyond for span in constants])], dim=1)

        zero = torch.zeros_like(trip)
        one = torch.ones_like(trip)
        travel = torch.stack(
            [one, zero, zero, spacing * (0.2 + others[:, 0]), others[:, 1] / 4, zero], 1
        )
        fixed = [
            [zero, zero, -one / 2, zero, zero, longest / 2],
            [zero, zero, zero, zero, zero, -2.5 * trip],
            [zero, one, zero, zero, zero, -2.5 * trip],
            [zero, zero, -one, visit, zero, zero],
            [zero, zero, zero, -trip / 2, one / 2, zero],
            [zero, zero, zero, zero, zero, -one],
        ]
        mixing = torch.stack([torch.stack(row, dim=1) for row in fixed], dim=1)
        mixing = mixing + torch.tensor([-0.5, 1, 0, 0, 0, 0])[:, None] * travel[:, None]

        by_day = torch.cat([self.today(days[:, :1]), self.coming(days[:, 1:])], dim=1)
        weights, output, linear = torch.split(by_day, [(INPUTS + 1) * UNITS, UNITS, INPUTS], dim=2)
        # Where diversions are dear, some units must weigh a hundred times more than elsewhere.
        gains = (gains.view(-1, 2, UNITS).tanh() * (1 + dear)[:, None, None]).exp()
        output = output * gains[:, _IS_COMING] * _USUAL_WEIGHT
        # One number sets the price of an hour on all coming days.
        prices = torch.stack([2 * (others[:, 2] + 0.5), zero, zero, zero, zero, zero], dim=1)
        discounts = stacked("discounts")[..., None]
        linear = (linear * _LINEAR_WEIGHT - prices[:, None] * _IS_COMING[:, None]) * discounts
        share = torch.stack([span.share for span in constants])[:, None, None]
        output = output * share
        linear = linear * share
        rows = (
            torch.unflatten(weights, 2, (-1, UNITS)),
            output[:, :, None],
            pad(linear, (0, UNITS - INPUTS))[:, :, None],
        )
        return _Tables(
            torch.split(covers, sizes),
            lengths.contiguous(),
            mixing,
            torch.cat(rows, dim=2),
        )

    @torch.no_grad()
    def tables(self, instance: Instance) -> tuple[Layout, Weights]:
        """Those of all spans."""
        found = self._tables(c.constants_of(instance))
        layers = found.layers.numpy()
        layers[:, :, INPUTS + 1 :] *= quantities_of(instance).hour_price
        layout = self.layout(instance)._replace(cover=torch.stack(tuple(found.covers)).numpy())
        return layout, Weights(found.anchors.numpy(), found.mixing.numpy(), layers)
