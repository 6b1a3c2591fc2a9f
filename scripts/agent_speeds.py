"""The agents' speeds for `hrsp bench`."""

import time
from typing import Any

import gymnasium as gym
from sb3_contrib import MaskablePPO

from hrsp_gym.agents.common.learner import Learner
from hrsp_gym.agents.model_free.learner import AgencyLearner
from hrsp_gym.agents.runs.settings import TrainSettings
from hrsp_gym.agents.runs.store import load_agent
from hrsp_gym.agents.sb3.learner import env_options, recipe_model
from hrsp_gym.agents.sb3.vec_env import HRSPVecEnv
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.examples import ppo as one_file
from hrsp_gym.instances import Instance
from hrsp_gym.process.spaces import one_of


def _rate(model: Any, steps: int) -> float:
    model.predict(model.get_env().reset())
    began = time.perf_counter()
    return float(model.learn(steps).num_timesteps / (time.perf_counter() - began))


def _learner_rate(learner: Learner) -> float:
    learner.train_until(20_000)
    before = learner.steps
    began = time.perf_counter()
    learner.train_until(before + 50_000)
    return (learner.steps - before) / (time.perf_counter() - began)


def _one_file_rate(instance: str) -> float:
    args = one_file.Args(instance=instance)
    learner = one_file.PPO(one_file.make_envs(args), args, lambda: 0)
    # By then the calendars are full, and the policy is no longer random.
    while learner.rollouts < 10:
        learner.learn(1)
    before = learner.days
    began = time.perf_counter()
    while learner.rollouts < 20:
        learner.learn(1)
    return (learner.days - before) / (time.perf_counter() - began)


def decision_seconds(instance: Instance, agent: str, count: int = 100, repeats: int = 10) -> float:
    """Return the time that an agent takes for a day, on `count` states, one at a time."""
    policy = load_agent(agent, instance)
    batch = start_states(instance, range(count), policy, 30).observe()
    states = [one_of(batch, i) for i in range(count)] * repeats
    began = time.perf_counter()
    for state in states:
        policy.predict(state)
    return (time.perf_counter() - began) / len(states)


def rates() -> dict[str, float]:
    """Days a second, updates included. "stock" is MaskablePPO with all its defaults on HRSP-v0."""
    stock = MaskablePPO("MultiInputPolicy", gym.make("HRSP-v0"), device="cpu")
    on_cells = TrainSettings.load("ppo-cells")
    ppo = recipe_model(on_cells, HRSPVecEnv(**env_options(on_cells)), 0)
    model_free = AgencyLearner(TrainSettings.load("model-free-base"), 0, 0)
    return {
        "stock": _rate(stock, 2048),
        "ppo.py on base": _one_file_rate("base"),
        "ppo.py on team": _one_file_rate("team"),
        "the ppo-cells recipe": _rate(ppo, 60_000),
        "the model-free-base recipe": _learner_rate(model_free),
    }
