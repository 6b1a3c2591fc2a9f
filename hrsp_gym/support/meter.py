"""What something uses while it trains or tunes: simulated days, time, and parts of the problem."""

import os
import secrets
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

from .arrays import Array

# "instance" is the `Instance` itself, of which we cannot tell what is read.
Use = Literal["features", "model", "instance"]


@lru_cache(maxsize=8)
def _counter(folder: str, process: int) -> Array:
    try:
        path = Path(folder, f"{process}-{secrets.token_hex(8)}.days")
        return np.asarray(np.memmap(path, np.int64, "w+", shape=1))
    except FileNotFoundError:
        # The environment has outlived its meter.
        return np.zeros(1, np.int64)


class Meter:
    """Each process counts in a file of its own, so that a copy in a worker counts too.

    `days`, `seconds` and `uses` are set when the `metered` block ends.
    """

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self.days = 0
        self.seconds = 0.0
        self.uses: list[str] = []

    def add(self, days: int) -> None:
        _counter(self._folder, os.getpid())[0] += days

    def note(self, use: Use) -> None:
        with suppress(FileNotFoundError):
            Path(self._folder, f"{use}.used").touch()


# Counts the days of every simulator that has no meter of its own.
METER: ContextVar[Meter | None] = ContextVar("meter", default=None)


def note_use(use: Use, env: Any = None) -> None:
    """Tell the meter what was asked for. In a worker process, only `env` knows the meter."""
    if meter := getattr(getattr(env, "unwrapped", None), "meter", None) or METER.get():
        meter.note(use)


@contextmanager
def counting_on(meter: Meter | None) -> Iterator[None]:
    token = METER.set(meter)
    try:
        yield
    finally:
        METER.reset(token)


@contextmanager
def metered() -> Iterator[Meter]:
    with tempfile.TemporaryDirectory(prefix="hrsp-meter-", ignore_cleanup_errors=True) as folder:
        meter = Meter(folder)
        start = time.perf_counter()
        with counting_on(meter):
            yield meter
        meter.seconds = time.perf_counter() - start
        counters = Path(folder).glob("*.days")
        meter.days = sum(int(np.fromfile(path, np.int64).sum()) for path in counters)
        meter.uses = sorted(path.stem for path in Path(folder).glob("*.used"))
