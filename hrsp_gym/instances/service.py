"""Service types and the distribution of a patient's number of visits."""

import math
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..support.arrays import Array, frozen
from ..support.limits import MAX_DAYS_AHEAD, MAX_SHIFT_HOURS, MAX_VISITS, MIN_VISIT_HOURS
from ..support.validation import Count, NonNegative, Number, check_fields_for, validated

_Days = Annotated[Count, Field(le=MAX_DAYS_AHEAD)]
_FIELDS = {
    "poisson": ({"mean"}, {"maximum"}),
    "deterministic": ({"mean"}, set()),
    "uniform": ({"mean"}, set()),
    "explicit": ({"probabilities"}, set()),
}


def poisson_chances(rate: float, least: int, most: int) -> Array:
    """Return the chances of the counts least..most, under a Poisson law restricted to them.

    They come from products alone, which unlike exponentials are the same on every processor.
    """
    mode = min(max(int(rate), least), most)
    below = np.cumprod(np.arange(mode, least, -1) / rate)[::-1]
    above = np.cumprod(rate / np.arange(mode + 1, most + 1))
    weights = np.concatenate([below, [1.0], above])
    return np.asarray(weights / weights.sum())


def _mean_count(pmf: Array) -> float:
    return float((pmf * np.arange(1, len(pmf) + 1)).sum())


def _restricted_poisson(mean: float, most: int) -> Array:
    """Poisson on 1..most, its rate found by bisection so that the restricted mean is `mean`."""
    low = 1e-26
    high = 1e26
    for _ in range(64):
        rate = math.sqrt(low * high)
        pmf = poisson_chances(rate, 1, most)
        low, high = (rate, high) if _mean_count(pmf) < mean else (low, rate)
    return pmf


@validated
class Visits:
    """How many visits a patient needs: from 1 to 365.

    Args:
        distribution: "poisson" (restricted to 1..`maximum`), "deterministic", "uniform" (on 1..2
            × `mean` − 1) or "explicit".
        mean: The mean number of visits, for every distribution but "explicit". Only "poisson"
            allows a fraction.
        maximum: The most visits under "poisson". By default it is three times the mean.
        probabilities: For "explicit": the chances of exactly 1, 2, 3, ... visits.

    Raises:
        InputError: If a field is missing, unknown or out of range.
    """

    distribution: Literal["poisson", "deterministic", "uniform", "explicit"] = "explicit"
    mean: Annotated[Number, Field(ge=1, le=MAX_VISITS)] | None = None
    maximum: Count | None = None
    probabilities: Annotated[tuple[NonNegative, ...], Field(max_length=MAX_VISITS)] | None = None

    def __post_init__(self) -> None:
        check_fields_for(self, self.distribution, *_FIELDS[self.distribution])
        if self.mean is None:
            total = sum(self.probabilities or ())
            if abs(total - 1) > 1e-6:
                raise ValueError(f"probabilities must add up to 1, not {total:g}")
            return
        if self.distribution != "poisson" and not self.mean.is_integer():
            raise ValueError(f"mean must be a whole number for {self.distribution!r}")
        if not self.mean <= self._most <= MAX_VISITS:
            raise ValueError(
                f"the maximum of visits, {self._most}, must lie from the mean to {MAX_VISITS}"
            )

    @property
    def _most(self) -> int:
        nearest = math.floor((self.mean or 0) + 0.5)
        usual = {"poisson": 3 * nearest, "uniform": 2 * nearest - 1}
        return self.maximum or usual.get(self.distribution, nearest)

    @cached_property
    def pmf(self) -> Array:
        """Entry i is the chance of exactly i + 1 visits; the last entry is positive."""
        if self.mean is None:
            weight = np.array(self.probabilities)
        elif self.distribution == "poisson":
            weight = _restricted_poisson(self.mean, self._most)
        else:
            weight = np.full(self._most, float(self.distribution == "uniform"))
            weight[-1] = 1
        return frozen(np.trim_zeros(weight, "b") / weight.sum())

    @property
    def expected(self) -> float:
        """The mean number of visits."""
        return self.mean or _mean_count(self.pmf)


@validated
class Service:
    """One type of care.

    Args:
        care_pattern_days: Days from one visit to the next, up to 60.
        visit_hours: The length of a visit, at least 0.05.
        wait_target_days: The last day for a first visit, where 1 is the day of the referral.
        visits: How many visits a patient needs.
        name: How rate files and logs may refer to it.
        windows: The time windows that its patients may be given, counted from 1. By default they
            may be given any.

    Raises:
        InputError: If a field is missing, unknown or out of range.
    """

    care_pattern_days: _Days
    visit_hours: Annotated[Number, Field(ge=MIN_VISIT_HOURS, le=MAX_SHIFT_HOURS)]
    wait_target_days: _Days
    visits: Visits
    name: str | None = None
    windows: tuple[Count, ...] | None = None

    def __post_init__(self) -> None:
        if self.windows == ():
            raise ValueError("windows is empty; leave it out to allow every window")
