"""What only shows in a fresh interpreter, or in several processes at once."""

import os
import subprocess
import sys

import numpy as np

from cases import ROOT, line
from hrsp_gym import load_instance
from hrsp_gym.baselines import make_policy
from hrsp_gym.routing.table import tours as tour_table
from hrsp_gym.scripts.measurements import _in_fresh_process

STEP = """
import gymnasium as gym
env = gym.make("hrsp_gym:HRSP-Small-v0")
env.reset(seed=0)
print(sum(env.step(env.action_space.nvec * 0 + 1)[1] for _ in range(30)))
"""


def start(code, folder, **environment):
    path = folder / f"script{len(list(folder.glob('*.py')))}.py"
    path.write_text(code)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(
        [sys.executable, path], cwd=folder, env=os.environ | environment, **pipes
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=280)
    finally:
        process.kill()
    assert process.returncode == 0, err
    return out, err


def test_making_an_environment_loads_no_solver_and_no_torch(tmp_path):
    code = (
        STEP + "import sys; print({'cvxpy', 'torch', 'highspy', 'matplotlib'} & set(sys.modules))"
    )
    assert finish(start(code, tmp_path))[0].endswith("set()\n")


def test_cold_caches_and_unwritable_ones(tmp_path):
    """Two workers race on one empty cache. For a third, no folder can be written, as root too.

    The two compile as users do, without index checks, and must agree with the third.
    """
    cold = {
        "HRSP_CACHE_DIR": str(tmp_path / "cache"),
        "NUMBA_CACHE_DIR": "",
        "NUMBA_BOUNDSCHECK": "0",
    }
    read_only = """
import os, pathlib
def refuse(*args, **kwargs): raise PermissionError(13, "read-only")
pathlib.Path.mkdir = os.makedirs = refuse
"""
    workers = [start(STEP, tmp_path, **cold) for _ in range(2)]
    workers.append(start(read_only + STEP, tmp_path, HRSP_CACHE_DIR=str(tmp_path / "never")))
    results = [finish(worker) for worker in workers]
    warm = finish(start(STEP, tmp_path, **cold))
    assert {out for out, _ in results} == {warm[0]}
    assert all("compiling" in err for _, err in results) and "compiling" not in warm[1]
    assert not (tmp_path / "never").exists()


def test_workers_after_solves_and_threads(tmp_path):
    code = """
import gymnasium as gym
from hrsp_gym.baselines import make_policy
from hrsp_gym.baselines.alp import solve_alp

def in_child():
    env = gym.make_vec("HRSP-v0", 4, threads=2)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    make_policy("alp", "small", epsilon=0.2)
    return gym.make("hrsp_gym:HRSP-v0", instance="k2-07")

if __name__ == "__main__":
    solve_alp("small", 0.1)
    in_child()
    for context in ("fork", "spawn"):
        envs = gym.vector.AsyncVectorEnv([in_child] * 2, context=context)
        envs.reset(seed=0)
        print(envs.step(envs.action_space.sample())[0]["y"].shape)
        envs.close()
"""
    assert finish(start(code, tmp_path))[0] == "(2, 2, 24)\n" * 2


def test_tuning_and_tour_tables_need_no_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("HRSP_CACHE_DIR", str(tmp_path / "file" / "cache"))
    monkeypatch.setattr(tour_table, "_WORTH_STORING", 0)
    tour_table._stored_table.cache_clear()
    assert len(tour_table.tour_table(line().travel_hours, 0.25)) == 4
    assert make_policy("alp", line()).parameters.digest == line().digest


def test_a_damaged_tour_table_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("HRSP_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(tour_table, "_WORTH_STORING", 0)

    def table():
        tour_table._stored_table.cache_clear()
        return tour_table.tour_table(load_instance("small").travel_hours, 0.125)

    good = table()
    (path,) = tmp_path.glob("tours/*")
    path.write_bytes(b"\x63" + path.read_bytes()[1:])
    assert len(good) == 2**12 and np.array_equal(table(), good)


def test_python_started_in_a_checkout_finds_the_subpackages():
    """As after `pip install .`: the editable install's own finder is taken away."""
    code = """
import sys
sys.meta_path[:] = [f for f in sys.meta_path if "editable" not in getattr(f, "__module__", "")]
import hrsp_gym.agents, hrsp_gym.baselines.alp, hrsp_gym.scripts.main
print(hrsp_gym.baselines.alp.__file__)
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.stdout.strip() == str(ROOT / "baselines" / "alp" / "__init__.py"), done.stderr


def test_other_numba_code_and_threads_that_outlive_the_main_one(tmp_path):
    code = """
import threading, gymnasium as gym, numba, sympy
envs = gym.make_vec("hrsp_gym:HRSP-v0", 32, threads=2)
envs.reset(seed=0)
x = sympy.Symbol("x")
print(numba.njit(sympy.lambdify(x, x + 1))(1))

def later():
    threading.main_thread().join()
    print(envs.step(envs.action_space.sample())[1].shape)

threading.Thread(target=later).start()
"""
    assert finish(start(code, tmp_path))[0] == "2\n(32,)\n"


def test_without_the_jit_the_cause_is_named(tmp_path):
    error = start(STEP, tmp_path, NUMBA_DISABLE_JIT="1").communicate()[1]
    assert "InputError: NUMBA_DISABLE_JIT is set" in error


def test_the_benchmark_needs_no_resource_module():
    windows = "import sys; sys.platform = 'win32'; sys.modules['resource'] = None; result = 7"
    assert _in_fresh_process(windows) == (7, None)
