"""The paper's policies, simple rules, and evaluation against them."""

from .comparison import evaluate
from .names import make_policy
from .registry import POLICY_NAMES, TEAM_POLICY_NAMES
from .scorer import Scorer

__all__ = ["POLICY_NAMES", "TEAM_POLICY_NAMES", "Scorer", "evaluate", "make_policy"]
