"""The keys of a vector's episodes, from which all their patients follow.

Seeding a generator takes longer than ten days do, and even one draw takes longer than a day. A
planner resets at every decision, so keys are remembered by seed, and are drawn ahead in blocks.
"""

from collections.abc import Sequence
from functools import lru_cache

import gymnasium as gym
import numpy as np

from ..process.simulator import KEYS, episode_key
from ..support.arrays import Array

_BLOCK = 64


@lru_cache(maxsize=8192, typed=True)
def _first_key(seed: int) -> int:
    return episode_key(gym.utils.seeding.np_random(seed)[0])


class EpisodeKeys:
    """For each environment, the keys that a single one would draw from its generator."""

    def __init__(self, count: int) -> None:
        # Each has a generator, or the seed of one that has given one key, or nothing as yet.
        self._sources = np.full(count, None)
        self._ahead = np.zeros((count, _BLOCK), np.int64)
        self._used = np.full(count, _BLOCK)
        self.is_unseeded = np.ones(count, bool)

    def _draw_ahead(self, i: int) -> None:
        source = self._sources[i]
        self._used[i] = 0
        if not isinstance(source, np.random.Generator):
            self._used[i] = source is not None
            source = self._sources[i] = gym.utils.seeding.np_random(source)[0]
        self._ahead[i] = source.integers(KEYS, size=_BLOCK)

    def draw(self, which: Array, seeds: Sequence[int | None]) -> Array:
        """Return (B,) the next keys of these environments. `seeds` is empty, or one for each."""
        keys = np.zeros(len(which), np.int64)
        others = which
        if seeds:
            given = np.fromiter(seeds, object)
            others = which & np.equal(given, None)  # type: ignore[call-overload]
            seeded = which & ~others
            keys[seeded] = np.fromiter(map(_first_key, given[seeded]), np.int64)
            self._sources[seeded] = given[seeded]
            self._used[seeded] = _BLOCK
        for i in np.flatnonzero(others & (self._used == _BLOCK)).tolist():
            self._draw_ahead(i)
        keys[others] = self._ahead[others, self._used[others]]
        self._used += others
        self.is_unseeded &= ~which
        return keys
