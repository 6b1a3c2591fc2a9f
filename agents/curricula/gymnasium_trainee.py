"""A learner from any library in a study."""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np

from hrsp_gym.adapters.policy import AdaptedPolicy, view_stack
from hrsp_gym.envs.vector import HRSPVectorEnv
from hrsp_gym.errors import InputError, doubt
from hrsp_gym.instances.curriculum import Curriculum
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.process.starts import Starts
from hrsp_gym.support.arrays import Array, Observation
from hrsp_gym.support.files import atomic

from .design import EPISODE_DAYS, Design
from .episodes import Episode, EpisodeLog
from .starts import full_calendars
from .trainee import Played, Trainee, in_lockstep, played_by

_ENV = {"num_envs": 64, "observation": "cells", "start_states": full_calendars, "threads": 1}
# Under a budget of time, a learner is asked for so many steps of all environments at once.
_SLICE = 16
_LONGEST_SLICE = 2**16
_TRANSLATING = gym.vector.VectorObservationWrapper, gym.vector.VectorActionWrapper


def _doubt_wrappers() -> None:
    """An environment does not know its wrappers, but their methods are among its callers."""
    for caller in inspect.stack(0):
        wrapper = caller.frame.f_locals.get("self")
        if isinstance(wrapper, _TRANSLATING):
            doubt(
                f"this learner trains behind {type(wrapper).__name__}, and a study calls predict "
                "without wrappers",
                "Its scores are right only if predict does the same as the wrapper itself.",
            )


class StudyEnvs(HRSPVectorEnv):
    """The vector environment that a factory gets with `interface="gymnasium"`.

    It is that of `gym.make_vec("HRSP-v0")`, on the instances of one arm. Its first reset is seeded
    with the run's seed, unless you give another.

    Args:
        **options: Those of `gym.make_vec`. The study passes them, and you never make one yourself.

    Attributes:
        progress: The share of the run that is done, from 0 to 1, for schedules.
        folder: The run's own folder. Logs for TensorBoard belong in its subfolder `tensorboard`.
    """

    folder: Path
    _log: EpisodeLog
    _progress: Callable[[], float]
    _first_seed: int | None = None

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)

    @property
    def progress(self) -> float:
        return min(self._progress(), 1.0)

    def report_scores(self, scores: Any) -> None:
        """Tell the arm how much there was to learn in the latest steps, as level replay needs.

        Args:
            scores: An array (steps, num_envs) for the latest steps, or (num_envs,) for the last.
                The size of the advantages or of the TD errors is the usual choice.
        """
        self._log.score(scores)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Observation, dict[str, Any]]:
        seed = self._first_seed if seed is None else seed
        self._first_seed = None
        return super().reset(seed=seed, options=options)

    def _step_agencies(
        self, actions: Any, out: Observation, active: Array
    ) -> tuple[Array, dict[str, Array]]:
        if not self._log.steps:
            _doubt_wrappers()
        rewards, info = super()._step_agencies(actions, out, active)
        days = info["discount"] < 1 if "discount" in info else active
        self._log.add(info["cost"], days, ~active)
        return rewards, info

    def _restart(
        self, which: Array, seeds: Sequence[int | None] = (), starts: Starts | None = None
    ) -> None:
        self._log.end(which)
        super()._restart(which, seeds, starts)
        self._log.begin(which, self.agencies.instances)


class _LearnerPickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Puts None in the place of the study's environments."""

    def reducer_override(self, value: Any) -> Any:
        return (type(None), ()) if isinstance(value, StudyEnvs) else super().reducer_override(value)


def _compile_kernels(design: Design, options: dict[str, Any]) -> None:
    """Otherwise the first run in a process would pay for that with its time."""
    for instance in {(bool(i.nurses), bool(i.windows)): i for i in design.tests}.values():
        options = options | {"num_envs": 1, "group_size": 1, "instance": instance}
        envs = HRSPVectorEnv(**options)
        envs.reset(seed=0)
        envs.action_masks()
        envs.step(np.zeros(envs.action_space.shape or (), int))


class GymnasiumTrainee(Trainee):
    """`seconds` gives the processor time of training so far."""

    def __init__(
        self,
        design: Design,
        curriculum: Curriculum,
        folder: Path,
        listener: Callable[[list[Episode]], None] | None,
        seconds: Callable[[], float],
    ) -> None:
        self._design = design
        self._seconds = seconds
        self._asked = 0
        options = _ENV | design.env
        if "max_episode_steps" not in options or options.get("sequential"):
            options.setdefault("max_days", EPISODE_DAYS)
        self._envs = envs = StudyEnvs(**options, curriculum=curriculum)
        self.log = EpisodeLog(envs.num_envs, listener or (lambda _: None))
        vars(envs).update(folder=folder, _log=self.log, _progress=self._progress)
        _compile_kernels(design, options)

    @property
    def steps(self) -> int:  # type: ignore[override]
        return self.log.steps * self._envs.num_envs if self.log else 0

    def _progress(self) -> float:
        budget = self._design.seconds
        return self._seconds() / budget if budget else self.steps / self._design.steps

    def start(self, seed: int) -> None:
        assert callable(self._design.learner)
        vars(self._envs)["_first_seed"] = seed
        self._envs.action_space.seed(seed)
        self._envs.single_action_space.seed(seed)
        self._learner = learner = self._design.learner(self._envs, seed % 2**32)
        if not (hasattr(learner, "learn") and hasattr(learner, "predict")):
            raise InputError(
                "a factory must return an object with learn(steps) and predict(observations), "
                f"and this one gave a {type(learner).__name__}"
            )

    def train_until(self, done: float) -> None:
        if not self._design.seconds:
            wanted = round(done * self._design.steps)
            if (more := wanted - max(self._asked, self.steps)) > 0:
                self._learner.learn(more)
            self._asked = wanted
            return
        days = _SLICE
        while self._progress() < done:
            before = self.steps
            self._learner.learn(days * self._envs.num_envs)
            # A learner may round the steps down to whole rollouts.
            days *= 2 if self.steps == before else 1
            if days > _LONGEST_SLICE:
                raise InputError(
                    "learn(steps) takes no steps in the environments that it was given"
                )

    def _predict(self, observations: Any) -> Any:
        result = self._learner.predict(observations)
        return result[0] if isinstance(result, tuple) else result

    def costs(self, starts: Sequence[Simulator], days: int) -> list[Played]:
        view = self._envs.view
        assert view
        if not view.sequential:
            return in_lockstep(starts, self._predict, view, days)
        stack = view_stack(self._envs.setting, view)
        policies = [
            AdaptedPolicy(Setting(start.instance), self._predict, stack, batched=True, masked=False)
            for start in starts
        ]
        return [played_by(*pair, days) for pair in zip(policies, starts, strict=True)]

    def save(self) -> None:
        folder = self._envs.folder
        if hasattr(self._learner, "save"):
            self._learner.save(str(folder / "weights"))
        else:
            with atomic(folder / "learner.pkl") as scratch, scratch.open("wb") as file:
                _LearnerPickler(file).dump(self._learner)
