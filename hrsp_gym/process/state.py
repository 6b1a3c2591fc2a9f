"""The paper's state, and the record of a finished day."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..instances.instance import Instance
from ..support.arrays import Array
from .spaces import cohort_limit, x_shape
from .territories import Territory, calendar_grid, own_cells, territories

COST_PARTS = (
    "cost",
    "rejection_hours",
    "diversion_hours",
    "overtime_hours",
    "travel_hours",
    "tour_hours",
    "routing_gap",
)


class State(NamedTuple):
    """What the agency knows in the morning. `reset(options={"state": ...})` starts from one.

    Args:
        x: (T, K, L, J) patients by day of the next visit (0 is today), type, region and visits
            done. Before these come an axis for a team's nurses, and then one for time windows.
        y: (K, L) referrals that wait for a decision.
    """

    x: Array
    y: Array


@dataclass(frozen=True)
class Day:
    """One finished day in full, as in `env.unwrapped.last_day`.

    Args:
        cost: The day's cost, which is minus its reward.
        rejection_hours: The care that today's rejected referrals were expected to need.
        diversion_hours: The hours of the visits that were handed to an on-call nurse.
        overtime_hours: The hours past the regular shift.
        travel_hours: The hours on the road.
        tour_hours: The hours of visits and travel, without any waiting.
        route: Indices into `instance.travel_hours`, from the depot (0) back to it. Region l is l
            + 1.
        served: (K, L) visits that the nurse made.
        diversions: (K, L) visits diverted.
        decisions: (referrals, 3) each referral's type, region, and day booked or 0.
        nurses: In the day of a whole team, each nurse's own `Day`, in her own indices. The team's
            `route` is then empty, and the last column of its `decisions` is the action's choice.
        visits: With windows, (visits, 3) the window, type and region of each one made, in order.
            The `route` may then come back to a region, and `decisions` end in s·W + t.
        start_hours: With windows, (visits,) when each began.
        routing_gap: 0 if the day was routed exactly. Otherwise it passed the solver's limits, and
            the best route would cost at most this much less.
    """

    cost: float
    rejection_hours: float
    diversion_hours: float
    overtime_hours: float
    travel_hours: float
    tour_hours: float
    route: tuple[int, ...]
    served: Array
    diversions: Array
    decisions: Array
    nurses: tuple["Day", ...] = ()
    visits: Array | None = None
    start_hours: Array | None = None
    routing_gap: float = 0.0


def _counts(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = np.asarray(value)
    if array.shape != shape:
        raise InputError(f"state {name} must have shape {shape}, not {array.shape}")
    if (
        array.dtype.kind not in "iuf"
        or not ((array >= 0) & (array < 2**31) & (array == np.floor(array))).all()
    ):
        raise InputError(f"state {name} must hold whole numbers of at least 0")
    return array.astype(np.int64)


def checked_state(
    instance: Instance, state: Any, booked: bool = False, team: bool = False
) -> State:
    """A `State`, an (x, y) pair or an observation, if the process can be in it.

    A state in which referrals are already `booked` may have first visits on the target day.
    """
    if isinstance(state, Mapping) and "x" in state and "y" in state:
        state = state["x"], state["y"]
    if not isinstance(state, tuple | list) or len(state) != 2:
        raise InputError("state must be a State, an (x, y) pair, or a dict with x and y")
    x = _counts("x", state[0], x_shape(instance, team))
    y = _counts("y", state[1], instance.arrival_rate.shape)
    if y.sum() > instance.max_referrals:
        raise InputError(f"state y has {y.sum()} referrals; the most is {instance.max_referrals}")
    windows = calendar_grid(instance)[1]
    for calendar, index in enumerate(np.ndindex(x.shape[:-4])):
        territory = territories(instance)[calendar // windows]
        cells = np.argwhere(x[index])
        for wrong, reason in _faults(instance, territory, calendar, x[index], booked):
            if wrong.any():
                place = ", ".join(map(str, [*index, *cells[wrong.argmax()]]))
                raise InputError(f"state x[{place}] {reason}")
    return State(x, y)


def _faults(
    agency: Instance, territory: Territory, calendar: int, x: Array, booked: bool
) -> Iterator[tuple[Array, str]]:
    """Yield a calendar's impossible cells, and why. Each test needs those before it."""
    nurse_instance = territory.instance
    cells = np.argwhere(x)
    yield (
        np.any(cells >= nurse_instance.state_shape, axis=1),
        "lies outside this nurse's own part of x",
    )
    day, kind, region, done = cells.T
    takes = own_cells(agency)[territory.services[kind], territory.regions[region], calendar, 0]
    yield takes < 0, "is in a window that its type does not allow, or that its nurse cannot serve"
    waits = nurse_instance.wait_target_days[kind] - (not booked)
    last = np.where(done == 0, waits, nurse_instance.care_pattern_days[kind])
    yield day >= last, "lies past the care pattern or the wait-time target"
    yield nurse_instance.survival[kind, done] == 0, "has had all the visits that its type can need"
    # First visits can still be joined by the referrals of every day until then.
    joining = np.where((done == 0) & (not booked), (day + 1) * agency.max_referrals, 0)
    yield x[day, kind, region, done] + joining > cohort_limit(agency), "holds too many patients"


def is_list_of_states(given: Any) -> bool:
    """Tell a list with a state or None for each environment from one state's pair of x and y."""
    return isinstance(given, list) and all(
        state is None or isinstance(state, tuple | Mapping) for state in given
    )
