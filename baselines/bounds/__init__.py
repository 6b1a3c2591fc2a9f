"""How far a policy can be from optimal: the exact optimum of tiny instances, and lower bounds."""

from ..optimal.policy import OptimalPolicy
from .report import BoundReport, lower_bound

__all__ = ["BoundReport", "OptimalPolicy", "lower_bound"]
