"""Run independent tasks here, on local processes, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import cloudpickle

from ..errors import InputError, WorkerError, check_count, require_extra, warn_user, with_warnings
from .progress import progress_bar

T = TypeVar("T")
Task = tuple[Any, ...]
# A cluster may have no worker for so many seconds, as while its jobs start.
_PATIENCE_SECONDS = 120
_DIED = (
    "a worker process died, as it does when memory runs out or a task crashes Python. Try fewer "
    "workers, or one worker to see the cause"
)
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def _prepare_worker(parent: int) -> None:
    # A task's own processes, such as those of `SubprocVecEnv`, know nothing of loky's method.
    multiprocessing.set_start_method("spawn", force=True)

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()


@dataclass(frozen=True)
class Runner:
    """Where tasks run. A task's result must not depend on that."""

    workers: int = 1
    scheduler: str | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        check_count("workers", self.workers)

    def map(self, function: Callable[..., T], tasks: Sequence[Task], label: str) -> list[T]:
        """`function(*task)` for each task, in order."""
        results = dict(self.finished(function, tasks, label))
        return [results[i] for i in range(len(tasks))]

    def finished(
        self, function: Callable[..., T], tasks: Sequence[Task], label: str
    ) -> Iterator[tuple[int, T]]:
        """Yield (position, result) as the tasks finish."""
        if self.scheduler:
            results = _on_cluster(function, tasks, self.scheduler)
        elif min(self.workers, len(tasks)) > 1:
            results = _on_processes(function, tasks, self.workers)
        else:
            results = ((i, function(*task)) for i, task in enumerate(tasks))
        yield from progress_bar(label, results, self.progress, total=len(tasks))


def _packed(function: Callable[..., Any], task: Task) -> bytes:
    """cloudpickle also sends lambdas, and classes that were defined in a notebook."""
    try:
        return bytes(cloudpickle.dumps(partial(function, *task)))
    except (TypeError, AttributeError, RuntimeError, pickle.PicklingError) as error:
        raise InputError(
            f"a policy cannot be sent to other processes ({error}); use workers=1"
        ) from error


def _run_packed(task: bytes) -> Any:
    return with_warnings(pickle.loads(task))


def _result(future: Any) -> Any:
    result, messages = future.result()
    for message in messages:
        warn_user(message)
    return result


def _on_processes(
    function: Callable[..., T], tasks: Sequence[Task], workers: int
) -> Iterator[tuple[int, T]]:
    import loky

    packed = [_packed(function, task) for task in tasks]
    pool = loky.ProcessPoolExecutor(
        min(workers, len(tasks)),
        initializer=_prepare_worker,
        initargs=(os.getpid(),),
        env=_ONE_THREAD,
    )
    is_finished = False
    try:
        futures = {pool.submit(_run_packed, task): i for i, task in enumerate(packed)}
        for future in as_completed(futures):
            yield futures[future], _result(future)
        is_finished = True
    except BrokenExecutor:
        raise WorkerError(_DIED) from None
    finally:
        pool.shutdown(kill_workers=not is_finished)


def _on_cluster(
    function: Callable[..., T], tasks: Sequence[Task], address: str
) -> Iterator[tuple[int, T]]:
    require_extra("dask", "distributed")
    import distributed

    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        calls = (partial(with_warnings, partial(function, *task)) for task in tasks)
        futures = {client.submit(call, pure=False): i for i, call in enumerate(calls)}
        finished: SimpleQueue[Any] = SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        while futures:
            future = _next_finished(finished, client, address)
            try:
                result = _result(future)
            except distributed.KilledWorker:
                raise WorkerError(_DIED) from None
            # Dask would run a task again for as long as its result is wanted, and can be lost.
            future.release()
            yield futures.pop(future), result


def _next_finished(finished: SimpleQueue[Any], client: Any, address: str) -> Any:
    """Wait for a future to finish, but not on a cluster that stays without workers."""
    while True:
        if finished.empty() and not client.nthreads():
            print(f"hrsp-gym: waiting for a worker to join {address}.", file=sys.stderr)
            try:
                client.wait_for_workers(1, timeout=_PATIENCE_SECONDS)
            except TimeoutError:
                raise WorkerError(
                    f"the scheduler at {address} has had no worker for {_PATIENCE_SECONDS} seconds"
                ) from None
        with suppress(Empty):
            return finished.get(timeout=5)
