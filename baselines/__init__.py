"""The paper's policies, simple rules, and evaluation against them."""

from .registry import POLICY_NAMES, TEAM_POLICY_NAMES, make_policy
from .scoring import evaluate

__all__ = ["POLICY_NAMES", "TEAM_POLICY_NAMES", "evaluate", "make_policy"]
