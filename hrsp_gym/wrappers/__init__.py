"""Wrappers for HRSP-v0 and HRSPSequential-v0 (see docs/learning.md)."""

from ..adapters.adapt import adapt
from .curriculum import Curriculum, CurriculumWrapper
from .observations import CompactFeatures, FlatObservation, PadSpaces
from .rewards import PotentialShaping, ScaleReward, WorkloadShaping
from .starts import ReplayArrivals, WarmStart

__all__ = [
    "CompactFeatures",
    "Curriculum",
    "CurriculumWrapper",
    "FlatObservation",
    "PadSpaces",
    "PotentialShaping",
    "ReplayArrivals",
    "ScaleReward",
    "WarmStart",
    "WorkloadShaping",
    "adapt",
]
