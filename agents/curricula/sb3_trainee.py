"""A stable-baselines3 model in a study."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from hrsp_gym.adapters.stack import read_stack
from hrsp_gym.errors import InputError
from hrsp_gym.instances.curriculum import Curriculum
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.support.files import atomic
from hrsp_gym.wrappers import adapt

from ..runs.settings import TrainSettings
from ..runs.weights import LOGS
from ..sb3.agency_policy import AgencyPolicy
from ..sb3.learner import env_options, learn_until, recipe_model
from ..sb3.vec_env import HRSPVecEnv
from .design import EPISODE_DAYS, Design
from .episodes import Episode, EpisodeLog
from .starts import full_calendars
from .trainee import Played, Trainee, in_lockstep, played_by, recipe_for

_FACTORY_ENV: dict[str, Any] = {
    "num_envs": 64,
    "sequential": True,
    "observation": "compact",
    "shaping": True,
    "reward_scale": 0.1,
    "threads": 1,
}


class _EpisodeCallback(BaseCallback):
    """Logs the true costs. The score of a step is the size of its advantage, as in level replay."""

    def __init__(self, env: HRSPVecEnv, log: EpisodeLog) -> None:
        super().__init__()
        self._env = env
        self._log = log

    def _on_training_start(self) -> None:
        if not self._log.steps:
            self._log.begin(np.ones(self._env.num_envs, bool), self._env.get_attr("instance"))

    def _on_step(self) -> bool:
        infos = self.locals["infos"]
        dones = self.locals["dones"]
        costs = np.array([info["cost"] for info in infos])
        self._log.add(costs, np.array([info.get("discount", 0) < 1 for info in infos]))
        if dones.any():
            self._log.end(dones)
            self._log.begin(dones, self._env.get_attr("instance"))
        return True

    def _on_rollout_end(self) -> None:
        if buffer := getattr(self.model, "rollout_buffer", None):
            self._log.score(abs(buffer.advantages))


class SB3Trainee(Trainee):
    """A recipe's model or the user's. Its folder gets `model.zip`."""

    def __init__(
        self,
        design: Design,
        curriculum: Curriculum,
        folder: Path,
        listener: Callable[[list[Episode]], None] | None,
    ) -> None:
        learner = design.learner
        options = _FACTORY_ENV
        self._is_recipe = isinstance(learner, TrainSettings)
        if isinstance(learner, TrainSettings):
            settings = recipe_for(learner, design.steps)
            if settings.observation == "flat":
                settings = replace(settings, observation="plain")
            learner = partial(recipe_model, settings)
            options = env_options(settings)
        self._factory = learner
        self._total = design.steps
        self._folder = folder
        if "reward" in design.env:
            options = options | {"shaping": False}
        options = {
            "max_days": EPISODE_DAYS,
            "start_states": full_calendars,
            **options,
            **design.env,
        }
        self._env = HRSPVecEnv(**options, curriculum=curriculum)
        self.log = EpisodeLog(self._env.num_envs, listener) if listener else None

    def start(self, seed: int) -> None:
        model: Any = self._factory(self._env, seed % 2**32)
        if not hasattr(model, "get_env") or model.get_env().unwrapped is not self._env:
            raise InputError(
                "a factory must return a stable-baselines3 model on the env that it is given. For "
                'a learner from another library, pass interface="gymnasium".'
            )
        shared = model.tensorboard_log
        model.tensorboard_log = str(
            Path(shared, self._folder.name) if shared else self._folder / LOGS
        )
        self._learner = model

    def train_until(self, done: float) -> None:
        callback = _EpisodeCallback(self._env, self.log) if self.log else None
        learn_until(self._learner, round(done * self._total), self._total, callback)
        self.steps = int(self._learner.num_timesteps)

    def costs(self, starts: Sequence[Simulator], days: int) -> list[Played]:
        model = self._learner
        if isinstance(model.policy, AgencyPolicy):
            stack = read_stack(model.get_env())
            is_plain_day = not stack.setting.sequential and stack.setting.diversion == "optimal"
            if stack.view and not stack.unknown and is_plain_day:
                return in_lockstep(
                    starts,
                    lambda seen: model.predict(seen, deterministic=True)[0],
                    stack.view,
                    days,
                )
        return [
            played_by(adapt(model, model.get_env(), start.instance), start, days)
            for start in starts
        ]

    def save(self) -> None:
        # A recipe's schedule holds the model itself, with its environments.
        schedules = ["learning_rate", "lr_schedule"] if self._is_recipe else []
        with atomic(self._folder / "model.zip") as scratch:
            self._learner.save(scratch, exclude=[*schedules, "tensorboard_log"])
        if normaliser := self._learner.get_vec_normalize_env():
            with atomic(self._folder / "vecnormalize.pkl") as scratch:
                normaliser.save(scratch)
