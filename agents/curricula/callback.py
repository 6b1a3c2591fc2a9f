"""Drive a curriculum from stable-baselines3's `learn`."""

from functools import partial

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from hrsp_gym.errors import InputError, check_count
from hrsp_gym.wrappers import adapt

from ..runs.schedules import Schedule
from ..runs.selection import stage_gap

# The model's attribute with the stage, and the steps at which the schedule was last asked.
_KEPT = "curriculum_progress"


class CurriculumCallback(BaseCallback):
    """Moves a curriculum on during stable-baselines3's `learn`.

    The environments are `CurriculumWrapper`s in any `VecEnv`, or an `HRSPVecEnv` with a
    curriculum. The model keeps the stage, so it goes on from there in a later call of `learn` with
    `reset_num_timesteps=False`, also after it was saved and loaded.

    Args:
        schedule: A `StepSchedule`, a `GapSchedule`, or a function from the stage, the steps done
            and a function that measures the gap, to the next stage.
        check_every: Steps between two questions to the schedule.
        episodes: Start states on each of four held-out instances, when the gap is measured.
    """

    def __init__(self, schedule: Schedule, check_every: int = 10_000, episodes: int = 10) -> None:
        super().__init__()
        check_count("check_every", check_every)
        self.schedule = schedule
        self.check_every = check_every
        self.episodes = episodes
        self.stage = 0

    def _on_training_start(self) -> None:
        env = self.training_env
        if not env.has_attr("curriculum") or not (curriculum := env.get_attr("curriculum")[0]):
            raise InputError("CurriculumCallback needs environments that have a curriculum")
        self._curriculum = curriculum
        self._last = len(curriculum.stages) - 1
        self.stage = env.get_attr("stage")[0]
        if self.num_timesteps == 0:
            self._keep(checked_at=0)
            return
        stage, checked_at = getattr(self.model, _KEPT, (self.stage, 0))
        env_stage = self.stage
        self.stage = min(max(stage, env_stage), self._last)
        self._keep(checked_at)
        self._check_if_due()
        if self.stage != env_stage:
            self._restart_episodes()

    def _keep(self, checked_at: int) -> None:
        self._checked_at = checked_at
        setattr(self.model, _KEPT, [self.stage, checked_at])
        self.training_env.env_method("set_stage", self.stage)

    def _restart_episodes(self) -> None:
        """`learn` has begun them already, and they would last a year at the wrong stage."""
        state = vars(self.model)
        state["_last_obs"] = self.training_env.reset()
        state["_last_episode_starts"] = np.ones(self.training_env.num_envs, bool)
        if normaliser := self.model.get_vec_normalize_env():
            state["_last_original_obs"] = normaliser.get_original_obs()

    def _gap(self) -> float:
        policy_for = partial(adapt, self.model, self.training_env)
        gap = stage_gap(policy_for, self._curriculum, self.stage, self.episodes)
        self.logger.record("curriculum/gap_to_alp_percent", gap)
        return gap

    def _check_if_due(self) -> None:
        steps = self.num_timesteps
        if steps - self._checked_at >= self.check_every and self.stage < self._last:
            self.stage = min(self.schedule(self.stage, steps, self._gap), self._last)
            self._keep(checked_at=steps)

    def _on_step(self) -> bool:
        self._check_if_due()
        self.logger.record("curriculum/stage", self.stage)
        return True
