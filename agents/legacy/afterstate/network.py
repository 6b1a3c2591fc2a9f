"""The network that writes a calendar's tables from an instance's constants."""

from collections.abc import Sequence
from typing import Any, NamedTuple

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

from ...learning.trunk import Trunk, scaled
from . import constants as c
from .calendar import (
    ANCHORS,
    DAYS,
    INPUTS,
    PLACES,
    SUMS,
    UNITS,
    Layout,
    Weights,
    read_calendars,
    write_gradients,
)

_HIDDEN, _MAP_HIDDEN = 96, 16
# A visit that is less likely than this leaves no footprint.
_LEAST_CHANCE = 0.004
# The input that estimates a day's travel, and the sum that holds its hours of visits.
_TRAVEL, _HOURS = 1, 2
_DAY = torch.arange(DAYS + 1)
_IS_COMING = (_DAY > 0).long()
# Far days start with a small share, and the last row is linear.
_USUAL_WEIGHT = (torch.where(_DAY > 0, 3 / (5 + _DAY), 1.5) * (_DAY < DAYS))[:, None]
_LINEAR_WEIGHT = torch.full((DAYS + 1, INPUTS), 0.3)
_LINEAR_WEIGHT[-1, [2, 5]] = 0
_DEVIATION = torch.tensor([0.0, 0, 0, 0, 0, 2])[:, None]


class Afterstates(NamedTuple):
    """Some of one instance."""

    constants: Sequence[c.Constants]
    layout: Layout  # of all spans; its `cover` is not used
    cells: Array
    bounds: Array  # (B, 2) of each one's cells


class Estimates(NamedTuple):
    """For B afterstates of each of M instances."""

    values: Tensor  # (M, 2, B) today's cost and the coming days', in hours of care
    log_variances: Tensor  # (M, 2) of their errors
    travel: Tensor  # (M, B) today's, in hours
    hours: Tensor  # (M, B) of today's visits


class _Tables(NamedTuple):
    """Each has a first axis of all instances' spans."""

    covers: Sequence[Tensor]
    anchors: Tensor
    mixing: Tensor
    layers: Tensor
    log_variances: Tensor  # (2,) of the errors of today's cost, and of the coming days'


class _Read(torch.autograd.Function):
    """(M, DAYS + 1, B, 6) from `read_calendars`, for afterstates of one span each."""

    @staticmethod
    def forward(
        context: Any, batch: Sequence[Afterstates], anchors: Tensor, *covers: Tensor
    ) -> Tensor:
        size = len(batch[0].bounds)
        sums = np.empty((len(batch), size, DAYS + 1, SUMS), np.float32)
        out = np.empty((len(batch), DAYS + 1, size, 6), np.float32)
        calls: list[Any] = [
            (one.layout._replace(cover=cover.numpy()), own, one.cells, one.bounds, room)
            for one, cover, own, room in zip(batch, covers, anchors.numpy(), sums, strict=True)
        ]
        for (layout, own, cells, bounds, room), read in zip(calls, out, strict=True):
            read_calendars(layout, own, cells, bounds, room, read)
        context.calls = calls
        return torch.from_numpy(out)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        anchors = np.zeros((len(context.calls), 2, ANCHORS), np.float32)
        covers = [np.zeros_like(call[0].cover) for call in context.calls]
        for call, *rest in zip(
            context.calls, gradients[0].contiguous().numpy(), covers, anchors, strict=True
        ):
            write_gradients(*call, *rest)
        return None, torch.from_numpy(anchors), *map(torch.from_numpy, covers)


class AfterstateNetwork(Trunk):
    """It runs once for an instance. What it writes is small enough for a kernel to search with."""

    def __init__(self, windows: bool = False) -> None:
        super().__init__(c.WHOLE, c.TYPE, c.DAY, _HIDDEN)
        self.coming = scaled(nn.Linear(_HIDDEN, (INPUTS + 2) * UNITS + INPUTS), 0.3)
        self.today = scaled(nn.Linear(_HIDDEN, (INPUTS + 2) * UNITS + INPUTS), 0.3)
        self.overall = scaled(nn.Linear(_HIDDEN, 2 * UNITS + 6 + _MAP_HIDDEN))
        self.pairs, self.anchors = nn.Linear(c.PAIR, _MAP_HIDDEN), nn.Linear(c.ANCHOR, _MAP_HIDDEN)
        self.cover, self.length = nn.Linear(_MAP_HIDDEN, 1), nn.Linear(_MAP_HIDDEN, 2)
        self.near = nn.Parameter(torch.tensor([1.5, 0, 1, 0, 0, 0, 0]))
        # A logistic regression for a patient's chance of staying, and how well it is known.
        self.staying = nn.Buffer(torch.zeros(3, dtype=torch.float64))
        self.information = nn.Buffer(torch.eye(3, dtype=torch.float64))
        with torch.no_grad():
            for layer, reach in ((self.coming, 2.0), (self.today, 1.2)):
                start = layer.bias[:-INPUTS].view(-1, UNITS).normal_(0, 0.2)
                # Kinks spread over the hours that are left of the shift.
                start[0], start[-2] = -1, torch.linspace(-0.3, reach, UNITS)
                start[-1] = 0.03
        self.span = nn.Linear(c.SPAN, _HIDDEN) if windows else None

    def load_state_dict(self, state_dict: Any, *options: Any, **keywords: Any) -> Any:
        """Weights that were trained with windows also act without, as on one over the whole day."""
        if "span.weight" in state_dict and self.span is None:
            with torch.random.fork_rng(devices=[]):
                self.span = nn.Linear(c.SPAN, _HIDDEN)
        return super().load_state_dict(state_dict, *options, **keywords)

    def chances_of_staying(self, instance: Instance) -> Array:
        """(K, J) that a patient comes back after visit j + 1."""
        logits = c.visit_chances(instance) @ self.staying.numpy()
        return np.asarray(1 / (1 + np.exp(-logits)))

    def fit_staying(self, instance: Instance, visited: Array, stayed: Array) -> None:
        """One step of Newton's method on these (K, J) counts, and on a fading memory of others."""
        inputs, chances = c.visit_chances(instance), self.chances_of_staying(instance)
        weights = visited * np.maximum(chances * (1 - chances), 1e-3)
        information = self.information.numpy()
        information *= 0.99 if information[2, 2] > 5000 else 0.7
        information += np.einsum("kj,kja,kjb->ab", weights, inputs, inputs) + np.eye(3)
        gradient = np.einsum("kj,kja->a", stayed - visited * chances, inputs)
        self.staying.add_(torch.from_numpy(np.linalg.solve(information, gradient).clip(-0.3, 0.3)))

    def layout(self, instance: Instance) -> Layout:
        """Each footprint is a running product of the chances of staying."""
        staying, discount = self.chances_of_staying(instance), instance.costs.discount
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
            return pad_sequence([getattr(one, name) for one in constants], batch_first=True)

        whole = self.whole(stacked("whole"))
        if self.span:
            whole = whole + self.span(stacked("span"))
        whole, days = self.encode(whole, *map(stacked, ("types", "shares", "days")))
        gains, others, for_map = self.overall(whole).split([2 * UNITS, 6, _MAP_HIDDEN], dim=1)
        longest, visit, trip, spacing, dear = stacked("scales").T

        anchors = self.anchors(stacked("anchors")) + for_map[:, None]
        lengths = (softplus(self.length(silu(anchors))) * stacked("radii")[..., None]).mT
        sizes = [len(one.pairs) for one in constants]
        pairs = torch.cat([one.pairs for one in constants])
        hidden = torch.relu(
            self.pairs(pairs) + anchors[:, :PLACES].repeat_interleave(torch.tensor(sizes), dim=0)
        )
        covers = torch.sigmoid(2 * self.cover(hidden)[..., 0] + pairs @ self.near - 1)
        covers = torch.cat([covers, torch.cat([one.beyond for one in constants])], dim=1)

        zero, one = torch.zeros_like(trip), torch.ones_like(trip)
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

        own = torch.cat([self.today(days[:, :1]), self.coming(days[:, 1:])], dim=1)
        weights, output, linear = torch.split(own, [(INPUTS + 1) * UNITS, UNITS, INPUTS], dim=2)
        # Where diversions are dear, some units must weigh a hundred times more than elsewhere.
        gains = (gains.view(-1, 2, UNITS).tanh() * (1 + dear)[:, None, None]).exp()
        output = output * gains[:, _IS_COMING] * _USUAL_WEIGHT
        # One number sets the price of an hour on all coming days.
        prices = torch.stack([2 * (others[:, 2] + 0.5), zero, zero, zero, zero, zero], dim=1)
        discounts = stacked("discounts")[..., None]
        linear = (linear * _LINEAR_WEIGHT - prices[:, None] * _IS_COMING[:, None]) * discounts
        share = torch.stack([one.share for one in constants])[:, None, None]
        output, linear = output * share, linear * share
        rows = (
            torch.unflatten(weights, 2, (-1, UNITS)),
            output[:, :, None],
            pad(linear, (0, UNITS - INPUTS))[:, :, None],
        )
        log_variances = 3 * others[:, 3:5] + dear[:, None] - 1
        return _Tables(
            torch.split(covers, sizes),
            lengths.contiguous(),
            mixing,
            torch.cat(rows, dim=2),
            log_variances,
        )

    def forward(self, batch: Sequence[Afterstates]) -> Estimates:
        constants = [own for one in batch for own in one.constants]
        tables = self._tables(constants)
        spans = [
            one._replace(layout=one.layout._replace(windows=windows))
            for one in batch
            for windows in one.layout.windows
        ]
        sums = _Read.apply(spans, tables.anchors, *tables.covers)  # type: ignore[no-untyped-call]
        # The kernel counts what is not covered.
        offset = tables.mixing[..., 5] + (
            tables.mixing[..., :2] * tables.anchors.sum(dim=2)[:, None]
        ).sum(dim=2)
        mixing = torch.cat([tables.mixing[..., :5], _DEVIATION.expand(len(spans), -1, -1)], dim=2)
        today = sums[:, 0]
        travel = (today @ mixing[:, _TRAVEL, :, None])[..., 0]
        travel = travel + (offset - tables.mixing[..., 5])[:, _TRAVEL, None]
        layers = tables.layers
        # With the mixing folded into each day's layer, the sums are read only once.
        weights = torch.cat([layers[:, :, :INPUTS], layers[:, :, -1, :INPUTS, None]], dim=3)
        bias = pad(layers[:, :, INPUTS], (0, 1)) + (offset[:, None, None] @ weights)[:, :, 0]
        weights = (mixing.mT[:, None] @ weights).flatten(0, 1)
        sums, bias = sums.flatten(0, 1), bias.flatten(0, 1)[:, None]
        hidden = torch.baddbmm(bias[..., :-1], sums, weights[..., :-1]).relu_()
        costs = hidden @ layers[:, :, INPUTS + 1].flatten(0, 1)[..., None]
        costs = (costs + torch.baddbmm(bias[..., -1:], sums, weights[..., -1:])).view(
            len(spans), DAYS + 1, -1
        )
        values = torch.stack([costs[:, 0], costs[:, 1:].sum(dim=1)], dim=1)
        counts = torch.tensor([len(one.constants) for one in batch])
        owners, whole_days = torch.repeat_interleave(counts), counts.cumsum(dim=0) - counts

        def summed(parts: Tensor) -> Tensor:
            return parts.new_zeros(len(batch), *parts.shape[1:]).index_add(0, owners, parts)

        travel = summed(travel * torch.stack([one.share for one in constants])[:, None])
        hours = today[whole_days, :, _HOURS].detach()
        return Estimates(summed(values), tables.log_variances[whole_days], travel, hours)

    @torch.no_grad()
    def tables(self, instance: Instance) -> tuple[Layout, Weights]:
        """Those of all spans."""
        found = self._tables(c.constants_of(instance))
        layers = found.layers.numpy()
        layers[:, :, INPUTS + 1 :] *= quantities_of(instance).hour_price
        layout = self.layout(instance)._replace(cover=torch.stack(tuple(found.covers)).numpy())
        return layout, Weights(found.anchors.numpy(), found.mixing.numpy(), layers)
