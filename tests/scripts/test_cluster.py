"""A real Dask cluster on loopback gives what local processes give."""

import json
import threading
import time

import psutil
import pytest
from distributed import LocalCluster

from hrsp_gym.scripts.main import main


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as running:
        yield running


def run(line, capsys):
    with pytest.raises(SystemExit) as ended:
        main(line.split())
    printed = capsys.readouterr()
    assert ended.value.code == 0, printed.err
    return printed.out


def kill_a_busy_worker(cluster, killed):
    deadline = time.monotonic() + 60
    while not killed and time.monotonic() < deadline:
        busy = {
            state.address for state in list(cluster.scheduler.workers.values()) if state.processing
        }
        for nanny in cluster.workers.values():
            if nanny.worker_address in busy and not killed:
                killed.append(nanny.pid)
                psutil.Process(nanny.pid).kill()
        time.sleep(0.01)


def test_results_are_identical(cluster, capsys, tmp_path):
    def both(line):
        places = {"local": "--workers 1", "dask": f"--scheduler {cluster.scheduler_address}"}
        return [
            run(f"{line.format(tmp_path / name)} {where}", capsys) for name, where in places.items()
        ]

    killed = []
    killer = threading.Thread(target=kill_a_busy_worker, args=(cluster, killed))
    killer.start()
    reports = both("evaluate --policies myopic,random --episodes 100 --json")
    killer.join()
    local, remote = (
        {name: p["values"] for name, p in json.loads(text)["policies"].items()} for text in reports
    )
    assert killed and local == remote

    local, remote = (
        json.loads(text) | {"seconds": 0}
        for text in both("bound --instance small --episodes 3 --days 30 --json")
    )
    assert local == remote

    both("reproduce --row demand-8,k2-07 --days 10 --episodes 2 --out {}/paper")
    (tmp_path / "s.toml").write_text(
        'algorithm = "value"\ninstance = "tiny"\nenvs = 4\nsteps = 300\ncheckpoints = 2'
    )
    both(f"train --settings {tmp_path}/s.toml --seeds 2 --out {{}}/run")
    for name in ("paper/one-type.csv", "paper/two-types.csv", "run/seed-1/weights.safetensors"):
        assert (tmp_path / "local" / name).read_bytes() == (tmp_path / "dask" / name).read_bytes()
