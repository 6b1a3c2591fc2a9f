"""The Lagrangian of one sample path. See `bounds/perfect_information.py`."""

from typing import NamedTuple

from ...arrays import Array
from ...kernels import day
from ...kernels.jit import kernel
from ...kernels.model import Model
from ...kernels.workspace import OK


class Visits(NamedTuple):
    """Every visit that can take place, sorted by day."""

    starts: Array  # (days + 1,) where each day's begin
    kind: Array
    region: Array
    certain: Array  # whether it belongs to a patient of the start state


@kernel
def price_days(
    space: Array, model: Model, visits: Visits, prices: Array, served: Array, values: Array
) -> int:
    """Each day serves what pays at these prices; `values` gets its cost less the prices earned."""
    w, rules = space[0], model.rules[0]
    for today in range(len(values)):
        day.begin(w, rules)
        offered = 0.0
        for v in range(visits.starts[today], visits.starts[today + 1]):
            served[v] = -1
            if prices[v] > 0:
                served[v] = day.add_visits(w, rules, visits.kind[v], visits.region[v], prices[v], 1)
                offered += 0.0 if visits.certain[v] else prices[v]
        day.solve(w, model)
        if w.status != OK:
            return int(w.status)
        values[today] = w.best - offered
        for v in range(visits.starts[today], visits.starts[today + 1]):
            item = served[v]
            served[v] = item >= 0 and w.served[item] > 0
            w.served[item] -= served[v]
    return OK
