"""Type aliases shared by the whole package."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Observation: TypeAlias = dict[str, Array]
# A numpy structured scalar; compiled kernels read and write its fields as attributes.
Record: TypeAlias = Any


def frozen(array: Array) -> Array:
    """Mark an array read-only and return it."""
    array.flags.writeable = False
    return array


def stacked_padded(arrays: Sequence[Array]) -> Array:
    """The arrays along a new first axis, each padded with zeros to the largest."""
    if len(arrays) == 1:
        return arrays[0][None]
    shape = np.max([array.shape for array in arrays], axis=0)
    out = np.zeros((len(arrays), *shape), arrays[0].dtype)
    for row, array in zip(out, arrays, strict=True):
        row[tuple(map(slice, array.shape))] = array
    return out


def listed(counts: Array) -> Array:
    """The index of each entry, as many times as it counts."""
    flat = np.flatnonzero(counts)
    index = np.unravel_index(flat.repeat(counts.ravel()[flat]), counts.shape)
    return np.stack(index, axis=1)


def snapped(values: Any, unit: float = 1.0) -> Array:
    """Round to a multiple of about a billionth of `unit`, which drops the noise in the last bits.

    NumPy's powers, exponentials and matrix products differ in those bits between processors. A
    number that can decide a tie is snapped first. The grid is binary, since round decimal numbers
    would often lie exactly between two points of a decimal one.
    """
    return np.asarray(np.rint(np.divide(values, unit) * 2**30) / 2**30 * unit)


def powers(base: float, exponents: Array) -> Array:
    """Return `base ** exponents` by the C library, since NumPy's differs between processors."""
    return np.array([base ** int(exponent) for exponent in exponents])
