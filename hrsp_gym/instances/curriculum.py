"""Stages of instances to train on."""

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import InputError, check_count
from ..support.seeds import Purpose, episode_seeds
from .instance import Instance
from .io import InstanceLike, load_instance

Stage = InstanceLike | Callable[[int], Instance]


class Curriculum:
    """Stages of instances to train on, from the first to the last.

    Args:
        stages: Each is an instance, or a function from a seed to one, such as an
            `InstanceGenerator`.
        revisit: The share of episodes that goes to the stages before the current one.
        room_for: Further instances that the spaces must fit, such as those that you will test on.

    Raises:
        InputError: If there is no stage, or `revisit` is not in [0, 1).
    """

    room_for: Sequence[Instance] = ()

    def __init__(
        self, stages: Sequence[Stage], revisit: float = 0.25, room_for: Sequence[InstanceLike] = ()
    ) -> None:
        if isinstance(stages, str) or not stages:
            raise InputError("stages must be a list of one or more instances or generators")
        if not 0 <= revisit < 1:
            raise InputError(f"revisit must be at least 0 and below 1, not {revisit!r}")
        self.stages = [stage if callable(stage) else load_instance(stage) for stage in stages]
        self.revisit = revisit
        self.room_for = [load_instance(one) for one in room_for]


def examples(curriculum: Curriculum, stage: int, count: int) -> list[Instance]:
    """Return instances of a stage to size spaces from.

    A stage whose draws change as training goes on has a method `examples` for this.
    """
    source = curriculum.stages[stage]
    if hasattr(source, "examples"):
        return list(source.examples(count))
    seeds = episode_seeds(Purpose.TRAINING, 0, count if callable(source) else 1)
    return [_instance(curriculum, stage, seed) for seed in seeds]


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
