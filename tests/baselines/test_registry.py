import sys

import gymnasium as gym
import numpy as np
import pytest

from cases import FIXTURES
from hrsp_gym import InputError, Referral
from hrsp_gym.agents import load_agent
from hrsp_gym.baselines import POLICY_NAMES, evaluate, make_policy
from hrsp_gym.policy import Policy


@pytest.mark.parametrize("name", [name for name in POLICY_NAMES if name != "optimal"])
def test_batches_equal_single_calls_and_respect_masks(name):
    env = gym.make_vec("HRSP-v0", 3, instance="k2-07", diversion="agent")
    options = {"samples": 2, "days": 4, "candidates": 3} if name == "rollout" else {}
    policy, (observations, _) = make_policy(name, env, **options), env.reset(seed=0)
    offsets = np.append(0, env.single_action_space.nvec.cumsum()[:-1])
    for _ in range(25):
        actions, state = policy.predict(observations, deterministic=True)
        assert state is None and actions in env.action_space
        assert np.take_along_axis(env.action_masks(), actions + offsets, axis=1).all()
        if name != "random":
            assert np.array_equal(
                policy.predict({k: v[1].astype(float) for k, v in observations.items()})[0],
                actions[1],
            )
        observations = env.step(actions)[0]


def test_baselines_cost_the_same_whoever_diverts():
    totals = []
    for diversion in ("optimal", "agent"):
        env = gym.make("HRSP-v0", diversion=diversion)
        policy, observation, total = make_policy("accept-all", env), env.reset(seed=0)[0], 0
        for _ in range(100):
            observation, reward, *_ = env.step(policy.predict(observation)[0])
            total += reward
        totals.append(total)
    assert totals[0] == pytest.approx(totals[1])


def test_wrong_names_and_options():
    for name, options, message in (
        ("mypoic", {}, "'myopic'"),
        ("alp", {"epsilom": 1}, "'epsilon'"),
        ("alp", {"epsilon": -1}, "epsilon"),
        ("alp", {"ties": "no"}, "accept"),
        ("sb", {"threshold": 101}, "0 to 100"),
    ):
        with pytest.raises(InputError, match=message):
            make_policy(name, "base", **options)


def test_python_takes_the_names_that_the_commands_take(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    code = "def make(instance):\n    return lambda seen: seen['referrals'][:, 0].astype(int)"
    (tmp_path / "mine.py").write_text(code)
    run, short = FIXTURES / "v1" / "run", {"episodes": 2, "days": 20}
    named = evaluate(
        ["generalist-v2", run, "mine.py:make"], "tiny", reference="model-free", **short
    )
    made = [load_agent("generalist-v2", "tiny"), load_agent(run, "tiny"), "accept-all"]
    same = evaluate(dict(zip("abc", made, strict=True)), "tiny", reference="c", **short)
    for ours, theirs in zip(named.policies.values(), same.policies.values(), strict=False):
        assert ours.values == theirs.values
    assert make_policy("generalist-v2", "tiny", beam_width=2).beam_width == 2


def test_a_user_writes_a_policy_for_teams():
    class Undeclared(Policy):
        def decide(self, observations):
            return observations["referrals"][..., Referral.PRESENT].astype(int)

    class ForTeams(Undeclared):
        problems = ("team",)

    assert (
        evaluate(ForTeams("team"), reference="alp", episodes=2, days=9)
        .policies["ForTeams"]
        .tour_hours
        > 0
    )
    for kind, instance in ((Undeclared, "team"), (ForTeams, "base")):
        with pytest.raises(InputError, match=r"is for .*, and this instance is for"):
            kind(instance)
