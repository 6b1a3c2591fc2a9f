"""The `cells` observation without glue: its columns, their scales, and the day's bookings.

Every function takes NumPy arrays or torch tensors, and answers in kind. Torch is not needed.

Examples:
    >>> import gymnasium as gym
    >>> from hrsp_gym import cells
    >>> observation, _ = gym.make("HRSP-v0", instance="team", observation="cells").reset(seed=0)
    >>> options = cells.bookings(observation)
    >>> options.rows.shape  # 25 referrals, with a slot for each of 4 nurses and 5 days
    (25, 20, 10)
    >>> options.rows[0, :3, cells.CellColumn.DAY].tolist()
    [0.0, 1.0, 2.0]
"""

import sys
from collections.abc import Mapping
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, check_choice

__all__ = [
    "COLUMNS",
    "SCALES",
    "AgencyColumn",
    "Bookings",
    "CellColumn",
    "ConstantColumn",
    "NurseColumn",
    "ServiceColumn",
    "TakerColumn",
    "WindowColumn",
    "as_batch",
    "bookings",
    "may_reject",
    "scaled",
]


class CellColumn(IntEnum):
    """The columns of `cells` and `waiting`, as in `rows[..., CellColumn.DAY]`.

    A row of `cells` stands for `COUNT` patients who are alike, and an unused row is zero. Their
    next visit is in `DAY` days, and `DONE` visits lie behind them. A visit takes `HOURS`, and one
    is due every `PATTERN` days. The total number of visits has this `MEAN`, and the standard
    deviation `SPREAD`. `DEPOT` is the drive from their nurse's depot, and `EAST` and `NORTH` are
    their place from there, in hours. `WINDOW` exists only with time windows, and counts from 0.

    A row of `waiting` is one referral, seen from the agency's depot. Its `DAY` is the wait-time
    target, and its `WINDOW` has a bit for each window that it allows.
    """

    COUNT = 0
    DAY = 1
    DONE = 2
    HOURS = 3
    PATTERN = 4
    MEAN = 5
    SPREAD = 6
    DEPOT = 7
    EAST = 8
    NORTH = 9
    WINDOW = 10


class TakerColumn(IntEnum):
    """The columns of `takers`, which lists the nurses who may take each referral.

    `PRESENT` is 0 in an unused row, and `NURSE` is her number. `DEPOT` is the drive from her depot
    to the referral, and `EAST` and `NORTH` are its place from there, in hours.
    """

    PRESENT = 0
    NURSE = 1
    DEPOT = 2
    EAST = 3
    NORTH = 4


class NurseColumn(IntEnum):
    """The columns of `nurses`.

    `PRESENT` is 0 in an unused row. `EAST` and `NORTH` place her depot, `REGULAR` and `OVERTIME`
    are the hours of her shift, and `WAGE` is for a day. `WINDOWS` has a bit for each window that
    she can serve. Her territory has so many `REGIONS`, whose mean drive is `DEPOT` from her depot
    and `HOP` to the nearest other place. `SHARE` is her share of the map, and `COLLEAGUES` is the
    mean number of other nurses who cover one of her referrals.
    """

    PRESENT = 0
    EAST = 1
    NORTH = 2
    REGULAR = 3
    OVERTIME = 4
    WAGE = 5
    WINDOWS = 6
    REGIONS = 7
    DEPOT = 8
    HOP = 9
    SHARE = 10
    COLLEAGUES = 11


class ServiceColumn(IntEnum):
    """The columns of `services`. `WAIT` is the wait-time target, and the rest are as in `cells`."""

    HOURS = 0
    PATTERN = 1
    WAIT = 2
    MEAN = 3
    SPREAD = 4


class WindowColumn(IntEnum):
    """The columns of `windows`: a window's length, and when it opens and closes, in hours."""

    HOURS = 0
    OPENS = 1
    CLOSES = 2


class ConstantColumn(IntEnum):
    """The entries of `constants`.

    `SHIFT` is the longest shift, of which `OVERTIME` hours are overtime. The three prices are
    log(1 + z) of their ratio z to that of rejection, and `LOAD` is log(1 + z) of the load. `TRIP`
    is the mean round trip in hours.
    """

    SHIFT = 0
    OVERTIME = 1
    DIVERSION_PRICE = 2
    OVERTIME_PRICE = 3
    TRAVEL_PRICE = 4
    LOAD = 5
    TRIP = 6


class AgencyColumn(IntEnum):
    """The entries of `agency`.

    `REJECTION` is the price of a rejected hour, and `DISCOUNT` is for a day. The action has room
    for so many `WINDOWS` and `DAYS`, which are its S and W.
    """

    REJECTION = 0
    DISCOUNT = 1
    WINDOWS = 2
    DAYS = 3


COLUMNS: dict[str, type[IntEnum]] = {
    "cells": CellColumn,
    "waiting": CellColumn,
    "takers": TakerColumn,
    "nurses": NurseColumn,
    "services": ServiceColumn,
    "windows": WindowColumn,
    "constants": ConstantColumn,
    "agency": AgencyColumn,
}
"""The columns of each key. `cell_nurses` has nurses' numbers, and `skills` has only 0 and 1."""

SCALES: dict[str, tuple[float, ...]] = {
    "cells": (1, 0.3, 0.2, 2, 0.3, 0.1, 0.3, 4, 4, 4, 0.3),
    "waiting": (1, 0.3, 0.2, 2, 0.3, 0.1, 0.3, 4, 4, 4, 0.05),
    "takers": (1, 0.2, 4, 4, 4),
    "nurses": (1, 2, 2, 0.125, 0.5, 0.1, 0.05, 0.04, 4, 10, 1, 0.5),
    "services": (2, 0.3, 0.3, 0.1, 0.3),
    "windows": (0.3, 0.25, 0.2),
    "constants": (0.125, 0.5, 0.5, 2, 10, 1, 2),
    "agency": (0.2, 1, 0.3, 0.2),
    "cell_nurses": (0.2,),
    "skills": (1,),
}
"""For each key, the factor of each column that brings its usual values near 1."""

_MASK = "action_mask"
_KEYS = (
    "cells",
    "cell_nurses",
    "waiting",
    "takers",
    "nurses",
    "skills",
    "services",
    "constants",
    "agency",
)


class Bookings(NamedTuple):
    """Every way to book each referral, indexed by environment, referral and slot.

    A referral has C·S·W slots, in the order of its C takers, the S windows and the W days.
    Rejection, whose action is 0, is not among them. Only legal slots have meaningful entries.

    Args:
        rows: (B, N, slots, columns) the patient as she would then stand in `cells`.
        nurse: (B, N, slots) the number of the nurse who would take her.
        action: (B, N, slots) the referral's entry in the action that makes this booking.
        legal: (B, N, slots) whether the booking is allowed.
    """

    rows: Any
    nurse: Any
    action: Any
    legal: Any


def _library(array: Any) -> Any:
    """Return NumPy or torch, which share the functions that this module uses."""
    return np if isinstance(array, np.ndarray | np.generic) else sys.modules["torch"]


def _whole(numbers: Any) -> Any:
    return numbers.astype(np.int64) if isinstance(numbers, np.ndarray) else numbers.long()


def _check_keys(observation: Any) -> None:
    if not isinstance(observation, Mapping) or not all(key in observation for key in _KEYS):
        raise InputError('this needs the observation of gym.make(..., observation="cells")')


def as_batch(observation: Mapping[str, Any], like: Any = None) -> dict[str, Any]:
    """Return one observation as a batch of one, and a batch as it is.

    Args:
        observation: One `cells` observation, or a batch.
        like: A tensor, such as one of a network's weights. All keys then become tensors of its
            type, on its device.

    Returns:
        A new dict, in which every key begins with an axis for the environments.

    Raises:
        InputError: If the observation is not that of `cells`.
    """
    _check_keys(observation)
    batch = dict(observation)
    if like is not None:
        convert = partial(_library(like).as_tensor, dtype=like.dtype, device=like.device)
        batch = {key: convert(part) for key, part in batch.items()}
    if batch["agency"].ndim == 1:
        batch = {key: part[None] for key, part in batch.items()}
    return batch


def scaled(key: str, rows: Any) -> Any:
    """Return rows with each column multiplied by its entry in `SCALES`.

    Args:
        key: The key of the observation whose columns they have. For `Bookings.rows` it is "cells".
        rows: An array or a tensor of floats, with the columns on its last axis.

    Returns:
        The scaled rows, of the same shape and type.

    Raises:
        InputError: If there is no such key.
    """
    check_choice("key of the cells observation", key, SCALES)
    factors = SCALES[key][: rows.shape[-1]]
    return rows * _library(rows).asarray(factors, dtype=rows.dtype, device=rows.device)


def as_patients(referrals: Any, takers: Any) -> Any:
    """Return rows of `waiting` as seen from the depots of these rows of `takers`."""
    facts = referrals[..., : CellColumn.DEPOT]
    place = takers[..., TakerColumn.DEPOT :]
    return _library(takers).concatenate([facts, place, referrals[..., CellColumn.WINDOW :]], -1)


def window_flags(bits: Any, count: int) -> Any:
    """Return (..., count) whether each window is among those that these bits name."""
    powers = 2 ** _library(bits).arange(count, device=bits.device)
    return (_whole(bits)[..., None] // powers) % 2 == 1


def action_of(nurse: Any, window: Any, day: Any, windows: Any, days: Any) -> Any:
    """Return the choice that books a day, where 0 is today, in an action of S and W."""
    return (nurse * windows + window) * days + day + 1


def _action_room(observation: Mapping[str, Any]) -> tuple[int, int]:
    """Return the S and W of the action."""
    _check_keys(observation)
    first = observation["agency"].reshape(-1, len(AgencyColumn))[0]
    windows, days = first[AgencyColumn.WINDOWS :].tolist()
    if not (windows >= 1 and days >= 1 and windows % 1 == 0 and days % 1 == 0):
        raise InputError(
            "the bookings are read from whole numbers, so observations must not be normalised"
        )
    return int(windows), int(days)


def _unmasked(observation: Mapping[str, Any], env: Any, referral: Any, action: Any) -> Any:
    """Return (R, ·) whether the observation's mask allows these choices of R referrals."""
    windows, days = _action_room(observation)
    masks = observation[_MASK].reshape(len(observation["waiting"]), -1)
    choices = 1 + observation["nurses"].shape[1] * windows * days
    place = referral[:, None] * choices + action
    # With one referral a step, the mask covers only the first.
    is_covered = place < masks.shape[1]
    return (masks[env[:, None], place * is_covered] != 0) | ~is_covered


def _listed_bookings(observation: Mapping[str, Any], env: Any, referral: Any) -> Bookings:
    windows, days = _action_room(observation)
    waiting = observation["waiting"][env, referral]
    takers = observation["takers"][env, referral]
    library = _library(waiting)
    count, width = takers.shape[:2]
    columns = waiting.shape[1]

    # The axes are referral, taker, window and day.
    grid = count, width, windows, days
    nurse = _whole(takers[..., TakerColumn.NURSE])
    window = library.arange(windows, device=waiting.device)[:, None]
    day = library.arange(days, device=waiting.device)
    action = action_of(nurse[..., None, None], window, day, windows, days)

    patients = as_patients(library.broadcast_to(waiting[:, None], (count, width, columns)), takers)
    rows = library.empty((*grid, columns), dtype=waiting.dtype, device=waiting.device)
    rows[:] = patients[:, :, None, None]
    rows[..., CellColumn.DAY] = day

    served = observation["nurses"][env[:, None], nurse, NurseColumn.WINDOWS]
    is_open = window_flags(served, windows) & (takers[..., TakerColumn.PRESENT, None] > 0)
    if columns > CellColumn.WINDOW:
        rows[..., CellColumn.WINDOW] = window
        is_open &= window_flags(waiting[:, CellColumn.WINDOW, None], windows)
    is_in_time = day < waiting[:, CellColumn.DAY, None]
    legal = is_open[..., None] & is_in_time[:, None, None]

    slots = count, width * windows * days
    action = action.reshape(slots)
    legal = legal.reshape(slots)
    if _MASK in observation:
        legal &= _unmasked(observation, env, referral, action)
    return Bookings(rows.reshape(*slots, columns), (action - 1) // (windows * days), action, legal)


def _every_referral(observation: Mapping[str, Any]) -> tuple[dict[str, Any], Any, Any]:
    """Return the observation as a batch, and the environment and row of each row of `waiting`."""
    batch = as_batch(observation)
    waiting = batch["waiting"]
    size, rows = waiting.shape[:2]
    places = _library(waiting).arange(size * rows, device=waiting.device)
    return batch, places // rows, places % rows


def bookings(observation: Mapping[str, Any], referrals: tuple[Any, Any] | None = None) -> Bookings:
    """List every way to book each of the day's referrals.

    Args:
        observation: One `cells` observation, or a batch. If it has an "action_mask", then what
            that forbids is not legal.
        referrals: For a batch, the environments and the rows of R referrals, as `nonzero` gives
            them. Only those are then listed, which is quicker since most rows are unused.

    Returns:
        `Bookings`, whose fields begin with the axes (B, N) for a batch, (N,) for one observation,
        and (R,) if `referrals` is given.

    Raises:
        InputError: If the observation is not that of `cells`, or is normalised.
    """
    _action_room(observation)
    if referrals is not None:
        return _listed_bookings(observation, *referrals)
    shape = observation["waiting"].shape[:-1]
    listed = _listed_bookings(*_every_referral(observation))
    return Bookings(*(field.reshape(*shape, *field.shape[1:]) for field in listed))


def may_reject(observation: Mapping[str, Any]) -> Any:
    """Return whether each referral may be rejected, which only a mask of your own can forbid.

    Args:
        observation: One `cells` observation, or a batch, with an "action_mask" or without.

    Returns:
        (B, N) truth values for a batch, and (N,) for one observation.
    """
    present = observation["waiting"][..., CellColumn.COUNT]
    if _MASK not in observation:
        return present >= 0
    return _unmasked(*_every_referral(observation), 0).reshape(present.shape)
