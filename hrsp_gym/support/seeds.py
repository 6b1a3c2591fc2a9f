"""Disjoint seed streams, so that no two purposes ever meet the same patients."""

import random
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import IntEnum

import numpy as np

from ..errors import check_count

# The threads of a Dask worker share the global generators, so its tasks take turns.
GLOBAL_RNG_LOCK = threading.RLock()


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


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Users' models draw from Python's, numpy's and torch's generators. They are put back after."""
    with GLOBAL_RNG_LOCK, ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed % 2**32)  # noqa: NPY002
        if torch := sys.modules.get("torch"):
            gpus = range(torch.cuda.device_count() if torch.cuda.is_initialized() else 0)
            undo.enter_context(torch.random.fork_rng(gpus))
            for generator in (torch.default_generator, *torch.cuda.default_generators):
                generator.manual_seed(seed)
        yield
