"""Learned policies and the tools to train them. All but the settings need the `rl` extra."""

import importlib
from typing import TYPE_CHECKING, Any

from ..errors import require_extra as _require_extra

if TYPE_CHECKING:
    from .curriculum import CurriculumCallback
    from .imitation import imitate
    from .shared_policy import DailyDiscountBuffer, SharedPolicy
    from .training import train
    from .vec_env import HRSPVecEnv

from .schedules import GapSchedule, StepSchedule
from .settings import TrainSettings
from .store import AGENT_NAMES, RL_MODULES, load_agent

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


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_extra("rl", *RL_MODULES)
    return getattr(importlib.import_module(f".{_NEED_TORCH[name]}", __name__), name)
