"""The five parts of a cost."""

import numpy as np

from ..instances import Instance
from ..support.arrays import Array
from .dynamics import COST

# The parts that are hours times a price, and their rows among the simulator's results.
PRICED_NAMES = ("rejection", "diversion", "overtime", "travel")
PRICED = slice(1, 5)
PART_NAMES = (*PRICED_NAMES, "employment")


def cost_parts(instance: Instance, costs: Array) -> Array:
    """Return (..., 5) parts, which add up to the cost, from a simulator's (PARTS, ...) results."""
    priced = costs[PRICED].T * [getattr(instance.costs, name) for name in PRICED_NAMES]
    rest = costs[COST] - priced.sum(axis=-1)
    # Where nobody is paid, the rest is only the error of rounding.
    wages = np.where(rest > 1e-9 * costs[COST], rest, 0.0)
    return np.concatenate([priced, wages[..., None]], axis=-1)
