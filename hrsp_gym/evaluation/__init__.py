"""The paper's protocol. `hrsp_gym.baselines.evaluate` calls it with the usual policies."""

from .protocol import compare
from .report import Report, Score
from .settings import Protocol

__all__ = ["Protocol", "Report", "Score", "compare"]
