"""A network over a day's occupied cells and referrals. No weight belongs to a region, type or day.

Each cell lays a learned *footprint* on the days on which its patients could have a visit. A
referral attends to the footprints of all cells and of the referrals accepted before it, which gives
it a picture of each coming day. A choice is scored from the days that its own footprint falls on.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from hrsp_gym.cells import CellColumn, ConstantColumn, WindowColumn
from hrsp_gym.support.arrays import Array

DAYS = 14
# Two heads weigh a cell by its hours and by its distance from the depot; the others learn.
_HEADS = 4
_CHANNELS = 2
# Today's cells are also pooled by the maximum of this many projections of their coordinates.
_PROJECTIONS = 12
_PLAIN_TODAY = 5
_TODAY = 2 * _PROJECTIONS + _PLAIN_TODAY
# What a footprint depends on. Few rows differ in these, so each footprint is computed once.
_PROFILE = slice(CellColumn.DAY, CellColumn.DEPOT)
_MIXER = np.sqrt([2.0, 3, 5, 7, 11, 13])


class Lists(NamedTuple):
    """A batch of observations."""

    agency: Array  # (cells,) rising
    cells: Array  # (cells, COLUMNS)
    waiting: Array  # (B, N, COLUMNS)
    constants: Array  # (B, CONSTANTS)
    windows: Array | None = None  # (B, S, WINDOW_COLUMNS); rows of padding are zero


def _tensor(*columns: Array) -> Tensor:
    return torch.from_numpy(np.stack(np.broadcast_arrays(*columns), axis=-1, dtype=np.float32))


def _mlp(*sizes: int) -> nn.Sequential:
    layers = [part for a, b in pairwise(sizes) for part in (nn.Linear(a, b), nn.ReLU())]
    return nn.Sequential(*layers[:-1])


class DailyCritic(nn.Module):
    """It only holds the saved weights of an extended network's critic."""

    def __init__(self) -> None:
        super().__init__()
        seen = _HEADS * _CHANNELS
        about = len(ConstantColumn) + 2
        self.work = nn.Linear(seen, 1)
        self.waiting = nn.Linear(about, 1)
        self.day = _mlp(seen, 16, 1)
        self.today = _mlp(seen + about + _PLAIN_TODAY, 16, 1)
        self.weights = nn.Parameter(torch.linspace(1.5, 0.2, DAYS)[:, None])
        self.level = nn.Parameter(torch.zeros(1))


class StructuredNetwork(nn.Module):
    def __init__(self, hidden: int = 32, extended: bool = False, windows: bool = False) -> None:
        super().__init__()
        seen = _HEADS * _CHANNELS
        self.footprint = _mlp(7, hidden, seen + _CHANNELS)
        self.attention = nn.Linear(4, _HEADS - 2)
        self.projection = nn.Linear(2, _PROJECTIONS, bias=False)
        self.context = _mlp(len(ConstantColumn) + 7 + _TODAY, 2 * hidden, 2 * hidden, 2 * hidden)
        self.day = nn.Linear(seen + 3, hidden)
        self.score = nn.Linear(_CHANNELS * hidden + 3, hidden)
        self.logit = nn.Linear(hidden, 1)
        flat = DAYS * seen + len(ConstantColumn) + 2 + _TODAY
        self.value = DailyCritic() if extended else _mlp(flat, 2 * hidden, 2 * hidden, 1)
        if windows:
            self.window = nn.Linear(len(WindowColumn), 2 * hidden)

    def footprints(self, profiles: Array) -> Tensor:
        """(P, DAYS, ·) for rows of the `_PROFILE` columns."""
        first, done, hours, pattern, mean, spread = profiles.T[..., None]
        later, rest = np.divmod(np.arange(DAYS) - first, pattern)
        row, day = np.nonzero((later >= 0) & (rest == 0))
        later, done, hours, mean, spread = (
            np.broadcast_to(v, rest.shape)[row, day] for v in (later, done, hours, mean, spread)
        )
        z = [np.clip((n + 0.5 - mean) / (spread + 0.5), -4, 4) for n in (done + later, done)]
        inputs = _tensor(
            *z, 2.0 * (later == 0), np.log1p(later) - 1, day / 7 - 1, 2 * hours - 1, spread / mean
        )
        weights = torch.sigmoid(2 * self.footprint(inputs))
        blank = weights.new_zeros(len(profiles), DAYS, weights.shape[1])
        return blank.index_put((torch.from_numpy(row), torch.from_numpy(day)), weights)


class Reading:
    """One batch as the network reads it. Referrals are counted through the whole batch."""

    def __init__(self, network: StructuredNetwork, lists: Lists, choices: int) -> None:
        self._net = network
        size = len(lists.waiting)
        self.agency, self.row = np.nonzero(lists.waiting[..., CellColumn.COUNT])
        self._own = referrals = lists.waiting[self.agency, self.row]
        self.legal = np.arange(choices) <= referrals[:, CellColumn.DAY, None]
        booked = np.repeat(referrals[:, None, _PROFILE], choices - 1, axis=1)
        booked[..., 0] = np.arange(choices - 1)
        profiles = np.concatenate([lists.cells[:, _PROFILE], booked.reshape(-1, len(_MIXER))])
        _, first, profile = np.unique(profiles @ _MIXER, return_index=True, return_inverse=True)
        self._table = network.footprints(profiles[first])
        self._if_booked = profile[len(lists.cells) :].reshape(len(referrals), choices - 1)
        # Tokens: agency by agency, its cells and then its referrals.
        owner = np.concatenate([lists.agency, self.agency])
        order = np.argsort(owner, kind="stable")
        self._tokens = np.concatenate([lists.cells, referrals])[order].T.copy()
        self._profile = np.append(profile[: len(lists.cells)], self._if_booked[:, 0])[order]
        self._token_of = np.flatnonzero(order >= len(lists.cells))
        self._start = owner[order].searchsorted(np.arange(size))
        self._cells = np.bincount(lists.agency, minlength=size)
        self._windows = lists.windows
        self._shift = lists.constants[:, 0]
        self._constants = (lists.constants - (8, 0, 1.1, 0.3, 0, 0.7, 0.4)) * (
            0.5,
            0.5,
            1,
            1,
            2,
            8,
            2,
        )
        self._waiting = np.bincount(self.agency, minlength=size)

    def decide(self, referrals: Array, choices: Array) -> None:
        """Let later referrals see these choices."""
        tokens = self._token_of[referrals]
        self._tokens[CellColumn.COUNT, tokens] = choices > 0
        self._tokens[CellColumn.DAY, tokens] = choices - 1
        self._profile[tokens] = self._if_booked[referrals, choices - 1]

    def _look(self, agency: Array, seen: Array, places: Array) -> tuple[Tensor, Tensor]:
        """The (Q, DAYS, ·) coming days and (Q, ·) today, seen from (Q, 3) places.

        Each query sees the first `seen` tokens of its agency.
        """
        query = np.repeat(np.arange(len(agency)), seen)
        token = np.arange(len(query)) + np.repeat(self._start[agency] - seen.cumsum() + seen, seen)
        count, hours, depot, east, north = (
            self._tokens[column].take(token)
            for column in (
                CellColumn.COUNT,
                CellColumn.HOURS,
                CellColumn.DEPOT,
                CellColumn.EAST,
                CellColumn.NORTH,
            )
        )
        own_depot, own_east, own_north = (column.repeat(seen) for column in places.T)
        apart = np.sqrt((east - own_east) ** 2 + (north - own_north) ** 2)
        pairs = _tensor(10 * apart, 10 * depot, 10 * own_depot, 2 * (apart < 1e-6))
        fixed = _tensor(count * hours * (8 / self._shift[agency]).repeat(seen), count * depot)
        learned = torch.sigmoid(self._net.attention(pairs)) * torch.from_numpy(count[:, None])
        profiles = len(self._table)
        slots = torch.from_numpy(query * profiles + self._profile.take(token))
        weights = torch.cat([fixed, learned], dim=1).T
        sums = weights.new_zeros(_HEADS, len(agency) * profiles).index_add(1, slots, weights)
        table = self._table[..., :-_CHANNELS].reshape(profiles, DAYS, _HEADS, _CHANNELS)
        days = sums.view(_HEADS, len(agency), profiles) @ table.permute(2, 0, 1, 3).flatten(2)
        days = days.view(_HEADS, len(agency), DAYS, _CHANNELS)
        days = torch.cat([days[:1] - 3, days[1:2] - 1, torch.log1p(2 * days[2:]) - 1])
        due = np.flatnonzero((self._tokens[CellColumn.DAY].take(token) == 0) & (count > 0))
        today = self._today(
            agency, places, query[due], *(v[due] for v in (count * hours, apart, east, north))
        )
        return days.permute(1, 2, 0, 3).flatten(2), today

    def _today(
        self, agency: Array, places: Array, query: Array, hours: Array, apart: Array, *points: Array
    ) -> Tensor:
        """Sums, minima and maxima over the cells that are due today, and over the depot."""
        cells = np.bincount(query, minlength=len(agency))
        slot = query, np.arange(len(query)) - (cells.cumsum() - cells)[query]
        padded = np.zeros((len(agency), cells.max(initial=0) + 1, 3), np.float32)
        padded[..., 2] = places[:, :1]
        padded[slot] = np.column_stack([*points, apart])
        project = self._net.projection
        spots = torch.from_numpy(padded)
        reach = 8 * project(spots[..., :2]).max(dim=1).values
        beyond = 2 * torch.relu(8 * project(torch.from_numpy(places[:, 1:])) - reach)
        spare = self._shift[agency] - np.bincount(query, hours, len(agency))
        plain = _tensor(
            np.clip(1.5 * spare - 2.5, -4, 4), cells / 4 - 3, 12 * padded[..., 2].min(axis=1)
        )
        means = 4 * torch.stack([reach.mean(dim=1) - 1, beyond.mean(dim=1)], dim=1)
        return torch.cat([reach - 1, beyond, means, plain], dim=1)

    def logits(self, referrals: Array) -> Tensor:
        """(R, choices), given what has been decided before each. Illegal ones are not marked."""
        net = self._net
        agency = self.agency[referrals]
        row = self.row[referrals]
        rows = self._own[referrals]
        days, today = self._look(agency, self._cells[agency] + row, rows[:, CellColumn.DEPOT :])
        about = _tensor(
            (self._waiting[agency] - row) / 2 - 1,
            rows[:, CellColumn.DAY] / 3 - 1,
            2 * rows[:, CellColumn.HOURS] - 1,
            np.log(rows[:, CellColumn.PATTERN]),
            np.log(rows[:, CellColumn.MEAN] / 8),
            rows[:, CellColumn.SPREAD] / rows[:, CellColumn.MEAN],
            8 * rows[:, CellColumn.DEPOT] - 1.5,
            *self._constants[agency].T,
        )
        context = net.context(torch.cat([about, today], dim=1))
        if self._windows is not None:
            context = context + net.window(torch.from_numpy(self._windows[agency, 0] / 4 - 1))
        for_days, for_choices = context.chunk(2, dim=1)
        when = np.arange(DAYS)
        when_ = _tensor(when / 5 - 1, when == 0, when == 1).expand(len(days), -1, -1)
        hidden = torch.relu(net.day(torch.cat([days, when_], dim=2)) + for_days[:, None])
        # Rejecting has no footprint.
        own_days = self._table[..., -_CHANNELS:].transpose(1, 2)[
            torch.from_numpy(self._if_booked[referrals])
        ]
        own_days = nn.functional.pad(own_days, (0, 0, 0, 0, 1, 0))
        pooled = (own_days.flatten(1, 2) @ hidden).view(
            *own_days.shape[:2], _CHANNELS * hidden.shape[2]
        ) / 3
        choice = np.arange(own_days.shape[1])
        which = _tensor(choice / 3 - 1, choice == 0, choice == 1).expand(len(days), -1, -1)
        scored = torch.relu(net.score(torch.cat([pooled, which], dim=2)) + for_choices[:, None])
        logits: Tensor = 3 * net.logit(scored)[..., 0]
        return logits
