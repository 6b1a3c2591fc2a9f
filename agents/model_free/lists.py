"""A batch of `cells` observations as flat lists of nurses, patients and offers.

The lists leave out the observation's unused rows, so work grows with what is there. An exported
graph must have fixed sizes, and so it keeps those rows, which count for nothing.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from hrsp_gym.cells import (
    AgencyColumn,
    CellColumn,
    NurseColumn,
    ServiceColumn,
    TakerColumn,
    WindowColumn,
    as_patients,
    window_flags,
)

Seen = Mapping[str, Tensor]


def has_fixed_sizes() -> bool:
    """Return whether a graph is being recorded, in which no size may depend on the data."""
    is_tracing: bool = torch.jit.is_tracing()  # type: ignore[attr-defined, no-untyped-call]
    return is_tracing or torch.compiler.is_exporting()


def kept(used: Tensor) -> Tensor:
    """Return the flat indices of the entries that are used, or of all if sizes are fixed."""
    if has_fixed_sizes():
        return torch.arange(used.numel(), device=used.device)
    return used.flatten().nonzero()[:, 0]


class Staff(NamedTuple):
    """What stays the same about each distinct nurse. Equal neighbouring agencies share theirs."""

    nurses: Tensor  # (D, ·) her row
    skills: Tensor  # (D, K)
    constants: Tensor  # (D, ·) her agency's, as are the rest
    agency: Tensor  # (D, ·)
    services: Tensor  # (D, K, ·)
    windows: Tensor  # (D, S, ·)
    team: Tensor  # (D, 2) how many nurses it has, and the sum of their longest shifts


class Nurses(NamedTuple):
    """All nurses of a batch."""

    staff: Staff
    distinct: Tensor  # (n,) each one's index in `staff`
    places: Tensor  # (n,) her flat index in (B, M)
    numbers: Tensor  # (B, M) each one's index in this list


class Patients(NamedTuple):
    """Rows of `cells`, in blocks that each belong to one calendar."""

    rows: Tensor  # (columns, blocks · rows of a block); unused ones have a count of 0
    calendars: Tensor  # (blocks,) the nurse's index times S, plus the window


class Offers(NamedTuple):
    """Each pair of a referral and a nurse who may take it, in the order of the decisions."""

    referrals: Tensor  # (R,) flat indices in (B, N)
    rows: Tensor  # (columns, R) of `waiting`
    takers: Tensor  # (R, C) the nurses' numbers within their agency
    turn_of: Tensor  # (R,) from 0
    turns: list[int]  # how many referrals are decided first, how many second, and so on
    slots: Tensor  # (O,) flat indices in (R, C)
    turn_offers: list[int]  # how many of those belong to each turn
    nurses: Tensor  # (O,) indices in `Nurses`
    patients: Tensor  # (columns, O) the referral as a patient of that nurse
    windows: Tensor  # (O, S) whether she may promise each


def window_count(seen: Seen) -> int:
    return seen["windows"].shape[1] if "windows" in seen else 1


def list_nurses(seen: Seen) -> Nurses:
    rows = seen["nurses"]
    size, most = rows.shape[:2]
    windows = seen["windows"] if "windows" in seen else rows.new_zeros(size, 1, len(WindowColumn))
    shared = seen["constants"], seen["agency"], seen["services"], windows
    facts = torch.cat([part.flatten(1) for part in (rows, seen["skills"], *shared)], dim=1)
    is_new = torch.cat([facts.new_ones(1) > 0, (facts[1:] != facts[:-1]).any(dim=1)])
    is_new = is_new | has_fixed_sizes()
    present = (rows[..., NurseColumn.PRESENT] > 0) | has_fixed_sizes()
    places = kept(present)
    firsts = kept(present & is_new[:, None])
    agency = firsts // most
    hours = rows[..., NurseColumn.REGULAR] + rows[..., NurseColumn.OVERTIME]
    team = torch.stack([rows[..., NurseColumn.PRESENT], hours], dim=2).sum(dim=1)
    first_rows = (part.flatten(0, 1)[firsts] for part in (rows, seen["skills"]))
    staff = Staff(*first_rows, *(part[agency] for part in (*shared, team)))
    # An agency's nurses come first among its rows, so they are numbered in a run.
    counts = present.sum(dim=1) * is_new
    distinct = counts.cumsum(0)[:, None] - present.sum(dim=1, keepdim=True) + present.cumsum(1) - 1
    numbers = present.flatten().cumsum(0).view(size, most) - 1
    return Nurses(staff, distinct.flatten()[places], places, numbers)


def _with_window(rows: Tensor, window: float) -> Tensor:
    return rows if rows.shape[-1] > CellColumn.WINDOW else pad(rows, (0, 1), value=window)


def _in_blocks(rows: Tensor, calendars: Tensor) -> Patients:
    """Return (n, columns) rows as `Patients`. Those of one calendar should be neighbours."""
    if has_fixed_sizes():
        return Patients(rows.T, calendars)
    block_calendars, runs, counts = torch.unique_consecutive(
        calendars, return_inverse=True, return_counts=True
    )
    # Large blocks are quicker to sum, but more of their rows are unused.
    size = min(4 * (len(rows) // max(len(block_calendars), 1) // 8 + 1), 32)
    blocks = (counts + size - 1) // size
    shifts = (blocks.cumsum(0) - blocks) * size - (counts.cumsum(0) - counts)
    places = torch.arange(len(rows), device=rows.device) + shifts[runs]
    block_calendars = block_calendars.repeat_interleave(blocks)
    out = rows.new_zeros(len(block_calendars) * size, rows.shape[1]).index_copy_(0, places, rows)
    return Patients(out.T.contiguous(), block_calendars)


def list_patients(seen: Seen, nurses: Nurses) -> Patients:
    cells = seen["cells"]
    used = kept(cells[..., CellColumn.COUNT] > 0)
    rows = _with_window(cells.flatten(0, 1).index_select(0, used), 0)
    nurse = nurses.numbers[used // cells.shape[1], seen["cell_nurses"].flatten()[used].long()]
    return _in_blocks(rows, nurse * window_count(seen) + rows[:, CellColumn.WINDOW].long())


def list_offers(seen: Seen, nurses: Nurses) -> Offers:
    """Referrals take their turns by the hours of driving for an hour of visits, least first."""
    waiting = seen["waiting"]
    takers = seen["takers"]
    size, most, width = takers.shape[:3]
    may_take = takers[..., TakerColumn.PRESENT] > 0
    nearest = torch.where(may_take, takers[..., TakerColumn.DEPOT], 99).amin(dim=2)
    rank = torch.where(
        waiting[..., CellColumn.COUNT] > 0,
        nearest / waiting[..., CellColumn.HOURS].clamp(0.05),
        9999,
    )
    # Whole numbers without ties sort alike in every runtime.
    rank = (rank * 64).round().long() * most + torch.arange(most, device=rank.device)
    order = rank.argsort(dim=1) + most * torch.arange(size, device=rank.device)[:, None]
    is_waiting = waiting[..., CellColumn.COUNT].flatten()[order.T] > 0
    in_turn = kept(is_waiting)
    referrals = order.T.flatten()[in_turn]
    rows = _with_window(waiting.flatten(0, 1)[referrals], 1)
    takers = takers.flatten(0, 1)[referrals]
    may_take = takers[..., TakerColumn.PRESENT] > 0
    if has_fixed_sizes():
        turns = [size] * int(most)
        turn_offers = [size * width] * int(most)
    else:
        turns = [count for count in is_waiting.sum(dim=1).tolist() if count]
        ends = may_take.sum(dim=1).cumsum(0)[torch.tensor(turns, dtype=torch.long).cumsum(0) - 1]
        turn_offers = ends.diff(prepend=ends.new_zeros(1)).tolist()
    slots = kept(may_take)
    numbers = takers[..., TakerColumn.NURSE].long()
    referral = slots // width
    taker = takers.flatten(0, 1)[slots]
    nurse = nurses.numbers[referrals[referral] // most, numbers.flatten()[slots]]
    kind = rows[referral]
    count = window_count(seen)
    patients = as_patients(kind, taker)
    hers = nurses.staff.nurses[nurses.distinct[nurse], NurseColumn.WINDOWS]
    windows = window_flags(kind[:, CellColumn.WINDOW], count) & window_flags(hers, count)
    windows = windows & may_take.flatten()[slots, None]
    return Offers(
        referrals,
        rows.T,
        numbers,
        in_turn // size,
        turns,
        slots,
        turn_offers,
        nurse,
        patients.T.contiguous(),
        windows,
    )


def with_agency_keys(seen: Seen, days: int) -> Seen:
    """Return a lone nurse's observation with the keys that only `agency=True` shows.

    What her other keys do not tell is given a usual value. `days` is the W of the action.
    """
    constants = seen["constants"]
    waiting = seen["waiting"]
    size = len(constants)
    windows = window_count(seen)
    longest = constants[:, 0]
    overtime = constants[:, 1]
    trip = constants[:, -1]
    served = (seen["windows"][..., 0] > 0).sum(dim=1) if "windows" in seen else 1
    nurse = constants.new_zeros(size, len(NurseColumn))
    nurse[:, [NurseColumn.PRESENT, NurseColumn.SHARE]] = 1
    nurse[:, NurseColumn.REGIONS] = 24
    nurse[:, NurseColumn.REGULAR] = longest - overtime
    nurse[:, NurseColumn.OVERTIME] = overtime
    nurse[:, NurseColumn.DEPOT] = trip / 2
    nurse[:, NurseColumn.HOP] = trip / 4
    nurse[:, NurseColumn.WINDOWS] = 2**served - 1
    present = waiting[..., :1]
    places = waiting[..., CellColumn.DEPOT : CellColumn.WINDOW]
    agency = constants.new_zeros(size, len(AgencyColumn)) + constants.new_tensor(
        [5, 0.99, windows, days]
    )
    return {
        **seen,
        "cell_nurses": torch.zeros_like(seen["cells"][..., 0]),
        "takers": torch.cat([present, 0 * present, places], dim=2)[:, :, None],
        "nurses": nurse[:, None],
        "skills": constants.new_zeros(size, 1, 1),
        "services": constants.new_zeros(size, 1, len(ServiceColumn)),
        "agency": agency,
    }
