"""Observation and action spaces, and the masks that go with them."""

import math
from enum import IntEnum
from functools import lru_cache
from typing import Any

import numpy as np
from gymnasium import spaces

from ..errors import InputError, check_choice
from ..instances.instance import Instance, poisson_cdf
from ..instances.problems import SINGLE, check_problem
from ..instances.windows import allowed_by
from ..support.arrays import Array, Observation, frozen
from .territories import calendar_grid, calendars_shape, own_cells


class Referral(IntEnum):
    """The columns of the observation's `referrals`, as in `rows[..., Referral.REGION]`.

    `PRESENT` is 1, or 0 in an unused row. `SERVICE` and `REGION` count from 0. `DEPOT_HOURS` is the
    drive from the depot. The others are the service type's.
    """

    PRESENT = 0
    SERVICE = 1
    REGION = 2
    DEPOT_HOURS = 3
    VISIT_HOURS = 4
    MEAN_VISITS = 5
    CARE_PATTERN_DAYS = 6
    WAIT_TARGET_DAYS = 7


def cells_of(rows: Array) -> tuple[Array, Array]:
    """The type and the region of rows of `referrals`, as indices."""
    return rows[..., Referral.SERVICE].astype(np.intp), rows[..., Referral.REGION].astype(np.intp)


DIVERSION_MODES = ("optimal", "agent")
MASK = "action_mask"
MASK_PLACES = ("info", "observation")


@lru_cache(maxsize=128)
def referral_features(instance: Instance) -> Array:
    """(K, L, F) the row of `referrals` for each type and region."""
    service, region = np.indices(instance.arrival_rate.shape)
    columns: list[Any] = [
        np.ones_like(service),
        service,
        region,
        instance.travel_hours[0, 1:][region],
        *(
            getattr(instance, c.name.lower())[service]
            for c in Referral
            if c >= Referral.VISIT_HOURS
        ),
    ]
    return frozen(np.stack(columns, axis=-1).astype(np.float32))


def cohort_limit(instance: Instance) -> int:
    """The bound on an entry of `x`: all referrals of T days in one cell, with room to spare."""
    return instance.state_shape[0] * instance.max_referrals + 255


def choices(instance: Instance) -> int:
    """How many values a referral's action takes, if there is one nurse."""
    return int(instance.wait_target_days.max()) + 1


def referral_spaces(instance: Instance) -> dict[str, spaces.Space[Array]]:
    rows = instance.max_referrals
    high = np.maximum(referral_features(instance).max(axis=(0, 1)), 1)
    return {
        "y": spaces.Box(0, rows, instance.arrival_rate.shape, np.int16),
        "referrals": spaces.Box(0, np.tile(high, (rows, 1)), dtype=np.float32),
    }


def calendar_count(instance: Instance) -> int:
    """Return M·S. Patients are booked into a calendar for each window of each nurse."""
    return math.prod(calendar_grid(instance))


@lru_cache(maxsize=128)
def allowed_windows(instance: Instance) -> Array:
    """(K, S) whether a service type may be promised a window."""
    return frozen(allowed_by(instance.services, calendar_grid(instance)[1]))


@lru_cache(maxsize=128)
def window_spans(instance: Instance) -> Array:
    """(spans, 2) ranges of windows: the whole day, each window, and each two neighbours."""
    count = calendar_grid(instance)[1]
    short = [(s, s + size) for size in (1, 2) if size < count for s in range(count - size + 1)]
    return frozen(np.array([(0, count), *short], np.int64))


def x_shape(instance: Instance, team: bool = False) -> tuple[int, ...]:
    """Return the shape of `x`. With `team`, even a lone nurse has an axis for nurses."""
    nurses, windows = calendar_grid(instance)
    axes = (nurses,) * bool(team or instance.nurses) + (windows,) * bool(instance.windows)
    return (*axes, *calendars_shape(instance)[1:])


def observation_space(instance: Instance, team: bool = False) -> spaces.Dict:
    x = spaces.Box(0, cohort_limit(instance), x_shape(instance, team), np.int16)
    space = spaces.Dict({"x": x, **referral_spaces(instance)})
    # A stable-baselines3 policy is given nothing but the spaces.
    vars(space)["instance"] = instance
    return space


@lru_cache(maxsize=128)
def action_sizes(instance: Instance, diversion: str = "optimal") -> Array:
    """The size of each factor of the action."""
    check_choice("diversion", diversion, DIVERSION_MODES)
    sizes = [1 + calendar_count(instance) * (choices(instance) - 1)] * instance.max_referrals
    if diversion == "agent":
        check_problem('diversion="agent"', SINGLE, instance)
        # A cell's visits on one day, were every referral accepted and bunched onto that day.
        bunched = (
            instance.arrival_rate.max(axis=1) * instance.mean_visits * instance.wait_target_days
        )
        most = max(len(poisson_cdf(float(bunched.max()))), instance.max_referrals + 1)
        sizes += [most] * instance.arrival_rate.size
    return frozen(np.array(sizes, np.int64))


@lru_cache(maxsize=128)
def legal_choices(instance: Instance, room: tuple[int, int, int] | None = None) -> Array:
    """(K, L, 1 + M·S·W) for each kind of referral. `room` has a larger M, S and W."""
    grid = calendar_grid(instance)
    cells = instance.arrival_rate.shape
    nurses, windows, days = room or (*grid, choices(instance) - 1)
    takes = np.zeros((*cells, nurses, windows, 1), bool)
    takes[:, :, : grid[0], : grid[1], 0] = own_cells(instance)[..., 0].reshape(*cells, *grid) >= 0
    in_time = np.arange(days) < instance.wait_target_days[:, None]
    booking = (takes & in_time[:, None, None, None]).reshape(*cells, -1)
    return frozen(np.pad(booking, ((0, 0), (0, 0), (1, 0)), constant_values=True))


def booking_masks(
    instance: Instance, rows: Array, room: tuple[int, int, int] | None = None
) -> Array:
    """(..., N, choices) the legal choices for these rows of `referrals`."""
    masks: Array = legal_choices(instance, room)[cells_of(rows)]
    masks[..., 1:] &= rows[..., Referral.PRESENT, None] > 0
    return masks


def bookings(instance: Instance, kind: Array, region: Array, actions: Array) -> tuple[Array, Array]:
    """The calendar and the day that these choices come to. Day 0 is a rejection."""
    calendar, day = np.divmod(np.maximum(actions - 1, 0), choices(instance) - 1)
    taken = (actions > 0) & (own_cells(instance)[kind, region, calendar, 0] >= 0)
    return calendar, np.minimum(day + 1, instance.wait_target_days[kind]) * taken


def action_masks(instance: Instance, observation: Observation, diversion: str = "optimal") -> Array:
    """(B, sum of factor sizes) flat masks for a batch of observations."""
    count = len(observation["y"])
    masks = booking_masks(instance, observation["referrals"]).reshape(count, -1)
    if diversion == "optimal":
        return masks
    today = (observation["x"][:, 0].sum(axis=-1) + observation["y"]).reshape(count, -1, 1)
    possible = np.arange(action_sizes(instance, diversion)[-1]) <= today
    return np.concatenate([masks, possible.reshape(count, -1)], axis=1)


def factor_sizes(action_space: Any) -> Array:
    """How many values each factor of a `Discrete` or `MultiDiscrete` space takes."""
    return np.atleast_1d(getattr(action_space, "nvec", getattr(action_space, "n", ())))


def with_mask(
    space: spaces.Space[Any], action_space: spaces.Space[Any], masks: str | None
) -> spaces.Space[Any]:
    """An observation space, and the mask in it if `masks` asks for that."""
    if masks is not None:
        check_choice("place for masks", masks, MASK_PLACES)
    if masks != "observation":
        return space
    parts = dict(space.spaces) if isinstance(space, spaces.Dict) else {"observation": space}
    masked = spaces.Dict({**parts, MASK: spaces.MultiBinary(int(factor_sizes(action_space).sum()))})
    vars(masked)["instance"] = getattr(space, "instance", None)
    return masked


def best_choices(scores: Array, sizes: Array) -> Array:
    """(..., factors) the top choice of each factor, from flat (..., sum of sizes) scores."""
    parts = np.split(scores, np.cumsum(sizes)[:-1], axis=-1)
    return np.stack([part.argmax(axis=-1) for part in parts], axis=-1)


def whole_numbers(action: object, shape: tuple[int, ...]) -> Array:
    """An action as a fresh C-ordered int64 array of this shape."""
    array = np.array(action, order="C")
    if array.shape != shape or array.dtype.kind not in "iub":
        raise InputError(
            f"action must be whole numbers of shape {shape}, "
            f"not {array.dtype} of shape {array.shape}"
        )
    return array.astype(np.int64, copy=False)


def as_batch(observation: Observation) -> Observation:
    return {name: np.asarray(value)[None] for name, value in observation.items()}


def one_of(batch: Observation, index: int) -> Observation:
    return {name: value[index] for name, value in batch.items()}
