"""Learned policies and the tools to train them. All but the settings need the `rl` extra."""

from typing import TYPE_CHECKING

from ..lazy import lazy_names

if TYPE_CHECKING:
    from .curriculum import CurriculumCallback
    from .imitation import imitate
    from .shared_policy import DailyDiscountBuffer, SharedPolicy
    from .training import train
    from .vec_env import HRSPVecEnv

from .schedules import GapSchedule, StepSchedule
from .settings import TrainSettings
from .store import AGENT_NAMES, load_agent, require_rl

__all__ = [
    "AGENT_NAMES",
    "CurriculumCallback",
    "DailyDiscountBuffer",
    "GapSchedule",
    "HRSPVecEnv",
    "SharedPolicy",
    "StepSchedule",
    "TrainSettings",
    "imitate",
    "load_agent",
    "train",
]

_NEED_TORCH = {
    "CurriculumCallback": "curriculum",
    "DailyDiscountBuffer": "shared_policy",
    "HRSPVecEnv": "vec_env",
    "SharedPolicy": "shared_policy",
    "imitate": "imitation",
    "train": "training",
}

__getattr__ = lazy_names(__name__, _NEED_TORCH, require_rl)
