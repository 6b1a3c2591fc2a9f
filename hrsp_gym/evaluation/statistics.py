"""Means with their uncertainty."""

import math
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array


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
