"""One suite and one score. Only the shipped agents and training runs need the `rl` extra.

`SUITES[version]` has a version's tracks by name.
"""

from .restating import restate
from .results import Standing, SuiteResult, TrackResult
from .run import run_suite
from .tracks import SUITES, Track
from .trainer import Trainer

__all__ = [
    "SUITES",
    "Standing",
    "SuiteResult",
    "Track",
    "TrackResult",
    "Trainer",
    "restate",
    "run_suite",
]
