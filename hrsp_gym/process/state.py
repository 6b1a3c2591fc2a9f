"""The paper's state, and the record of a finished day."""

from dataclasses import dataclass
from typing import NamedTuple

from ..support.arrays import Array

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
