"""When a curriculum moves on: a schedule maps (stage, steps, a gap to call for) to a stage."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import TypeAlias

from hrsp_gym.errors import InputError

Schedule: TypeAlias = Callable[[int, int, Callable[[], float]], int]


class StepSchedule:
    """Promotes at fixed numbers of steps.

    Args:
        steps: Rising numbers of steps. Stage i + 1 begins once `steps[i]` steps are done in all.
    """

    def __init__(self, steps: Sequence[int]) -> None:
        self.steps = list(steps)
        if self.steps != sorted(self.steps):
            raise InputError(f"the steps of a schedule must rise, and these are {self.steps}")

    def __call__(self, stage: int, steps: int, gap: Callable[[], float]) -> int:
        return bisect_right(self.steps, steps)


class GapSchedule:
    """Promotes when the model is good enough on the stage's held-out instances.

    Args:
        gap_percent: The gap to the ALP that it must reach; 0 is level, and positive is better.
    """

    def __init__(self, gap_percent: float = 0.0) -> None:
        self.gap_percent = float(gap_percent)

    def __call__(self, stage: int, steps: int, gap: Callable[[], float]) -> int:
        return stage + (gap() >= self.gap_percent)
