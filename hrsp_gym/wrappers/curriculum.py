"""Stages of instances to train on."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, check_count
from ..instances import Instance, InstanceLike, load_instance
from ..seeds import Purpose, episode_seeds
from .observations import Env

Stage = InstanceLike | Callable[[int], Instance]


class Curriculum:
    """Each stage is an instance, or a function from a seed to one, such as `InstanceGenerator`.

    A share `revisit` of the episodes goes to the stages before the current one.
    """

    def __init__(self, stages: Sequence[Stage], revisit: float = 0.25) -> None:
        if isinstance(stages, str) or not stages:
            raise InputError("stages must be a list of one or more instances or generators")
        if not 0 <= revisit < 1:
            raise InputError(f"revisit must be at least 0 and below 1, not {revisit!r}")
        self.stages = [stage if callable(stage) else load_instance(stage) for stage in stages]
        self.revisit = revisit

    def _instance(self, stage: int, seed: int) -> Instance:
        source = self.stages[stage]
        return source(seed) if callable(source) else source

    def _draw(self, stage: int, rng: np.random.Generator) -> Instance:
        if stage > 0 and rng.random() < self.revisit:
            stage = int(rng.integers(stage))
        return self._instance(
            stage, episode_seeds(Purpose.TRAINING, int(rng.integers(2**62)), 1)[0]
        )

    def _held_out(self, stage: int, purpose: Purpose, count: int) -> list[Instance]:
        seeds = episode_seeds(purpose, 0, count)
        return list(dict.fromkeys(self._instance(stage, seed) for seed in seeds))

    def _check_stage(self, stage: int) -> None:
        check_count("stage", stage, 0, len(self.stages) - 1)


class CurriculumWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Draws an instance at each reset. It goes outside `CompactFeatures` or `PadSpaces`."""

    def __init__(self, env: Env, curriculum: Curriculum) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, curriculum=curriculum)
        gym.Wrapper.__init__(self, env)
        if not env.has_wrapper_attr("_view"):
            raise InputError(
                "a curriculum needs fixed spaces: wrap in CompactFeatures or PadSpaces"
            )
        self.curriculum, self.stage, self._rng = curriculum, 0, np.random.default_rng()

    def set_stage(self, stage: int) -> None:
        """Takes effect at the next reset. `VecEnv.env_method` reaches it in worker processes."""
        self.curriculum._check_stage(stage)
        self.stage = stage

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._rng = np.random.default_rng([seed, 1])
        instance = self.curriculum._draw(self.stage, self._rng)
        return self.env.reset(seed=seed, options={"instance": instance, **(options or {})})
