"""Control variates for a value's daily error: terms in a night's discharges and referrals.

Every term has a mean of 0, whatever was known the evening before. Taking them off therefore biases
no target, and it removes most of the variance.
"""

import numpy as np

from hrsp_gym.features.shares import Shares
from hrsp_gym.features.workload import booking_costs
from hrsp_gym.instances import Instance
from hrsp_gym.process.arrivals import expected_referrals, laplace_transform
from hrsp_gym.support.arrays import Array

from .planner import BEST, CHOSEN
from .rollouts import Trace
from .value import BIAS, FAR_VISITS, POOL, PRICE, SHORT_VISITS, SLACK, TRAVEL_HOURS, UNIT, Tables

# The inputs that are expectations, which a night therefore leaves as they are in the mean.
EXPECTED = [SLACK, TRAVEL_HOURS, SHORT_VISITS, FAR_VISITS]
# A visit adds about this share of its round trip to a day, and a farther one twice as much more.
_DETOUR = 0.15
# How quickly the gain from a day's referrals may level off, for each referral of the usual size.
_SATURATIONS = (0.25, 1.2)


def slopes(tables: Tables, inputs: Array) -> Array:
    """(..., days, inputs) the value's gradient at these inputs."""
    weights, shares = np.delete(tables.days, [BIAS, POOL], axis=1), tables.days[:, POOL, None]
    hidden = inputs.reshape(-1, *inputs.shape[-2:]).swapaxes(0, 1) @ weights
    hidden += tables.days[:, BIAS, None]
    pool = np.einsum("dbu,du->bu", np.maximum(hidden, 0, out=hidden), shares[:, 0])
    inner, bias, outer = tables.head[:-2], tables.head[-2], tables.head[-1]
    above = ((pool @ inner.T + bias > 0) * outer) @ inner + 1
    found = ((hidden > 0) * above) @ (weights * shares).swapaxes(1, 2)
    return np.asarray(found.swapaxes(0, 1).reshape(inputs.shape) * float(tables.scales[UNIT]))


def _hourly_prices(instance: Instance, kind: int, prices: Array) -> Array:
    """(..., first days) the price of an hour at each of a new patient's visits, from each day's."""
    visits = np.zeros((prices.shape[-1], instance.wait_target_days[kind]))
    for wait in range(visits.shape[1]):
        slots = visits[wait :: instance.care_pattern_days[kind], wait][: instance.survival.shape[1]]
        slots += instance.survival[kind, : len(slots)]
    return np.asarray(prices @ visits)


def arrival_terms(instance: Instance, price: float, prices: Array, referrals: Array) -> Array:
    """(..., terms) surprises in the (..., K, L) referrals, some weighed by what they would gain.

    `prices` (..., days) are those of an hour on each day from theirs on, beyond the usual `price`.
    """
    rates, trips = expected_referrals(instance), instance.round_trip_hours
    daily, usual_trip = rates.sum(axis=1), rates.sum(axis=0) @ trips / rates.sum()
    extra, farther = referrals - rates, trips - usual_trip
    costs, accepted = np.zeros(extra.shape[:-1]), np.zeros(extra.shape[:-2])
    for kind, hours in enumerate(instance.visit_hours):
        hourly = _hourly_prices(instance, kind, prices)
        booking = booking_costs(instance, price)[kind, 1 : hourly.shape[-1] + 1]
        costs[..., kind] = (booking + hourly * (hours + _DETOUR * usual_trip)).min(axis=-1)
        own = costs[..., kind, None] + hourly.mean(axis=-1)[..., None] * 2 * _DETOUR * farther
        accepted += (np.minimum(own, 0) * extra[..., kind, :]).sum(axis=-1)
    sizes = instance.visit_hours * instance.mean_visits
    sizes /= sizes @ daily / daily.sum()
    plain = [
        np.exp(-rate * referrals.sum(axis=-1) @ sizes) - laplace_transform(instance, rate * sizes)
        for rate in _SATURATIONS
    ]
    plain.append(extra.sum(axis=-2) @ farther)
    counts, usual_cost = extra.sum(axis=-1), costs @ daily / daily.sum()
    weighed = [accepted, (counts * costs).sum(axis=-1), *(term * usual_cost for term in plain)]
    return np.concatenate([counts, np.stack([*plain, *weighed], axis=-1)], axis=-1)


def regression_of(terms: Array, errors: Array) -> Array:
    """(days, agencies) the errors' regression on the terms.

    Each agency gets the coefficients of the others. Its own would explain a rare, dear day away.
    """
    own = terms.swapaxes(0, 1)
    grams, moments = own.swapaxes(1, 2) @ own, np.einsum("bti,tb->bi", own, errors - errors.mean())
    grams, moments = grams.sum(axis=0) - grams, moments.sum(axis=0) - moments
    grams += np.eye(terms.shape[-1]) * (1e-3 * grams + 1e-9)
    return np.asarray((own @ np.linalg.solve(grams, moments[..., None]))[..., 0].T)


def share_terms(team: Instance, shares: Shares, referrals: Array) -> Array:
    """(..., M, K + 1) surprises in each nurse's share of the referrals, and in their trips."""
    types = len(team.services)
    sums = np.zeros((*team.arrival_rate.shape, len(shares.load), types + 1))
    sums[shares.kind, shares.region, shares.nurse, shares.kind] = shares.share
    sums[shares.kind, shares.region, shares.nurse, types] = shares.share * shares.trip
    return np.tensordot(referrals - expected_referrals(team), sums)


def discharge_term(slope: Array, evenings: Array, mornings: Array) -> Array:
    """(T, B) what the nights' discharges did to the value, to first order.

    That is ∇V · (f' − E[f']) over the coming days, for (T + 1, B, days, ·) inputs f that are
    expectations. An evening's day d + 1 is the expectation of the next morning's day d.
    """
    changes = mornings[1:, :, :-2] - evenings[:-1, :, 1:-1]
    return np.asarray(np.einsum("tbdi,tbdi->tb", changes, slope[:, :, 1:-1]))


def controlled_best(instance: Instance, tables: Tables, trace: Trace, discount: float) -> Array:
    """Return a lone nurse's best scores, less the control variates of the night before."""
    inputs, mornings, scores = trace.inputs[:, :, 0], trace.mornings[:, :, 0], trace.scores[:, :, 0]
    slope, best = slopes(tables, inputs[:-1]), scores[..., BEST].copy()
    best[1:] -= discharge_term(*(a[..., EXPECTED] for a in (slope, inputs, mornings))) / discount
    prices = slope[:, :, 1:-1, SLACK] / -2
    terms = arrival_terms(instance, tables.scales[PRICE], prices, trace.referrals[1:])
    best[1:] -= regression_of(terms, best[1:] - scores[:-1, :, CHOSEN] / discount)
    return best
