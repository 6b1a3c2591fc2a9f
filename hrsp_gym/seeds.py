"""Disjoint seed streams, so that no two purposes ever meet the same patients."""

from enum import IntEnum

import numpy as np

from .errors import check_count


class Purpose(IntEnum):
    EVALUATION = 1
    TUNING = 2
    TRAINING = 3
    SELECTION = 4


def episode_seeds(purpose: Purpose, seed: int, count: int) -> list[int]:
    """Seeds for `env.reset`. The purpose fills the top bits; a longer list extends a shorter."""
    check_count("seed", seed, least=0)
    words = np.random.SeedSequence([int(purpose), seed]).generate_state(count, np.uint64)
    return [int(purpose) << 60 | int(word) >> 5 for word in words]
