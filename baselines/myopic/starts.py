"""The start states of every evaluation and tuning."""

from collections.abc import Sequence

from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.instances import Instance
from hrsp_gym.process.simulator import Simulator

from .policy import Myopic

_USUAL_DAYS = Protocol().warm_up_days


def myopic_starts(instance: Instance, seeds: Sequence[int], days: int = _USUAL_DAYS) -> Simulator:
    """Return an agency for each seed, whose calendar Myopic has filled for so many days."""
    return start_states(instance, seeds, Myopic(instance), days)
