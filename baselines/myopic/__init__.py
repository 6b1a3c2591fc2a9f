"""The Myopic policy (the paper's Algorithm 1), and the calendar that it plans on."""

from .policy import Myopic, PaperMyopic

__all__ = ["Myopic", "PaperMyopic"]
