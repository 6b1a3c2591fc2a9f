"""Instances, patients and the baselines' decisions are the same on every processor."""

import json
import os
import platform
import subprocess
import sys

import pytest
from numpy._core._multiarray_umath import __cpu_dispatch__

from hrsp_gym.agents.suite import SUITES, references

# The last bit of the derived tables once decided ties in episodes of these.
TESTS = [("paper", "base"), ("teams", "team-2"), ("windows", "windows"), ("windows", "windows-1h")]
EPISODES = 5
DISTURB = """
import numpy as np
from hrsp_gym.instances import Instance, Visits

def disturb(kind, name, rng=np.random.default_rng(0)):
    table = getattr(kind, name)
    exact = table.func

    def disturbed(self):
        values = exact(self)
        moved = np.nextafter(values, rng.choice([0.0, 9.0], values.shape))
        return np.where((values > 0) & (values != 1), moved, values)

    table.func = disturbed

disturb(Visits, "pmf"), disturb(Instance, "survival"), disturb(Instance, "arrival_rate")
"""
PLAY = f"""
import json
from hrsp_gym.baselines import make_policy
from hrsp_gym.agents.suite import tracks

tests = [tracks.SUITES[2][track].tests[name] for track, name in {TESTS}]
costs = [tracks.costs_of(tracks.played(i, make_policy("alp-load", i), {EPISODES})) for i in tests]
drawn = [track(seed).digest for track in tracks.SUITES[2].values() for seed in range(3)]
print(json.dumps([costs, drawn]))
"""
OLD_PROCESSOR = {
    "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__),
    "OPENBLAS_CORETYPE": "Nehalem" if platform.machine() == "x86_64" else "",
    "NUMBA_CPU_NAME": "generic",
    "NUMBA_BOUNDSCHECK": "0",
}


@pytest.mark.parametrize(
    ("code", "switches"), [(DISTURB + PLAY, {}), (PLAY, OLD_PROCESSOR)], ids=["last bit", "old"]
)
def test_the_stored_costs_come_out(code, switches):
    command = [sys.executable, "-c", code]
    ended = subprocess.run(command, env=os.environ | switches, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    costs, drawn = json.loads(ended.stdout)
    for (track, name), found in zip(TESTS, costs, strict=True):
        stored = references._shipped(track, 2)[name]["costs"]
        assert found == pytest.approx(stored[:EPISODES], rel=1e-5), name
    assert drawn == [track(seed).digest for track in SUITES[2].values() for seed in range(3)]
