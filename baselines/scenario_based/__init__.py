"""The scenario-based policy (the paper's Algorithm 2)."""

from .policy import SCENARIOS, ScenarioBased

__all__ = ["SCENARIOS", "ScenarioBased"]
