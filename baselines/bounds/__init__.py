"""How far a policy can be from optimal: the exact optimum of tiny instances, and lower bounds."""

from ..optimal.policy import OptimalPolicy
from .report import BoundReport, lower_bound
from .room import rollout_room

__all__ = ["BoundReport", "OptimalPolicy", "lower_bound", "rollout_room"]
