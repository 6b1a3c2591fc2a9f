"""One suite and one score. Only the shipped agents and training runs need the `rl` extra."""

from hrsp_gym.baselines.suite.tracks import TRACKS, Track
from hrsp_gym.evaluation.suite_result import Standing, SuiteResult, TrackResult

from .run import run_suite

__all__ = ["TRACKS", "Standing", "SuiteResult", "Track", "TrackResult", "run_suite"]
