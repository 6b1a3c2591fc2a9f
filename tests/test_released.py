"""What was made with an earlier release still opens, and still behaves as it did."""

import json
import pickle

import gymnasium as gym
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO

from cases import FIXTURES
from hrsp_gym import Day, State, load_instance
from hrsp_gym import wrappers as w
from hrsp_gym.agents import DailyDiscountBuffer, SharedPolicy
from hrsp_gym.baselines import evaluate
from trajectories import trajectory

FOLDER = FIXTURES / "v1" / "74d9592"
STORED = json.loads((FOLDER / "trajectories.json").read_text())


def make(name):
    if name == "vector":
        return gym.make_vec("HRSP-v0", 3, instance="k2-07", diversion="agent", max_episode_steps=50)
    if name == "spec":
        return gym.make(gym.envs.registration.EnvSpec.from_json((FOLDER / "spec.json").read_text()))
    return gym.make(name)


@pytest.mark.parametrize("name", [name for name in STORED if name != "zip"])
def test_trajectories(name):
    found = trajectory(make(name))
    assert found["rewards"] == pytest.approx(STORED[name]["rewards"], abs=1e-8)
    assert found["sha256"] == STORED[name]["sha256"]


def test_a_stable_baselines3_zip():
    env = w.CompactFeatures(gym.make("HRSPSequential-v0", instance="small"))
    model = MaskablePPO.load(FOLDER / "shared-policy.zip", env)
    assert (type(model.policy), type(model.rollout_buffer)) == (SharedPolicy, DailyDiscountBuffer)
    values = evaluate({"it": model}, reference="alp", episodes=2, days=40).policies["it"].values
    assert values == pytest.approx(STORED["zip"])
    assert model.learn(64).num_timesteps == 64


def test_a_zip_with_a_structured_policy():
    folder = FIXTURES / "v1" / "b897286"
    env = gym.make("HRSP-Small-v0")
    model = PPO.load(folder / "structured-policy.zip")
    values = (
        evaluate({"it": w.adapt(model, env)}, "small", reference="alp", episodes=2, days=40)
        .policies["it"]
        .values
    )
    assert values == pytest.approx(json.loads((folder / "values.json").read_text()))


def test_pickled_records():
    state, day, instance = pickle.loads((FOLDER / "records.pickle").read_bytes())
    assert (type(state), type(day), instance) == (State, Day, load_instance("tiny"))
