"""Helper threads. Kernels release the interpreter lock, so they run side by side."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache

from ..errors import check_count

# Below this many environments a thread, handing the work over costs more than it saves.
_ENVS_PER_THREAD = 64


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads_for(size: int, asked: int | None) -> int:
    if asked is None:
        return max(1, min(usable_cores(), size // _ENVS_PER_THREAD))
    check_count("threads", asked, most=1024)
    return asked


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool per process: a forked child inherits a pool, but not its threads."""
    return ThreadPoolExecutor(max(usable_cores() - 1, 1), thread_name_prefix="hrsp")


def in_background(work: Callable[[], object]) -> None:
    """Offer work that the caller can also finish alone, so nobody waits for its result."""
    # Once the main thread has returned, no pool takes work.
    with suppress(RuntimeError):
        _pool(os.getpid()).submit(work)
