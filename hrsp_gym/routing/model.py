"""An instance in the form that kernels read."""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from ..support.limits import MAX_SERVICES, MAX_WINDOWS

# Columns of a list of patients. A list of referrals has the first three.
TYPE, REGION, TOTAL, DONE, DUE = range(5)
_PER_TYPE = (MAX_SERVICES,)
RULES = np.dtype(
    [
        *[(name, np.float64) for name in ("regular", "longest", "grain", "travel_grain")],
        *[
            (name, np.float64)
            for name in ("diversion_weight", "overtime_cost", "travel_cost", "discount")
        ],
        # `search` and `callback` are addresses. `owner` tells maps apart in the route cache.
        *[
            (name, np.int64)
            for name in (
                "types",
                "regions",
                "sizes",
                "symmetric",
                "irregular",
                "search",
                "callback",
                "owner",
            )
        ],
        *[(name, np.float64, _PER_TYPE) for name in ("visit_hours", "size_hours", "mean_visits")],
        *[(name, np.float64, _PER_TYPE) for name in ("rejection_cost", "diversion_cost")],
        # `size` ranks a type's visit length among the distinct ones, the longest first.
        *[(name, np.int64, _PER_TYPE) for name in ("care_pattern", "wait_target", "size")],
        # For one_type.py: whether it applies, whether no diversion can pay on a day that fits,
        # and how many visits fit beside a tour of each length in the table.
        ("one_type", np.int64),
        ("always_serves", np.int64),
        ("fitting", np.int64, (64,)),
        # `timed` is the address of the windows' solver, or 0 if no window can bind.
        *[(name, np.int64) for name in ("windows", "timed")],
        *[(name, np.float64, (MAX_WINDOWS,)) for name in ("opens", "closes")],
        # The most stops in each window for label setting, when routes are exact and when rough.
        ("most_labelled", np.int64, (2, MAX_WINDOWS)),
    ],
    align=True,
)


class Model(NamedTuple):
    rules: Array  # one RULES record; numba takes arrays from Python much faster than records
    travel: Array  # (L+1, L+1) float64
    table: Array  # (2^L,) uint8 tour lengths in travel grains, or empty
    survival: Array  # (K, J+1) chance of more than j visits
