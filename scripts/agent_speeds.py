"""The agents' speeds for `hrsp bench`."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
from sb3_contrib import MaskablePPO

from hrsp_gym.agents.agency.learner import AgencyLearner
from hrsp_gym.agents.learning.learner import Learner
from hrsp_gym.agents.legacy.afterstate.learner import AfterstateLearner
from hrsp_gym.agents.sb3.learner import env_options, recipe_model
from hrsp_gym.agents.sb3.structured_policy import StructuredPolicy
from hrsp_gym.agents.sb3.vec_env import HRSPVecEnv
from hrsp_gym.agents.settings import TrainSettings
from hrsp_gym.agents.storage.store import load_agent
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.instances import Instance
from hrsp_gym.process.spaces import one_of
from hrsp_gym.wrappers import Curriculum


def _rate(model: Any, steps: int) -> float:
    model.predict(model.get_env().reset())
    began = time.perf_counter()
    return float(model.learn(steps).num_timesteps / (time.perf_counter() - began))


def _learner_rate(learner: Learner) -> float:
    learner.train_until(20_000)
    before, began = learner.steps, time.perf_counter()
    learner.train_until(before + 50_000)
    return (learner.steps - before) / (time.perf_counter() - began)


def _afterstate_rate(instance: Instance) -> float:
    settings = TrainSettings.load("structured-v2")
    return _learner_rate(AfterstateLearner(settings, 0, 0, Curriculum([instance])))


def decision_seconds(
    instance: Instance, agent: str = "structured-v2", count: int = 100, repeats: int = 10
) -> float:
    """Return the time that an agent takes for a day, on `count` states, one at a time."""
    policy = load_agent(agent, instance)
    batch = start_states(instance, range(count), policy, 30).observe()
    states, began = [one_of(batch, i) for i in range(count)] * repeats, time.perf_counter()
    for state in states:
        policy.predict(state)
    return (time.perf_counter() - began) / len(states)


def rates(areas: Sequence[Instance]) -> dict[str, float]:
    """Days a second, updates included. "stock" is MaskablePPO with all its defaults on HRSP-v0."""
    recipe = TrainSettings.load("structured")
    return {
        "stock": _rate(MaskablePPO("MultiInputPolicy", gym.make("HRSP-v0"), device="cpu"), 2048),
        "the structured recipe": _rate(
            recipe_model(recipe, HRSPVecEnv(**env_options(recipe)), 0), 50_000
        ),
        "StructuredPolicy with stock settings": _rate(
            MaskablePPO(StructuredPolicy, gym.make("HRSP-v0"), device="cpu"), 2048
        ),
        "the model-free-base recipe": _learner_rate(
            AgencyLearner(TrainSettings.load("model-free-base"), 0, 0)
        ),
    } | {f"structured-v2, {one.area.regions} regions": _afterstate_rate(one) for one in areas}
