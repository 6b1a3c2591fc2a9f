"""A real Dask cluster on loopback gives what local processes give."""

import json
import os
import threading
import time
import zipfile
from contextlib import contextmanager

import psutil
import pytest
from distributed import LocalCluster

from hrsp_gym.agents import Study
from hrsp_gym.errors import WorkerError
from hrsp_gym.scripts.main import main
from hrsp_gym.support import parallel
from hrsp_gym.support.parallel import Runner

ON_LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, **ON_LOOPBACK) as running:
        yield running


@pytest.fixture
def both(cluster, capsys, tmp_path):
    """What a command prints in this process, and on the cluster. `{}` is a folder of its own."""

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        printed = capsys.readouterr()
        assert ended.value.code == 0, printed.err
        return printed.out

    places = {"local": "--workers 1", "dask": f"--scheduler {cluster.scheduler_address}"}
    return lambda line: [
        run(f"{line.format(tmp_path / name)} {where}") for name, where in places.items()
    ]


@contextmanager
def busy_workers_killed(cluster, when=lambda: True):
    killed, over = [], threading.Event()

    def watch():
        while not killed and not over.wait(0.01):
            states = list(cluster.scheduler.workers.values()) if when() else []
            busy = {state.address for state in states if state.processing}
            killed.extend(n.pid for n in cluster.workers.values() if n.worker_address in busy)
        for pid in killed:
            psutil.Process(pid).kill()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        over.set(), watcher.join()
    assert killed


def test_evaluation_with_a_worker_killed(cluster, both):
    with busy_workers_killed(cluster):
        reports = both("evaluate --policies myopic,random --episodes 100 --json")
    local, remote = (
        {name: p["values"] for name, p in json.loads(text)["policies"].items()} for text in reports
    )
    assert local == remote


def test_bounds(both):
    local, remote = (
        json.loads(text) | {"seconds": 0}
        for text in both("bound --instance small --episodes 3 --days 30 --json")
    )
    assert local == remote


def test_reproduction(both, tmp_path):
    both("reproduce --row demand-8,k2-07 --days 10 --episodes 2 --out {}")
    for name in ("one-type.csv", "two-types.csv"):
        assert (tmp_path / "local" / name).read_bytes() == (tmp_path / "dask" / name).read_bytes()


def test_training_with_a_worker_killed_after_a_checkpoint(cluster, both, tmp_path):
    settings = 'algorithm = "value-v2"\ninstance = "tiny"\nenvs = 4\nsteps = 1024\ncheckpoints = 8'
    (tmp_path / "s.toml").write_text(settings)
    with busy_workers_killed(cluster, lambda: any(tmp_path.glob("dask/*/checkpoint.safetensors"))):
        both(f"train --settings {tmp_path}/s.toml --seeds 2 --out {{}}")
    for seed in ("seed-0", "seed-1"):
        local, remote = (tmp_path / place / seed for place in ("local", "dask"))
        first, second = ((run / "weights.safetensors").read_bytes() for run in (local, remote))
        assert first == second
        records = [json.loads((run / "agent.json").read_text()) for run in (local, remote)]
        assert records[0] | {"seconds": 0} == records[1] | {"seconds": 0}
        assert len(list(remote.glob("tensorboard/*"))) == 1


def test_a_curriculum_study(both, tmp_path):
    line = "curriculum --settings ppo-cells --ladder services --sizes 1,2,4"
    line += " --arms replay:2 --no-transfer"
    both(line + " --steps 8192 --checkpoints 2 --instances 1 --episodes 2 --days 5 --out {}")
    local, dask = (Study.load(tmp_path / name / "study.json") for name in ("local", "dask"))
    assert local.gaps("replay").tolist() == dask.gaps("replay").tolist()
    kept = [tmp_path / name / "runs" / "replay-1" for name in ("local", "dask")]
    assert len({zipfile.ZipFile(own / "model.zip").read("policy.pth") for own in kept}) == 1
    assert list(kept[1].glob("tensorboard/*"))


def test_the_cluster_forgets_a_task_once_its_result_is_here(cluster):
    results = Runner(scheduler=cluster.scheduler_address).finished(abs, [(-1,), (-2,)], "")
    first = next(results)
    deadline = time.monotonic() + 60
    while len(cluster.scheduler.tasks) > 1 and time.monotonic() < deadline:
        time.sleep(0.01)
    assert len(cluster.scheduler.tasks) == 1
    assert sorted([first, *results]) == [(0, 1), (1, 2)]


def test_a_task_that_kills_every_worker_and_a_cluster_without_any(monkeypatch, capsys):
    monkeypatch.setattr(parallel, "_PATIENCE_SECONDS", 1)
    with LocalCluster(n_workers=0, threads_per_worker=1, **ON_LOOPBACK) as empty:
        runner = Runner(scheduler=empty.scheduler_address)
        with pytest.raises(WorkerError, match="no worker for 1 seconds"):
            runner.map(abs, [(-1,)], "")
        assert "waiting for a worker" in capsys.readouterr().err
        empty.scheduler.allowed_failures = 0
        empty.scale(1)
        empty.wait_for_workers(1)
        with pytest.raises(WorkerError, match="a worker process died"):
            runner.map(os._exit, [(1,)], "")
