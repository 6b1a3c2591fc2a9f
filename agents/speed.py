"""Training speeds for `hrsp bench`."""

import time
from typing import Any

import gymnasium as gym
from sb3_contrib import MaskablePPO

from .sb3.learner import env_options, recipe_model
from .sb3.vec_env import HRSPVecEnv
from .settings import TrainSettings
from .structured_policy import StructuredPolicy


def _rate(model: Any, steps: int) -> float:
    model.predict(model.get_env().reset())
    began = time.perf_counter()
    return float(model.learn(steps).num_timesteps / (time.perf_counter() - began))


def rates() -> dict[str, float]:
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
    }
