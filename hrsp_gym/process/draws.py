"""Counter-based randomness: a draw is a function of a key and its place, and of nothing else."""

import numpy as np

from ..support.arrays import Array
from ..support.jit import inner, kernel


@kernel
def mix(key: int, counter: int) -> int:
    """A new key from a key and a counter, by the SplitMix64 finaliser."""
    z = np.uint64(key) + np.uint64(counter + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64(z ^ (z >> np.uint64(31))))


@inner
def uniform(key: int, counter: int) -> float:
    """Return a random number in [0, 1)."""
    return (mix(key, counter) & (2**53 - 1)) / 2.0**53


@inner
def pick(cdf: Array, u: float) -> int:
    """The first index whose cumulative probability exceeds u, or else the last."""
    low = 0
    size = len(cdf)
    while size > 1:
        half = size >> 1
        low += half if cdf[low + half - 1] <= u else 0
        size -= half
    return low


@inner
def draw_total(survival: Array, done: int, u: float) -> int:
    """A patient's number of visits, given that it is more than `done`."""
    level = (1 - u) * survival[done]
    total = done + 1
    for j in range(done + 1, len(survival)):
        total += survival[j] >= level
    return total
