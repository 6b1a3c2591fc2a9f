"""The states that a batch of agencies starts from: checked together, and loaded in one call."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..instances.instance import Instance
from ..routing import DONE, DUE, REGION, TOTAL, TYPE, Model
from ..support.arrays import Array, frozen, listed
from ..support.jit import kernel
from .dynamics import KEY, PATIENTS, REFERRALS, Batch, start
from .observation import clear
from .spaces import cohort_limit, x_shape
from .staff import Staff
from .state import State
from .territories import calendar_grid, calendars_shape, own_cells, territories

# Why a cell of `x` cannot have a patient, in the order in which that is tested.
_REASONS = (
    "lies outside this nurse's own part of x",
    "is in a window that its type does not allow, or that its nurse cannot serve",
    "lies past the care pattern or the wait-time target",
    "has had all the visits that its type can need",
    "holds too many patients",
)


# The columns of a listed state. It has a row for each patient, and then one for each referral,
# whose calendar is -1. Both are in the order of `x` and `y`.
_CALENDAR, _DAY, _TYPE, _REGION, _DONE, _COLUMNS = range(6)
_ROW_BYTES = 2 * _COLUMNS


class Starts(NamedTuple):
    """A listed state for each agency."""

    rows: Array  # (·, 5) int16
    ends: Array  # (B,) where each one's rows end
    is_given: Array  # (B,) bool; without a state, a day's referrals are drawn


class SavedState(State):
    """A read-only `State` that an environment has saved, with the list that restores it quickly."""

    listed = b""
    # The instance's digest, and whether the day's decisions may have begun.
    origin: tuple[str, bool] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy can be changed, and its list would then be out of date.
        return State, tuple(self)


def _occupied(instance: Instance, x: Array) -> tuple[Array, Array, Array]:
    """Return for each occupied cell of stacked states its state, its (5,) place and its count."""
    flat = np.flatnonzero(x != 0)
    state, *place = np.unravel_index(flat, (len(x), *calendars_shape(instance)))
    return state, np.stack(place, axis=1), x.reshape(-1)[flat]


def _listed(instance: Instance, occupied: tuple[Array, Array, Array], y: Array) -> list[bytes]:
    """Return the rows of each of some states, if their referrals fit."""
    if (most := y.sum(axis=(1, 2)).max()) > instance.max_referrals:
        raise InputError(f"state y has {most} referrals; the most is {instance.max_referrals}")
    state, places, counts = occupied
    waiting = listed(y)
    referrals = np.zeros((len(waiting), _COLUMNS), np.int64)
    referrals[:, _CALENDAR] = -1
    referrals[:, _TYPE:_DONE] = waiting[:, 1:]
    rows = np.concatenate([places.repeat(counts, axis=0), referrals])
    owners = np.concatenate([state.repeat(counts), waiting[:, 0]])
    text = rows[owners.argsort(kind="stable")].astype(np.int16).tobytes()
    ends = (_ROW_BYTES * np.bincount(owners, minlength=len(y)).cumsum()).tolist()
    return [text[first:end] for first, end in pairwise([0, *ends])]


def listed_states(instance: Instance, x: Array, y: Array) -> list[bytes]:
    """Return the rows of each of these stacked states, whose cells are not checked."""
    state, places, counts = _occupied(instance, x)
    return _listed(instance, (state, places, counts.astype(np.int64)), y.astype(np.int64))


def saved_states(instance: Instance, x: Array, y: Array, booked: bool) -> list[State]:
    """Return stacked states one by one. `booked` says whether a day's decisions may have begun."""
    states: list[State] = []
    for *parts, rows in zip(frozen(x), frozen(y), listed_states(instance, x, y), strict=True):
        state = SavedState(*parts)
        state.listed = rows
        state.origin = instance.digest, booked
        states.append(state)
    return states


def starts_of(lists: Sequence[bytes], is_given: Array | None = None) -> Starts:
    """Join the rows of a state for each agency. By default all are given."""
    rows = np.frombuffer(bytearray().join(lists), np.int16).reshape(-1, _COLUMNS)
    ends = np.fromiter(map(len, lists), np.int64, len(lists)).cumsum() // _ROW_BYTES
    return Starts(rows, ends, np.ones(len(lists), bool) if is_given is None else is_given)


def empty_starts(size: int) -> Starts:
    return starts_of([b""] * size, np.zeros(size, bool))


@kernel
def load(
    model: Model, staff: Staff, batch: Batch, which: Array, keys: Array, starts: Starts
) -> bool:
    """Start the agencies that `which` marks. Return whether the calendars had room for all."""
    calendars = batch.clock.shape[1] - PATIENTS
    for i in range(len(which)):
        if not which[i]:
            continue
        clear(batch.clock[i])
        batch.clock[i, KEY] = keys[i]
        for n in range(starts.ends[i - 1] if i else 0, starts.ends[i]):
            calendar = starts.rows[n, _CALENDAR]
            if calendar < 0:
                row = batch.referrals[i, batch.clock[i, REFERRALS]]
                batch.clock[i, REFERRALS] += 1
            elif batch.clock[i, PATIENTS + calendar] == batch.patients.shape[1]:
                return False
            else:
                row = batch.patients[i * calendars + calendar, batch.clock[i, PATIENTS + calendar]]
                batch.clock[i, PATIENTS + calendar] += 1
                row[DUE] = starts.rows[n, _DAY]
                row[DONE] = starts.rows[n, _DONE]
            row[TYPE] = starts.rows[n, _TYPE]
            row[REGION] = starts.rows[n, _REGION]
            row[TOTAL] = 0
        start(model, staff, batch, i, not starts.is_given[i])
    return True


def _pair(state: Any) -> Any:
    if isinstance(state, tuple | list) and len(state) == 2:
        return state
    if isinstance(state, Mapping) and "x" in state and "y" in state:
        return state["x"], state["y"]
    raise InputError("state must be a State, an (x, y) pair, or a dict with x and y")


def _stacked(name: str, parts: list[Any], shape: tuple[int, ...]) -> Array:
    for found in {np.asarray(part).shape for part in parts} - {shape}:
        raise InputError(f"state {name} must have shape {shape}, not {found}")
    stacked = np.array(parts)
    if stacked.dtype.kind not in "iuf":
        raise InputError(f"state {name} must hold whole numbers of at least 0")
    return stacked


def _counts(name: str, values: Array) -> Array:
    is_whole = values.dtype.kind != "f" or (values == np.floor(values)).all()
    if not is_whole or values.min(initial=0) < 0 or float(values.max(initial=0)) >= 2**31:
        raise InputError(f"state {name} must hold whole numbers of at least 0")
    return values.astype(np.int64)


def _calendar_faults(agency: Instance, calendar: int, booked: bool) -> Array:
    """Return (T, K, L, J) the first of `_REASONS` that can hold for each cell of a calendar."""
    territory = territories(agency)[calendar // calendar_grid(agency)[1]]
    nurse_instance = territory.instance
    day, kind, region, done = np.indices(nurse_instance.state_shape, sparse=True)
    takes = own_cells(agency)[territory.services[kind], territory.regions[region], calendar, 0]
    waits = nurse_instance.wait_target_days[kind] - (not booked)
    last = np.where(done == 0, waits, nurse_instance.care_pattern_days[kind])
    tests = [takes < 0, day >= last, nurse_instance.survival[kind, done] == 0]
    faults = np.zeros(calendars_shape(agency)[1:], np.int8)
    faults[tuple(map(slice, nurse_instance.state_shape))] = np.select(tests, [1, 2, 3], 4)
    return faults


@lru_cache(maxsize=16)
def _faults(agency: Instance, booked: bool) -> Array:
    calendars = range(calendars_shape(agency)[0])
    return frozen(np.stack([_calendar_faults(agency, calendar, booked) for calendar in calendars]))


def _checked_lists(instance: Instance, states: list[Any], booked: bool, team: bool) -> list[bytes]:
    """Return the rows of each state, if the process can be in them all."""
    pairs = list(map(_pair, states))
    shape = x_shape(instance, team)
    x = _stacked("x", [pair[0] for pair in pairs], shape)
    y = _counts("y", _stacked("y", [pair[1] for pair in pairs], instance.arrival_rate.shape))
    state, places, counts = _occupied(instance, x)
    counts = _counts("x", counts)

    faults = _faults(instance, booked)[tuple(places.T)]
    # First visits can still be joined by the referrals of every day until then.
    joining_days = 0 if booked else (places[:, _DONE] == 0) * (places[:, _DAY] + 1)
    is_overfull = counts + joining_days * instance.max_referrals > cohort_limit(instance)
    wrong = (faults < len(_REASONS) - 1) | is_overfull
    if wrong.any():
        calendar, *cell = places[wrong.argmax()]
        place = ", ".join(map(str, [*np.unravel_index(calendar, shape[:-4]), *cell]))
        raise InputError(f"state x[{place}] {_REASONS[faults[wrong.argmax()]]}")
    return _listed(instance, (state, places, counts), y)


def checked_starts(
    instance: Instance, states: Sequence[Any], booked: bool = False, team: bool = False
) -> Starts:
    """Return a state or None for each agency as `Starts`, if the process can be in them all.

    Each is a `State`, an (x, y) pair or an observation. A state in which referrals are already
    `booked` may have first visits on the target day. With `team`, `x` has an axis for nurses.
    """
    trusted = {(instance.digest, False), (instance.digest, booked)}
    if {getattr(state, "origin", None) for state in states} <= trusted:
        return starts_of([state.listed for state in states])
    # A planner gives one state to many agencies.
    distinct = {id(state): state for state in states if state is not None}
    lists = _checked_lists(instance, list(distinct.values()), booked, team) if distinct else []
    by_identity = dict(zip(distinct, lists, strict=True))
    is_given = np.array([state is not None for state in states])
    return starts_of([by_identity.get(id(state), b"") for state in states], is_given)


def checked_state(instance: Instance, state: Any, booked: bool = False) -> State:
    """Return one state as a `State`, after the checks of `checked_starts`."""
    pair = _pair(state)
    _checked_lists(instance, [pair], booked, team=False)
    return State(*(np.asarray(part).astype(np.int64) for part in pair))


def is_list_of_states(given: Any) -> bool:
    """Tell a list with a state or None for each environment from one state's pair of x and y."""
    return isinstance(given, list) and all(
        issubclass(kind, tuple | Mapping | None) for kind in set(map(type, given))
    )
