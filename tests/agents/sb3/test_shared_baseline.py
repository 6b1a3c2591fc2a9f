import itertools

import numpy as np
import pytest
import torch
from gymnasium import spaces
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize

from hrsp_gym import InputError
from hrsp_gym.agents import (
    AgencyPolicy,
    HRSPVecEnv,
    SharedBaselineBuffer,
    TrainSettings,
    load_agent,
    train,
)

SHARED = {"rollout_buffer_class": SharedBaselineBuffer, "n_steps": 8, "seed": 0}
COMPACT = {"observation": "compact", "sequential": True}


def test_the_gradient_is_that_of_the_expected_return(monkeypatch):
    """Two days, two actions, shared luck and a wrong critic: every outcome of a group of three."""
    monkeypatch.setattr(SharedBaselineBuffer, "_group_size", lambda self: 3)
    rng = np.random.default_rng(0)
    # By luck, the first action, and the second; the second day's state is the first action.
    first, second = rng.normal(size=(2, 2)), rng.normal(size=(2, 2, 2))
    first[1] += 20
    critic, logits = (
        rng.normal(size=(2, 3)),
        torch.tensor(rng.normal(size=(3, 2)), requires_grad=True),
    )
    chances = logits.softmax(dim=1)
    paths = list(itertools.product((0, 1), repeat=2))
    chance = {(a, b): chances[2, a] * chances[a, b] for a, b in paths}
    value = sum(
        chance[a, b] * (first[luck, a] + second[luck, a, b]) / 2
        for a, b in paths
        for luck in (0, 1)
    )
    surrogate, squares = 0, np.zeros(2)
    for luck, *group in itertools.product((0, 1), paths, paths, paths):
        buffer = SharedBaselineBuffer(2, spaces.Discrete(3), spaces.Discrete(2), "cpu", 1, 1, 3)
        a, b = np.array(group).T
        days = (np.full(3, 2), a, first[luck, a]), (a, b, second[luck, a, b])
        for day, (states, actions, rewards) in enumerate(days):
            values = torch.tensor(critic[luck, states])
            buffer.add(states, actions, rewards, np.full(3, day == 0), values, torch.zeros(3))
        buffer.compute_returns_and_advantage(torch.zeros(3), np.ones(3, bool))
        weight = np.prod([chance[path].item() for path in group]) / 2
        logs = torch.stack([chances[2, a[0]], chances[a[0], b[0]]]).log()
        surrogate += weight * (logs * torch.tensor(buffer.advantages[:, 0])).sum()
        plain = first[luck, a] + second[luck, a, b]
        assert buffer.returns[0] == pytest.approx(plain, abs=1e-5)
        squares += weight * np.square([buffer.advantages[0, 0], plain[0] - critic[luck, 2]])
    exact, estimate = (
        torch.autograd.grad(f, logits, retain_graph=True)[0] for f in (value, surrogate)
    )
    assert estimate == pytest.approx(exact, abs=1e-5) and exact.abs().max() > 0.05
    assert squares[0] < squares[1] / 20


@pytest.mark.parametrize("algorithm", [PPO, A2C, MaskablePPO])
@pytest.mark.parametrize(
    ("policy", "options"),
    [("MultiInputPolicy", {}), (AgencyPolicy, {"observation": "cells"}), ("MlpPolicy", COMPACT)],
)
def test_one_line_gives_each_algorithm_its_groups_baseline(algorithm, policy, options, tmp_path):
    def envs():
        return VecMonitor(HRSPVecEnv(8, "tiny", group_size=4, max_days=5, **options))

    model = algorithm(policy, VecNormalize(envs(), norm_obs=False), **SHARED).learn(64)
    model.save(tmp_path / "model")
    for buffer in (
        model.rollout_buffer,
        algorithm.load(tmp_path / "model", envs()).learn(64).rollout_buffer,
    ):
        groups = buffer.advantages.reshape(2, 4, 8)
        assert (
            groups.sum(axis=1) == pytest.approx(0, abs=1e-3 * float(groups.std())) and groups.any()
        )
        assert np.abs((buffer.returns - buffer.values).reshape(2, 4, 8).sum(axis=1)).max() > 0.01


@pytest.mark.parametrize(
    "make", [lambda: HRSPVecEnv(8, "tiny"), lambda: make_vec_env("HRSP-Tiny-v0", 8)]
)
def test_it_never_averages_over_strangers(make):
    with pytest.raises(InputError, match="same patients"):
        PPO("MultiInputPolicy", make(), **SHARED).learn(64)
    model = PPO("MultiInputPolicy", HRSPVecEnv(8, "tiny", group_size=4), **SHARED).learn(64)
    model.set_env(make())
    with pytest.raises(InputError, match="same patients"):
        model.learn(64)


def test_recipes_take_groups(tmp_path):
    short = {"instance": "tiny", "envs": 8, "rollout_steps": 8, "steps": 64, "checkpoints": 1}
    runs = [
        train(TrainSettings(**short, selection_episodes=2, group_size=n), tmp_path / str(n))
        for n in (1, 4)
    ]
    assert len({(run / "weights.safetensors").read_bytes() for run in runs}) == 2
    grouped = TrainSettings.load("ppo-cells", **short, selection_episodes=2, batch_size=32)
    assert load_agent(train(grouped, tmp_path / "cells"), "small").instance.area.regions == 12
    with pytest.raises(InputError, match="does not divide"):
        TrainSettings(envs=8, group_size=3)
    with pytest.raises(InputError, match="group_size works with"):
        TrainSettings(algorithm="dqn", group_size=4)
