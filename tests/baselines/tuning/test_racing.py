from types import SimpleNamespace

import numpy as np

from hrsp_gym import load_instance
from hrsp_gym.baselines import make_policy
from hrsp_gym.baselines.tuning import racing


def test_the_race_finds_the_best():
    names = "reject-all", "myopic", "alp", "accept-all"
    assert racing.race(load_instance("base"), [make_policy(name, "base") for name in names]) == 2


def test_a_close_call_runs_on_and_a_clear_loser_or_a_twin_leaves(monkeypatch):
    """The best trails after the first round, by less than its noise. Episodes differ far more."""
    shared, noise = np.random.default_rng(0).normal(0, 100, 64), np.tile([-2.0, 2.0], 32)
    late = np.where(np.arange(64) < 8, 0.5, -1) + noise
    costs = {"early": shared, "twin": shared, "loser": shared + 9 + noise, "late": shared + late}
    played = dict.fromkeys(costs, 0)

    def play(seeds, name, days):
        played[name] += len(seeds)
        return None, SimpleNamespace(values=costs[name][seeds])

    monkeypatch.setattr(racing, "episode_seeds", lambda purpose, seed, count: list(range(count)))
    monkeypatch.setattr(racing, "myopic_starts", lambda instance, seeds, *_: seeds)
    monkeypatch.setattr(racing, "play", play)
    assert racing.race(load_instance("tiny"), list(costs), rounds=(8, 8, 48)) == 3
    assert played == {"early": 64, "twin": 8, "loser": 8, "late": 64}
