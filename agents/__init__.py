"""Learned policies and the tools to train them. All but the settings need the `rl` extra."""

from typing import TYPE_CHECKING

from hrsp_gym.support.lazy import lazy_names

if TYPE_CHECKING:
    from .curricula.callback import CurriculumCallback
    from .curricula.gymnasium_trainee import StudyEnvs
    from .curricula.study import study_curricula
    from .model_free.network import AgencyNetwork, Decision
    from .runs.loop import train
    from .sb3.agency_policy import AgencyPolicy
    from .sb3.imitation import imitate
    from .sb3.shared_baseline import SharedBaselineBuffer
    from .sb3.shared_policy import DailyDiscountBuffer, SharedPolicy
    from .sb3.vec_env import HRSPVecEnv
    from .set_network import SetNetwork

from .curricula.adaptive import LearningProgress, LevelReplay
from .curricula.episodes import Episode
from .curricula.ladder import Ladder
from .curricula.results import Study
from .curricula.samplers import Sampler
from .runs.schedules import GapSchedule, StepSchedule
from .runs.settings import TrainSettings
from .runs.store import load_agent
from .runs.weights import AGENT_NAMES, require_rl, require_torch
from .stock_curves import plot_curves

__all__ = [
    "AGENT_NAMES",
    "AgencyNetwork",
    "AgencyPolicy",
    "CurriculumCallback",
    "DailyDiscountBuffer",
    "Decision",
    "Episode",
    "GapSchedule",
    "HRSPVecEnv",
    "Ladder",
    "LearningProgress",
    "LevelReplay",
    "Sampler",
    "SetNetwork",
    "SharedBaselineBuffer",
    "SharedPolicy",
    "StepSchedule",
    "Study",
    "StudyEnvs",
    "TrainSettings",
    "imitate",
    "load_agent",
    "plot_curves",
    "study_curricula",
    "train",
]

_NEED_TORCH = {
    "AgencyNetwork": "model_free.network",
    "AgencyPolicy": "sb3.agency_policy",
    "CurriculumCallback": "curricula.callback",
    "DailyDiscountBuffer": "sb3.shared_policy",
    "Decision": "model_free.network",
    "HRSPVecEnv": "sb3.vec_env",
    "SetNetwork": "set_network",
    "SharedBaselineBuffer": "sb3.shared_baseline",
    "SharedPolicy": "sb3.shared_policy",
    "StudyEnvs": "curricula.gymnasium_trainee",
    "imitate": "sb3.imitation",
    "study_curricula": "curricula.study",
    "train": "runs.loop",
}


def _require(name: str) -> None:
    if _NEED_TORCH[name] in ("model_free.network", "set_network"):
        require_torch()
    else:
        require_rl()


__getattr__, __dir__ = lazy_names(__name__, _NEED_TORCH, _require)
