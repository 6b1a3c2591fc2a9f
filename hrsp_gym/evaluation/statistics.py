"""Means with their uncertainty."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Estimate(NamedTuple):
    mean: float
    se: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.mean:.2f} ({self.low:.2f} to {self.high:.2f})"


def estimate(samples: Array) -> Estimate:
    """The mean, its standard error, and Student's 95% interval."""
    from scipy.special import stdtrit

    mean, se = float(np.mean(samples)), float(np.std(samples, ddof=1) / np.sqrt(len(samples)))
    half = float(stdtrit(len(samples) - 1, 0.975)) * se
    return Estimate(mean, se, mean - half, mean + half)


def paired_gap(values: Array, reference: Array) -> Estimate:
    """Percent saved on the reference, episode by episode, as in the paper.

    If some episode costs the reference nothing, savings are taken against its mean instead.
    """
    scale = reference if (reference > 0).all() else max(float(reference.mean()), 1e-12)
    return estimate(100 * (reference - values) / scale)
