"""The basis functions without windows.

A coming day has six linear terms, the inputs of `lookahead`, and ten hinges. A hinge is the amount
by which expected visits and travel, perhaps plus a standard deviation, pass a share of the shift.
Weights are fitted at a few days, the knots, and interpolated between them.
"""

import numpy as np

from hrsp_gym.features.forecast import stacked_forecasts
from hrsp_gym.instances import Instance
from hrsp_gym.support.arrays import Array

from ..lookahead.control_variates import EXPECTED, discharge_term
from ..lookahead.day_plans import DayValue
from ..lookahead.policy import scales_of
from ..lookahead.value import BIAS, DEVIATION, INPUTS, POOL, SLACK, TRAVEL_HOURS, Tables

# The share of the longest shift at which a hinge begins, and its standard deviations.
HINGES = (
    *((s, 0) for s in (1, 0.92, 0.83, 0.72, 0.58, 0.4)),
    *((s, 1) for s in (1.03, 0.94, 0.85, 0.7)),
)
TERMS = INPUTS + len(HINGES)
_KNOTS = (1, 2, 3, 5, 8, 14, 26)
# Lifts a linear term above its hinge. No input comes near it.
LIFT = 64


def day_weights(discount: float, days: int, early: tuple[int, ...]) -> Array:
    """(days, knots) each knot's part in each day, discounted. The last two days are knots too."""
    ahead = np.arange(days)
    knots = [*(day for day in early if day < days - 4), days - 2, days - 1]
    parts = np.array([np.interp(ahead, knots, row, left=0) for row in np.eye(len(knots))]).T
    return np.asarray(parts * discount ** ahead[:, None])


def diversion_slope(instance: Instance) -> float:
    """Return a first guess at what an hour more costs in a full day, in rejected hours."""
    return min(instance.costs.diversion / (instance.costs.rejection or 1), 20) / 3


def _terms_of(instance: Instance) -> Array:
    """(INPUTS + 1, TERMS) from a day's inputs and a 1 to each term before its hinge, in hours."""
    terms = np.zeros((INPUTS + 1, TERMS), np.float32)
    terms[:INPUTS, :INPUTS], terms[BIAS, :INPUTS] = np.eye(INPUTS), LIFT
    for n, (share, deviations) in enumerate(HINGES, start=INPUTS):
        terms[SLACK, n], terms[DEVIATION, n] = -2, deviations / 2
        terms[BIAS, n] = (1 - share) * instance.shift.longest_hours + deviations / 2
    return terms


class DayBasis:
    """For nurses with these problems of their own. Weights are (M, knots, terms), in hours.

    Attributes:
        first_weights: (terms,) for a fit to start from.
        convex: (terms,) whether a term's weight must be at least 0.
        one_hour: (terms,) the change in the weights that makes an hour of visits dearer by 1.
    """

    def __init__(self, agency: Instance, own: tuple[Instance, ...]) -> None:
        self._own, self._forecast = own, stacked_forecasts(own)
        self._terms = np.array(list(map(_terms_of, own)))
        self.parts = day_weights(agency.costs.discount, self._forecast.inflow.shape[1], _KNOTS)
        self.convex = np.arange(TERMS) >= INPUTS
        self.first_weights, self.one_hour = np.zeros((2, TERMS))
        # An hour past the shift costs a diversion, and one well within it half the usual price.
        hinges = [INPUTS + HINGES.index(hinge) for hinge in ((0.72, 0), (0.94, 1))]
        self.first_weights[[SLACK, *hinges]] = 1, 0.5, diversion_slope(agency)
        # The slack counts half hours, and it counts travel too.
        self.one_hour[[SLACK, TRAVEL_HOURS]] = -2, -1

    def value(self, weights: Array, price: float) -> DayValue:
        """Return what a search reads, with an hour at this price."""
        days = np.empty((len(weights), len(self.parts), INPUTS + 2, TERMS), np.float32)
        days[:, :, :POOL], days[:, :, POOL] = self._terms[:, None], self.parts @ weights
        head = np.zeros((len(weights), TERMS + 2, TERMS), np.float32)
        scales = np.array([scales_of(own, price) for own in self._own])
        return DayValue(self._forecast, Tables(days, head, scales))

    def sample(self, m: int, weights: Array, inputs: Array, mornings: Array) -> tuple[Array, Array]:
        """Return nurse m's basis functions along a trace, and its `discharge_term` in hours.

        The inputs are (T + 1, B, ...), and the functions (T + 1, B, knots × terms).
        """
        terms, parts = self._terms[m], self.parts.astype(np.float32)
        values = (inputs.reshape(-1, INPUTS) @ terms[:INPUTS]).reshape(*inputs.shape[:3], TERMS)
        values = np.maximum(values + terms[BIAS], 0, out=values)
        active = (values[:-1] > 0) * (parts @ weights).astype(np.float32)
        slope = (active.reshape(-1, TERMS) @ terms[EXPECTED].T).reshape(*active.shape[:3], -1)
        values[..., :INPUTS] -= LIFT
        discharges = discharge_term(slope, inputs[..., EXPECTED], mornings[..., EXPECTED])
        return (parts.T @ values).reshape(*inputs.shape[:2], -1), discharges
