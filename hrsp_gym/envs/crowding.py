"""A warning, before the first step, that days may have too many stops to route exactly."""

import warnings
from functools import lru_cache

import numpy as np

from ..instances import Instance
from ..process.territories import own_instances
from ..support.limits import MAX_STOPS

# Of one day. Over a million days of training, the limit would then be met about once.
_PLAUSIBLE = 1e-6


@lru_cache(maxsize=128)
def crowded_day_chance(instance: Instance) -> float:
    """Return the chance of a day with over `MAX_STOPS` regions, if everyone is accepted.

    Each region's visits on a day are then Poisson, and independent of the other regions'.
    """
    if instance.area.regions <= MAX_STOPS:
        return 0.0
    counts = np.ones(1)
    for visited in 1 - np.exp(-instance.mean_visits @ instance.arrival_rate):
        counts = np.convolve(counts, [1 - visited, visited])
    return float(counts[MAX_STOPS + 1 :].sum())


def warn_if_crowded(instance: Instance) -> None:
    chance = max(map(crowded_day_chance, own_instances(instance)))
    if chance > _PLAUSIBLE:
        percent = np.format_float_positional(100 * chance, 2, fractional=False, trim="-")
        warnings.warn(
            f"if one nurse accepts every referral, {percent}% of her days have visits in "
            f"more than {MAX_STOPS} distinct regions. Such a day is not routed exactly. Lower "
            "the demand or merge nearby regions, unless your policy rejects enough.",
            RuntimeWarning,
            stacklevel=2,
        )
