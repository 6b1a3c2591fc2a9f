"""The Lagrangian of one sample path. See `perfect_information.py`."""

from typing import NamedTuple

from hrsp_gym.routing import OK, Model, add_visits, begin, solve_from
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.jit import kernel


class Visits(NamedTuple):
    """Every visit that can take place, sorted by day."""

    starts: Array  # (days + 1,) where each day's begin
    kind: Array
    region: Array
    certain: Array  # whether it belongs to a patient of the start state


@kernel
def price_days(
    space: Array,
    model: Model,
    visits: Visits,
    prices: Array,
    turn: int,
    exact: bool,
    kept: Array,
    served: Array,
    values: Array,
) -> int:
    """Each day serves what pays at these prices; `values` gets its cost less the prices earned.

    Unless `exact`, a map with a tour table gets only a local search from the stops last `kept`.
    That serves to move the prices, but the values are then no bound.
    """
    w, rules = space[0], model.rules[0]
    for today in range(len(values)):
        begin(w, rules)
        offered = 0.0
        for v in range(visits.starts[today], visits.starts[today + 1]):
            served[v] = add_visits(w, rules, visits.kind[v], visits.region[v], prices[v], 1)
            offered += 0.0 if visits.certain[v] else prices[v]
        solve_from(w, model, kept[today], turn, exact)
        if w.status != OK:
            return int(w.status)
        values[today], kept[today] = w.best - offered, w.kept
        for v in range(visits.starts[today], visits.starts[today + 1]):
            item = served[v]
            served[v] = w.served[item] > 0
            w.served[item] -= served[v]
    return OK
