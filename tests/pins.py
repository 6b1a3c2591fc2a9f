"""What every baseline and shipped agent does on a few instances of each kind.

`python tests/pins.py` wrote `fixtures/pins.json`. Never write it again to make a test pass.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

from hrsp_gym import load_instance
from hrsp_gym.adapters.policy import diversion_of
from hrsp_gym.agents.suite import SUITES
from hrsp_gym.baselines import make_policy
from hrsp_gym.observations.learner_views import CompactView
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.simulator import Simulator

PATH = Path(__file__).parent / "fixtures" / "pins.json"
_ALONE = "alp alp-load myopic sb random accept-all generalist-v2 model-free"
_TEAM = "alp alp-pooled alp-load myopic team model-free"
_WINDOWS = "alp alp-load myopic sb random model-free"
POLICIES = {
    "base": f"{_ALONE} alp-paper myopic-paper reject-all rollout team",
    "k2-07": _ALONE,
    "towns/0": _ALONE,
    "team-2": f"{_TEAM} reject-all rollout",
    "team": _TEAM,
    "windows": f"{_WINDOWS} reject-all rollout",
    "windows-8h": _WINDOWS,
    "windows-town": _WINDOWS,
    "team-windows": "alp alp-load myopic random accept-all reject-all rollout model-free",
}
PAIRS = [(instance, name) for instance, names in POLICIES.items() for name in names.split()]


def instance_of(label):
    track, _, place = label.partition("/")
    return list(SUITES[2][track].tests.values())[int(place)] if place else load_instance(label)


def played(label, name, days, episodes, stored=None):
    """Each day's choices as text, its cost, and a weighted sum of its compact features.

    With `stored` choices, those are taken whatever the policy answers.
    """
    instance = instance_of(label)
    options = {"samples": 2, "days": 3, "candidates": 3} if name == "rollout" else {}
    setting = Setting(instance, "agent" if name == "myopic-paper" else "optimal")
    with warnings.catch_warnings(action="ignore"):
        policy = make_policy(name, setting, **options)
    simulator, found = Simulator(instance, episodes, diversion_of(policy)), []
    for episode in range(episodes):
        simulator.reset(episode, episode)
    view = CompactView(Setting(instance)) if name == "myopic" else None
    for day in range(days):
        seen = simulator.observe()
        actions = policy.predict(seen, deterministic=True)[0]
        text = ";".join(" ".join(map(str, np.trim_zeros(row, "b"))) for row in actions)
        features = view.observe(instance, seen).ravel() if view else np.zeros(0)
        for row, choices in zip(actions, stored[day][0].split(";") if stored else (), strict=False):
            row[:] = [*map(int, choices.split()), *[0] * len(row)][: len(row)]
        cost = simulator.step(np.ascontiguousarray(actions, np.int64))[0].sum()
        found.append([text, round(cost, 6), round(features @ np.cos(np.arange(len(features))), 3)])
    return found


if __name__ == "__main__":
    path, days, episodes = sys.argv[1:] or (PATH, 30, 1)
    pins = {" ".join(pair): played(*pair, int(days), int(episodes)) for pair in PAIRS}
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in pins.items())
    Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n")
