"""From patients to calendars: each lays a footprint, her chances of a visit, on the coming days.

Nothing here is learned. A footprint follows from the mean and the spread in the patient's row.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus, threshold

from hrsp_gym.cells import CellColumn

from .lists import Patients

# Row 0 of a calendar is today. The last row holds all later days, discounted.
DAYS = 16
# A row's sums over its expected visits. The last two are not linear in the visits' chances: the
# variance of the hours, and the hours of all visits that are not unlikely.
HOURS, VISITS, DEPOT, SQUARES, EAST, NORTH, VARIANCE, POSSIBLE, SUMS = range(9)
# How far a day's visits reach is a soft maximum over them, taken in several directions from the
# depot: sharply and softly along straight lines, and sharply within sectors.
_LINES = 8
_SECTORS = 16
_SHARP = 16.0
_SOFT = 4.0
PLACES = 2 * _LINES + _SECTORS
# A visit counts there with this power of its chance, which brings the soft maximum close to the
# expected maximum.
_POWER = 3


class Calendars(NamedTuple):
    sums: Tensor  # (n, S, DAYS, SUMS) by nurse, window and day
    places: Tensor  # (n, DAYS, PLACES) the sums inside the soft maxima
    patients: Tensor  # (n,)

    def of(self, nurses: Tensor) -> "Calendars":
        return Calendars(*(part.index_select(0, nurses) for part in self))


class Visit(NamedTuple):
    """What one sure visit of each patient adds to a row."""

    sums: Tensor  # (·, SUMS)
    places: Tensor  # (·, PLACES)


def _directions(count: int) -> Tensor:
    angles = torch.arange(count) * (2 * math.pi / count)
    return torch.stack([angles.cos(), angles.sin()])


def reaches(places: Tensor) -> Tensor:
    """Return the soft maxima, each times its sharpness, from a calendar's `places`."""
    return (places + 1).log()


def spread_of(chances: Tensor) -> tuple[Tensor, Tensor]:
    """Return a visit's variance, and how far it counts as possible."""
    return torch.addcmul(chances, chances, chances, value=-1), (6 * chances).clamp_(max=1)


class Footprints(nn.Module):
    """A patient's chance of staying is taken to be a logistic curve in her number of visits."""

    def __init__(self) -> None:
        super().__init__()
        lines = [sharpness * _directions(_LINES) for sharpness in (_SHARP, _SOFT)]
        self.lines = nn.Buffer(torch.cat(lines, dim=1), persistent=False)
        self.sectors = nn.Buffer(_directions(_SECTORS), persistent=False)

    def chances(self, rows: Tensor, due: Tensor, discount: Tensor) -> Tensor:
        """Return (..., DAYS, n) the chances of a visit, if the next is `due` (..., 1, n)."""
        mean = rows[CellColumn.MEAN].clamp(1)
        spread = rows[CellColumn.SPREAD]
        pattern = rows[CellColumn.PATTERN].clamp(1)
        slope = 1.7 / (spread + 0.15)
        # The curve's middle, such that a new patient is expected to need the mean.
        size = (slope * (mean - 0.5)).clamp(1.2)
        start = (slope * rows[CellColumn.DONE] - size - 1.5 * (-(1 - size).exp()).log1p()).clamp(
            max=8
        )
        so_far = torch.sigmoid(-start)
        days = torch.arange(DAYS - 1, device=rows.device, dtype=rows.dtype)[:, None]
        visits = (days - due) / pattern
        falls = (1 - 100 * (visits.floor().abs() - visits).abs()).relu()
        coming = torch.sigmoid(torch.addcmul(-start, -slope, visits)) * (falls / so_far)
        coming = threshold(coming, 0.01, 0)
        # The integral of the curve past the calendar, discounted to about its middle.
        first = ((DAYS - 1 - due) / pattern).ceil().clamp(min=0)
        rest = softplus(-start - slope * (first - 0.5)) / (slope * so_far)
        middle = due + pattern * (first + rest / 2 + spread / 3)
        return torch.cat([coming, rest * (discount.log() * middle).exp()], dim=-2)

    def visit(self, rows: Tensor, radius: Tensor) -> Visit:
        """`radius` (n,) is the mean drive from the nurse's depot."""
        hours = rows[CellColumn.HOURS]
        depot = rows[CellColumn.DEPOT]
        east = rows[CellColumn.EAST]
        north = rows[CellColumn.NORTH]
        squares = east * east + north * north
        one = torch.ones_like(hours)
        place = torch.stack([east, north], dim=1)
        length = squares.sqrt()[:, None] + 1e-6
        facing = (place / length @ self.sectors).relu_().square_().square_()
        far = [
            place / radius[:, None] @ self.lines,
            facing.mul_((_SHARP * depot / radius)[:, None]),
        ]
        places = torch.cat(far, dim=1).clamp_(0, 60).exp_().sub_(1)
        sums = torch.stack([hours, one, depot, squares, east, north, hours * hours, hours])
        return Visit(sums.T.contiguous(), places)

    def forward(
        self, patients: Patients, radius: Tensor, discount: Tensor, windows: int
    ) -> Calendars:
        """`radius` and `discount` have an entry for each nurse."""
        rows, calendars = patients
        blocks = len(calendars)
        count = len(radius)
        nurses = calendars // windows
        block = rows.shape[1] // blocks if blocks else 1
        owners = nurses[:, None].expand(-1, block).flatten()
        chances = self.chances(rows, rows[CellColumn.DAY][None], discount[owners])
        visit = self.visit(rows, radius[owners])

        def by_block(weights: Tensor, values: Tensor) -> Tensor:
            weights = (weights * rows[CellColumn.COUNT]).view(DAYS, blocks, block).transpose(0, 1)
            return weights.contiguous() @ values.view(blocks, block, values.shape[1])

        hours = rows[CellColumn.HOURS] * rows[CellColumn.COUNT]
        variance, possible = spread_of(chances)
        others = torch.stack([variance * (hours * rows[CellColumn.HOURS]), possible * hours])
        others = (others.view(-1, block) @ others.new_ones(block)).view(2, DAYS, blocks)
        sums = by_block(chances, visit.sums)
        places = by_block(chances**_POWER, visit.places)
        sums[..., VARIANCE:] = others.permute(2, 1, 0)
        return Calendars(
            summed(sums, calendars, count * windows).view(count, windows, DAYS, SUMS),
            summed(places, nurses, count),
            summed(rows[CellColumn.COUNT], owners, count),
        )


def summed(values: Tensor, owners: Tensor, count: int) -> Tensor:
    """Return the sum of the rows of `values` that each of so many owners has."""
    return values.new_zeros(count, *values.shape[1:]).index_add(0, owners, values)


def laid(chances: Tensor, visit: Visit) -> Calendars:
    """Return the calendars of single new patients, in one window, from (n, DAYS) chances."""
    weights = torch.stack([*[chances] * VARIANCE, *spread_of(chances)], dim=2)
    places = chances[:, :, None] ** _POWER * visit.places[:, None]
    return Calendars(
        (weights * visit.sums[:, None])[:, None], places, chances.new_ones(len(places))
    )


def in_windows(patients: Calendars, windows: Tensor) -> Calendars:
    """Move what `laid` returns. `windows` (n, S) is 1 at each one's, or 0 if she is rejected."""
    return Calendars(patients.sums * windows[:, :, None, None], patients.places, windows.sum(dim=1))
