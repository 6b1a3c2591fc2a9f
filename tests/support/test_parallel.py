import multiprocessing
import os
import subprocess
import sys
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


def test_a_script_needs_no_main_guard_and_its_tasks_may_start_processes(tmp_path):
    (tmp_path / "script.py").write_text(
        "import multiprocessing\n"
        "from hrsp_gym.support.parallel import Runner\n"
        "def task(number):\n"
        "    with multiprocessing.get_context('forkserver').Pool(1) as pool:\n"
        "        return pool.apply(abs, (number,))\n"
        "print(Runner(2).map(task, [(-1,), (-2,)], ''))"
    )
    printed = subprocess.check_output([sys.executable, tmp_path / "script.py"], timeout=120)
    assert printed.strip() == b"[1, 2]"


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_no_worker_outlives_a_parent_that_is_killed():
    code = (
        "import os, time; from hrsp_gym.support.parallel import Runner\n"
        "Runner(2).map(lambda: (os.write(1, b'.'), time.sleep(600)), [(), ()], '')"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        assert parent.stdout.read(2) == b".."
        parent.kill()
        # The pipe ends only when every process that holds it has ended.
        assert parent.communicate(timeout=60)[0] == b""
