"""What users put around an environment, and `adapt`, which scores a model that was trained so."""

from ..adapters.adapt import adapt
from ..instances.curriculum import Curriculum
from .curriculum import CurriculumWrapper
from .fairness import DisparityCharge
from .rewards import PotentialShaping, ScaleReward, WorkloadShaping
from .starts import ReplayArrivals, WarmStart
from .views import CompactFeatures, FlatObservation, OccupiedCells, PadSpaces

__all__ = [
    "CompactFeatures",
    "Curriculum",
    "CurriculumWrapper",
    "DisparityCharge",
    "FlatObservation",
    "OccupiedCells",
    "PadSpaces",
    "PotentialShaping",
    "ReplayArrivals",
    "ScaleReward",
    "WarmStart",
    "WorkloadShaping",
    "adapt",
]
