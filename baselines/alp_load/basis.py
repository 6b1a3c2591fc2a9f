"""The basis functions, and the policy that a set of weights gives.

A coming day has six linear terms, the inputs of `lookahead`, and ten hinges. A hinge is the amount
by which expected visits and travel, perhaps plus a standard deviation, pass a share of the shift.
Weights are fitted at a few days, the knots, and interpolated between them.
"""

from typing import Any, TypedDict

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.features.forecast import outlook_days
from hrsp_gym.features.workload import scarcity_price
from hrsp_gym.instances import Instance
from hrsp_gym.process.setting import setting_of
from hrsp_gym.support.arrays import Array

from ..lookahead.policy import ValuePolicy, scales_of
from ..lookahead.value import BIAS, DEVIATION, INPUTS, POOL, PRICE, SLACK, UNIT, Tables

# The share of the longest shift at which a hinge begins, and its standard deviations.
HINGES = (
    *((s, 0) for s in (1, 0.92, 0.83, 0.72, 0.58, 0.4)),
    *((s, 1) for s in (1.03, 0.94, 0.85, 0.7)),
)
TERMS = INPUTS + len(HINGES)
_KNOTS = (1, 2, 3, 5, 8, 14, 26)
# Lifts a linear term above its hinge. No input comes near it.
LIFT = 64


class Prices(TypedDict):
    """The price of an hour and the `search_costs`, as they were when the suite was frozen.

    Their last bits decided ties in the suite's stored episodes, so they ship with its weights.
    """

    hour: float
    bookings: list[Any]


def day_weights(instance: Instance, early: tuple[int, ...] = _KNOTS, days: int = 0) -> Array:
    """(days, knots) each knot's part in each day, discounted. The last day is a knot too."""
    ahead = np.arange(days or outlook_days(instance))
    knots = [*(day for day in early if day < len(ahead) - 4), len(ahead) - 2, len(ahead) - 1]
    parts = np.array([np.interp(ahead, knots, row, left=0) for row in np.eye(len(knots))]).T
    return np.asarray(parts * instance.costs.discount ** ahead[:, None])


def terms_of(instance: Instance) -> Array:
    """(INPUTS + 1, TERMS) from a day's inputs and a 1 to each term before its hinge, in hours."""
    terms = np.zeros((INPUTS + 1, TERMS), np.float32)
    terms[:INPUTS, :INPUTS], terms[BIAS, :INPUTS] = np.eye(INPUTS), LIFT
    for n, (share, deviations) in enumerate(HINGES, start=INPUTS):
        terms[SLACK, n], terms[DEVIATION, n] = -2, deviations / 2
        terms[BIAS, n] = (1 - share) * instance.shift.longest_hours + deviations / 2
    return terms


def basis(instance: Instance, inputs: Array) -> Array:
    """(B, knots × TERMS) from (B, days, INPUTS)."""
    terms = terms_of(instance)
    values = np.maximum(inputs @ terms[:INPUTS] + terms[BIAS], 0)
    values[..., :INPUTS] -= LIFT
    return np.asarray(day_weights(instance).T.astype(np.float32) @ values).reshape(len(inputs), -1)


def day_tables(terms: Array, weights: Array) -> tuple[Array, Array]:
    """The `days` and the `head` of `Tables`, from `terms_of` and (..., days, TERMS) weights."""
    days = np.empty((*weights.shape[:-1], INPUTS + 2, TERMS), np.float32)
    days[..., :POOL, :], days[..., POOL, :] = terms[..., None, :, :], weights
    return days, np.zeros((*weights.shape[:-2], TERMS + 2, TERMS), np.float32)


def tables_of(instance: Instance, weights: Array) -> Tables:
    """For (knots, TERMS) weights."""
    parts = day_weights(instance)
    if weights.shape != (parts.shape[1], TERMS):
        raise InputError(f"these weights have shape {weights.shape}, and do not fit the instance")
    days, head = day_tables(terms_of(instance), parts @ weights)
    return Tables(days, head, scales_of(instance, scarcity_price(instance)))


def checked_weights(weights: Any) -> Array:
    try:
        return np.asarray_chkfinite(weights, float)
    except (TypeError, ValueError):
        raise InputError("weights must be a table of finite numbers") from None


class LoadALP(ValuePolicy):
    """Minimises rejections, today's exact cost, and this value of the coming days."""

    def __init__(
        self, env: Any, weights: Any, beam_width: int = 16, prices: Prices | None = None
    ) -> None:
        self.weights = checked_weights(weights)
        super().__init__(env, tables_of(setting_of(env).instance, self.weights), beam_width)
        if prices:
            self.tables.scales[[UNIT, PRICE]] = prices["hour"]
            self._forecast.booking_cost[:] = prices["bookings"]
