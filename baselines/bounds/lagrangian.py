"""The Lagrangian of one sample path. See `perfect_information.py`."""

from typing import NamedTuple

from hrsp_gym.process.staff import Staff, model_at
from hrsp_gym.routing import OK, add_visits, begin, routing_gap, solve_from
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.jit import kernel


class PossibleVisits(NamedTuple):
    """Every visit that can take place, sorted by day and nurse, in her own indices."""

    starts: Array  # (days·M + 1,) where those of each nurse's day begin
    kind: Array
    region: Array
    certain: Array  # whether it belongs to a patient of the start state


@kernel
def price_days(
    space: Array,
    staff: Staff,
    visits: PossibleVisits,
    prices: Array,
    turn: int,
    exact: bool,
    kept: Array,
    served: Array,
    values: Array,
) -> int:
    """Each day serves what pays at these prices; `values` gets its cost less the prices earned.

    Unless `exact`, days get only a short search, perhaps from the stops last `kept`. That serves to
    move the prices, but the values are then no bound.
    """
    w = space[0]
    for today in range(len(values)):
        model = model_at(staff, today % len(staff.rules))
        wage = staff.wages[today % len(staff.rules)]
        rules, offered, needed = model.rules[0], 0.0, False
        begin(w, rules)
        for v in range(visits.starts[today], visits.starts[today + 1]):
            served[v] = add_visits(w, rules, visits.kind[v], visits.region[v], prices[v], 1)
            offered += 0.0 if visits.certain[v] else prices[v]
            needed |= visits.certain[v]
        solve_from(w, model, kept[today], turn, exact)
        if w.status != OK:
            return int(w.status)
        least = w.best - routing_gap(w) * exact - offered + wage
        works = needed or wage == 0 or least < 0
        values[today], kept[today] = least * works, w.kept
        for v in range(visits.starts[today], visits.starts[today + 1]):
            item = served[v]
            served[v] = works and w.served[item] > 0
            w.served[item] -= served[v]
    return OK
