"""The paper's protocol. `hrsp_gym.baselines.evaluate` calls it with the usual policies."""

from .protocol import Protocol, compare
from .report import Report, Score

__all__ = ["Protocol", "Report", "Score", "compare"]
