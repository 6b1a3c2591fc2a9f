"""Split a batch over threads. Kernels release the interpreter lock, so they run side by side."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache

from .errors import check_count

# Below this many environments a thread, handing the work over costs more than it saves.
_ENVS_PER_THREAD = 128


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
    return ThreadPoolExecutor(usable_cores(), thread_name_prefix="hrsp")


def in_chunks(work: Callable[[int, int], int], size: int, threads: int) -> int:
    """Run `work(first, last)` over range(size), and return the largest status."""
    if threads == 1:
        return work(0, size)
    edges = [size * i // threads for i in range(threads + 1)]
    others = [_pool(os.getpid()).submit(work, *edges[i : i + 2]) for i in range(1, threads)]
    try:
        return max(work(0, edges[1]), *(other.result() for other in others))
    except BaseException:
        wait(others)
        raise
