"""Every pair in the architecture page's table of what supports what is played for a few days."""

import runpy

import gymnasium as gym
import numpy as np
import pytest

from cases import NAMED, ROOT
from hrsp_gym.agents import HRSPVecEnv, TrainSettings
from hrsp_gym.agents.runs.registry import ALGORITHMS
from hrsp_gym.baselines import make_policy
from hrsp_gym.baselines.bounds import lower_bound
from hrsp_gym.observations.learner_views import VIEWS

DECLARED = runpy.run_path(str(ROOT / "docs" / "supported.py"))["DECLARED"]


def pairs(title):
    found = [(name, kind) for name, kinds in DECLARED[title].items() for kind in kinds]
    return pytest.mark.parametrize(("name", "kind"), found)


def check_plays(policy, env):
    observation = env.reset(seed=0)[0]
    for _ in range(3):
        action = policy.predict(observation)[0]
        assert action in env.action_space
        observation, reward, *_ = env.step(action)
        assert np.isfinite(reward)
    assert env.unwrapped.days_elapsed == 3


@pairs("Baselines")
def test_baselines(name, kind):
    instance = "tiny" if name == "optimal" else NAMED[kind]
    diversion = {"diversion": "agent"} if name == "myopic-paper" else {}
    env = gym.make("HRSP-v0", instance=instance, **diversion)
    options = {"samples": 2, "days": 3} if name == "rollout" else {}
    check_plays(make_policy(name, env, **options), env)


@pytest.mark.filterwarnings("ignore:.*was not trained on such an instance")
@pairs("Agents")
def test_agents(name, kind):
    env = gym.make("HRSP-v0", instance=NAMED[kind])
    check_plays(make_policy(name, env), env)


@pairs("Algorithms")
def test_algorithms(name, kind):
    settings = TrainSettings(algorithm=name, instance=NAMED[kind], envs=2, rollout_steps=4)
    learner = ALGORITHMS[name].learner()(settings, 0, 0)
    learner.train_until(8)
    env = gym.make("HRSP-v0", instance=NAMED[kind])
    assert learner.steps >= 8
    check_plays(learner.policy(env.unwrapped.instance), env)


@pytest.mark.parametrize("kind", NAMED)
@pytest.mark.parametrize("name", VIEWS)
def test_observations(name, kind):
    envs = HRSPVecEnv(1, NAMED[kind], observation=name)
    envs.reset()
    for _ in range(3):
        seen = envs.step(np.ones((1, *envs.action_space.shape), int))[0]
        first = {key: part[0] for key, part in seen.items()} if isinstance(seen, dict) else seen[0]
        assert first in envs.observation_space


@pairs("Bounds' penalties")
def test_bounds(name, kind):
    report = lower_bound(NAMED[kind], ["myopic"], penalty=name, episodes=2, days=4, iterations=2)
    assert report.policies["myopic"]["optimality_gap_percent"] > 0
