import multiprocessing
import os
import time
from pathlib import Path

import pytest

from hrsp_gym.errors import WorkerError
from hrsp_gym.support.parallel import Runner


@pytest.mark.skipif(not Path("/proc/self/environ").exists(), reason="needs Linux")
def test_workers_start_with_one_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    # This file has the variables with which a process began.
    found = Runner(2).map(lambda: Path("/proc/self/environ").read_bytes(), [(), ()], "")
    assert all(b"OMP_NUM_THREADS=1\0" in one for one in found)
    assert os.environ["OMP_NUM_THREADS"] == "7"


def test_a_failure_ends_only_the_runners_own_processes():
    other = multiprocessing.get_context("spawn").Process(target=time.sleep, args=(60,))
    tasks = Runner(2).finished(time.sleep, [(0,), (60,)], "")
    next(tasks)
    other.start()
    tasks.close()
    other.join(0.5)
    assert other.is_alive()
    other.kill()


def test_a_worker_that_dies_is_named_as_the_cause():
    with pytest.raises(WorkerError, match="a worker process died"):
        Runner(workers=2).map(os._exit, [(1,), (1,)], "")
