"""The paper's protocol. `hrsp_gym.baselines.evaluate` calls it with the usual policies."""

from .fairness import Fairness, Group
from .protocol import compare
from .report import Report
from .score import Score
from .settings import Protocol

__all__ = ["Fairness", "Group", "Protocol", "Report", "Score", "compare"]
