"""PPO in one file."""

import ast
import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from cases import NAMED, ROOT
from hrsp_gym import sample_action
from hrsp_gym.agents import AgencyNetwork, SetNetwork
from hrsp_gym.agents.runs.threads import one_thread
from hrsp_gym.baselines import evaluate
from hrsp_gym.examples import ppo
from hrsp_gym.scripts.main import main
from hrsp_gym.wrappers import adapt

EXAMPLE = ROOT / "examples" / "ppo.py"


def test_it_imports_only_the_columns_and_the_scorer():
    imports = (n for n in ast.walk(ast.parse(EXAMPLE.read_text())) if isinstance(n, ast.ImportFrom))
    ours = {name.name for one in imports if "hrsp_gym" in one.module for name in one.names}
    assert {name for name in ours if not name.endswith("Column")} == {"Scorer"}


@pytest.mark.parametrize("instance", NAMED.values())
def test_its_moved_reward_is_the_environments_shaped_one_up_to_a_constant(instance):
    options = {"instance": instance, "observation": "cells", "nurse_rewards": True}
    true = gym.make_vec("HRSP-v0", 4, **options)
    shaped = gym.make_vec("HRSP-v0", 4, reward="shaped", **options)
    seen, _ = true.reset(seed=0)
    shaped.reset(seed=0)
    true.action_space.seed(0)
    differences = []
    shifts = []
    for _ in range(20):
        action = sample_action(true)
        tensors = {key: torch.as_tensor(part) for key, part in seen.items()}
        shifts.append(ppo.reward_shift(tensors, torch.as_tensor(action)).numpy())
        seen, *_, info = true.step(action)
        wanted = shaped.step(action)[-1]["nurse_rewards"]
        differences.append(info["nurse_rewards"] + shifts[-1] - wanted)
    assert np.ptp(differences, axis=(0, 1)).max() < 0.05 and np.ptp(shifts) > 30


def saving_on_myopic(days=160_000):
    args = ppo.Args(nurse_days=256)
    learner = ppo.PPO(ppo.make_envs(args), args, lambda: learner.days / days)
    with one_thread():
        learner.learn(days)
    policy = adapt(learner, gym.make("HRSP-v0", observation="cells"), batched=True)
    return evaluate({"it": policy}, reference="myopic", episodes=10).policies["it"].saving_percent


def test_it_learns_and_not_without_its_policy_loss(monkeypatch):
    assert saving_on_myopic() > 15
    monkeypatch.setattr(ppo, "policy_loss", lambda log_ratios, *_: 0 * log_ratios.sum())
    assert saving_on_myopic() < 5


def test_credit_goes_to_the_takers_or_to_the_team_less_the_groups_mean():
    takers = torch.tensor([[[[1, 2], [0, 0]], [[1, 0], [1, 1]]]], dtype=torch.float32)
    advantages = torch.tensor([[1.0, 10, 100]])
    assert ppo.by_referral({"takers": takers}, advantages, True).tolist() == [[100, 11]]
    assert ppo.by_referral({"takers": takers}, advantages, False).tolist() == [[111, 111]]
    returns = torch.tensor([[1.0], [3], [10], [14]])
    assert ppo.centred(returns, 2).ravel().tolist() == [-1, 1, -2, 2]
    assert ppo.centred(returns, 1).ravel().tolist() == [-6, -4, 3, 7]


@pytest.mark.parametrize(
    ("flags", "network"),
    [
        ("", SetNetwork),
        ("--network agency", AgencyNetwork),
        (
            "--network set_network:SetNetwork --no-moved-reward --no-nurse-credit --group-size 1",
            SetNetwork,
        ),
    ],
)
def test_a_copy_trains_logs_scores_and_saves(flags, network, tmp_path, monkeypatch, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["examples", str(tmp_path / "mine")])
    monkeypatch.chdir(tmp_path / "mine")
    monkeypatch.syspath_prepend(".")
    flags += " --instance team-windows --minutes 0.005 --episodes 2 --reference myopic"
    monkeypatch.setattr(sys, "argv", ["ppo.py", *flags.split(), "--nurse-days=32", "--save=a.pt"])
    with one_thread():
        runpy.run_path("ppo.py", run_name="__main__")
    assert "ppo" in capsys.readouterr().out
    network().load_state_dict(torch.load("a.pt", weights_only=True))
    (folder,) = (tmp_path / "mine" / "runs").iterdir()
    assert EventAccumulator(str(folder)).Reload().Scalars("charts/daily_cost")[0].value > 0
    with pytest.raises(SystemExit):
        runpy.run_path("ppo.py", run_name="__main__")
    assert "exists already" in capsys.readouterr().err
