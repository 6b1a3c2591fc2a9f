"""Means with their uncertainty."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array

RESAMPLES = 2000


class Estimate(NamedTuple):
    mean: float
    se: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        if math.isnan(self.mean):
            return "undefined"
        spec = spec or "z.2f"
        # The ends keep their signs.
        low, high = (format(end + 0.0, spec.replace("z", "")) for end in (self.low, self.high))
        return f"{self.mean:{spec}} ({low} to {high})"

    def __str__(self) -> str:
        return format(self)


UNDEFINED = Estimate(*[math.nan] * 4)


def estimate(samples: Array) -> Estimate:
    """The mean, its standard error, and Student's 95% interval."""
    from scipy.special import stdtrit

    mean = float(np.mean(samples))
    se = float(np.std(samples, ddof=1) / np.sqrt(len(samples)))
    half = float(stdtrit(len(samples) - 1, 0.975)) * se
    return Estimate(mean, se, mean - half, mean + half)


def paired_gap(values: Array, reference: Array) -> Estimate:
    """The paper's statistic: the mean of the percent saved in each episode.

    It is undefined if some episode costs the reference nothing.
    """
    return estimate(100 * (reference - values) / reference) if (reference > 0).all() else UNDEFINED


def paired_ratios(policy: tuple[Array, Array], reference: tuple[Array, Array]) -> Estimate:
    """Return the difference of two ratios of means, with the delta method's interval.

    Each is given as its numerators and its denominators, with one entry for each episode.
    """
    linearised = []
    for part, whole in (policy, reference):
        if not whole.any():
            return UNDEFINED
        ratio = part.mean() / whole.mean()
        linearised.append(ratio + (part - ratio * whole) / whole.mean())
    return estimate(linearised[0] - linearised[1])


def paired_saving(values: Array, reference: Array) -> Estimate:
    """The percent saved on the reference's mean, with the delta method's interval."""
    if not (scale := reference.mean()) > 0:
        return UNDEFINED
    ratio = values.mean() / scale
    return estimate(100 * (1 - ratio - (values - ratio * reference) / scale))


def resampled_scores(costs: Array, reference: Array) -> Array:
    """(resamples, seeds, instances) with each instance's episodes drawn again.

    They are the same for the reference and for every policy, which keeps comparisons paired. One
    fewer is drawn than there are, or few episodes would give too little variance.
    """
    instances, episodes = reference.shape
    rng = np.random.default_rng(0)
    chances = np.full(episodes, 1 / episodes)
    counts = rng.multinomial(max(episodes - 1, 1), chances, (RESAMPLES, instances))
    totals = np.einsum("rie,sie->rsi", counts, costs)
    base = (counts * reference).sum(axis=2)
    return np.asarray(100 * (1 - totals / base[:, None]))


def resampled_saving(values: Array, reference: Array) -> Estimate:
    """Return the percent saved on the reference's mean, with the suite's paired bootstrap."""
    if not (reference > 0).all():
        return paired_saving(values, reference)
    draws = resampled_scores(values[None, None], reference[None])
    low, high = np.percentile(draws, [2.5, 97.5]).tolist()
    return Estimate(
        float(100 * (1 - values.mean() / reference.mean())), float(draws.std()), low, high
    )


def with_seeds(found: Estimate, by_seed: Sequence[float]) -> Estimate:
    """Add the spread of a figure over training seeds to its interval, in quadrature."""
    if len(by_seed) < 2:
        return found
    seeds = estimate(np.array(by_seed))
    margin = seeds.high - seeds.mean
    low = found.mean - math.hypot(found.mean - found.low, margin)
    high = found.mean + math.hypot(found.high - found.mean, margin)
    return Estimate(found.mean, math.hypot(found.se, seeds.se), low, high)
