"""Stages of instances to train on."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, check_count
from ..instances import Instance, InstanceLike, load_instance
from ..support.seeds import Purpose, episode_seeds
from .observations import Env

Stage = InstanceLike | Callable[[int], Instance]


class Curriculum:
    """Stages of instances to train on, from the first to the last.

    Args:
        stages: Each is an instance, or a function from a seed to one, such as an
            `InstanceGenerator`.
        revisit: The share of episodes that goes to the stages before the current one.

    Raises:
        InputError: If there is no stage, or `revisit` is not in [0, 1).
    """

    def __init__(self, stages: Sequence[Stage], revisit: float = 0.25) -> None:
        if isinstance(stages, str) or not stages:
            raise InputError("stages must be a list of one or more instances or generators")
        if not 0 <= revisit < 1:
            raise InputError(f"revisit must be at least 0 and below 1, not {revisit!r}")
        self.stages = [stage if callable(stage) else load_instance(stage) for stage in stages]
        self.revisit = revisit


def _instance(curriculum: Curriculum, stage: int, seed: int) -> Instance:
    source = curriculum.stages[stage]
    return source(seed) if callable(source) else source


def draw_instance(curriculum: Curriculum, stage: int, rng: np.random.Generator) -> Instance:
    """An instance to train on."""
    if stage > 0 and rng.random() < curriculum.revisit:
        stage = int(rng.integers(stage))
    seed = episode_seeds(Purpose.TRAINING, int(rng.integers(2**62)), 1)[0]
    return _instance(curriculum, stage, seed)


def held_out(curriculum: Curriculum, stage: int, purpose: Purpose, count: int) -> list[Instance]:
    """Instances of a stage from seeds that training never draws."""
    seeds = episode_seeds(purpose, 0, count)
    return list(dict.fromkeys(_instance(curriculum, stage, seed) for seed in seeds))


def check_stage(curriculum: Curriculum, stage: int) -> None:
    check_count("stage", stage, 0, len(curriculum.stages) - 1)


class CurriculumWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Draws an instance from the current stage at each reset.

    Args:
        env: An environment inside `CompactFeatures` or `PadSpaces`, which keep its spaces fixed.
        curriculum: The stages.

    Attributes:
        stage: The current one, counted from 0.
    """

    def __init__(self, env: Env, curriculum: Curriculum) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, curriculum=curriculum)
        gym.Wrapper.__init__(self, env)
        if not env.has_wrapper_attr("_view"):
            raise InputError(
                "a curriculum needs fixed spaces: wrap in CompactFeatures or PadSpaces"
            )
        self.curriculum, self.stage, self._rng = curriculum, 0, np.random.default_rng()

    def set_stage(self, stage: int) -> None:
        """Move to a stage at the next reset. `VecEnv.env_method` reaches this in worker processes.

        Args:
            stage: Counted from 0.
        """
        check_stage(self.curriculum, stage)
        self.stage = stage

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._rng = np.random.default_rng([seed, 1])
        instance = draw_instance(self.curriculum, self.stage, self._rng)
        return self.env.reset(seed=seed, options={"instance": instance, **(options or {})})
