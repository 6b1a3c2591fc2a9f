"""Diversions for policies that act with `diversion="agent"`."""

from ..support.arrays import Array
from ..support.jit import kernel
from . import day
from .model import Model
from .scratch import OK


@kernel
def least_cost_diversions(space: Array, model: Model, visits: Array, diverted: Array) -> int:
    """For (B, K, L) visits, fill `diverted`, which starts at 0."""
    w, rules = space[0], model.rules[0]
    for i in range(len(visits)):
        day.begin(w, rules)
        for kind in range(rules.types):
            for region in range(rules.regions):
                if visits[i, kind, region]:
                    prize = rules.diversion_cost[kind]
                    day.add_visits(w, rules, kind, region, prize, visits[i, kind, region])
        day.solve(w, model)
        if w.status != OK:
            return int(w.status)
        for item in range(w.items):
            region = w.region[w.item_stop[item]] - 1
            diverted[i, w.item_type[item], region] = w.item_count[item] - w.served[item]
    return OK
