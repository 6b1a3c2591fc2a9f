"""The model for planners: apply a decision to a state, then sample what follows."""

from functools import lru_cache
from threading import get_ident
from typing import Any

import numpy as np

from .arrays import Array, Observation
from .instances import Instance
from .simulator import Simulator, episode_key
from .spaces import one_of, whole_numbers
from .state import Day, State, checked_state

__all__ = ["apply_decision", "observe", "sample_next"]


@lru_cache(maxsize=32)
def _scratch(instance: Instance, diversion: str, thread: int) -> Simulator:
    return Simulator(instance, diversion=diversion, logged=True)


def _load(instance: Instance, state: State, key: int = 0, diversion: str = "optimal") -> Simulator:
    simulator = _scratch(instance, diversion, get_ident())
    simulator.reset(0, key, state)
    return simulator


def observe(instance: Instance, state: Any) -> Observation:
    """The observation of a state, as policies take it."""
    return one_of(_load(instance, checked_state(instance, state)).observe(), 0)


def apply_decision(
    instance: Instance, state: Any, action: Any, *, diversion: str = "optimal"
) -> tuple[Array, Day]:
    """The post-decision schedule (`x` with the accepted referrals booked) and the day's record.

    `state` is a `State` or an observation. Nothing here is random.
    """
    simulator = _load(instance, checked_state(instance, state), diversion=diversion)
    action, referrals = whole_numbers(action, simulator.sizes.shape), simulator.referrals(0)
    costs = simulator.step(action[None], advance=False)
    return simulator.observe()["x"][0], simulator.last_day(referrals, action, costs[:, 0])


def sample_next(instance: Instance, schedule: Array, rng: np.random.Generator) -> State:
    """Tomorrow's state after a post-decision `schedule`.

    Each call takes one draw from `rng`, so equal generators give equal arrivals.
    """
    state = checked_state(instance, (schedule, np.zeros(instance.arrival_rate.shape)), booked=True)
    simulator = _load(instance, state, episode_key(rng))
    simulator.advance(0)
    observation = simulator.observe()
    return State(observation["x"][0], observation["y"][0])
