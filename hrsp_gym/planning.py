"""The model for planners: apply a decision to a state, then sample what follows."""

from functools import lru_cache
from threading import get_ident
from typing import Any

import numpy as np

from .instances import Instance
from .process.simulator import Simulator, episode_key
from .process.spaces import one_of, whole_numbers
from .process.starts import checked_state
from .process.state import Day, State
from .support.arrays import Array, Observation
from .support.meter import note_use

__all__ = ["apply_decision", "observe", "sample_next"]


@lru_cache(maxsize=32)
def _scratch(instance: Instance, diversion: str, thread: int) -> Simulator:
    return Simulator(instance, diversion=diversion, logged=True)


def _load(instance: Instance, state: State, key: int = 0, diversion: str = "optimal") -> Simulator:
    note_use("model")
    simulator = _scratch(instance, diversion, get_ident())
    simulator.reset(0, key, state)
    return simulator


def observe(instance: Instance, state: Any) -> Observation:
    """The observation of a state, as policies take it.

    Args:
        instance: The agency, which may have any nurses and windows.
        state: A `State`, an (x, y) pair or an observation.

    Returns:
        The dict of `x`, `y` and `referrals`.

    Raises:
        InputError: If the process cannot be in this state.
    """
    return one_of(_load(instance, checked_state(instance, state)).observe(), 0)


def apply_decision(
    instance: Instance,
    state: Any,
    action: Any,
    *,
    diversion: str = "optimal",
    strict_routing: bool = False,
) -> tuple[Array, Day]:
    """Play one day without its night. Nothing here is random.

    Args:
        instance: The agency, which may have any nurses and windows.
        state: A `State`, an (x, y) pair or an observation.
        action: As `HRSP-v0` takes it.
        diversion: "agent" if the action also says what to divert.
        strict_routing: As in `HRSP-v0`.

    Returns:
        The post-decision schedule, which is `x` with the accepted referrals booked, and the
            `Day`. A team's has the sums, and each nurse's in `nurses`.

    Raises:
        InputError: If the state is impossible, or the action lies outside its space.
        RoutingLimitError: With `strict_routing`, if the day cannot be routed exactly.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("HRSP-v0")
        >>> obs, _ = env.reset(seed=0)
        >>> schedule, day = apply_decision(env.unwrapped.instance, obs, [2] * 16)
        >>> int(schedule[1].sum()) == int(obs["y"].sum()), day.cost
        (True, 0.0)
    """
    simulator = _load(instance, checked_state(instance, state), diversion=diversion)
    simulator.strict = bool(strict_routing)
    action = whole_numbers(action, simulator.sizes.shape)
    referrals = simulator.referrals(0)
    costs = simulator.step(action[None], advance=False)
    return simulator.observe()["x"][0], simulator.last_day(referrals, action, costs[:, 0].tolist())


def sample_next(instance: Instance, schedule: Array, rng: np.random.Generator) -> State:
    """Draw the night: who needs another visit, and who is referred.

    Args:
        instance: The agency, which may have any nurses and windows.
        schedule: The post-decision schedule that `apply_decision` returned.
        rng: Each call takes one draw from it, so equal generators give equal arrivals.

    Returns:
        Tomorrow's state.

    Raises:
        InputError: If the schedule is impossible.
    """
    state = checked_state(instance, (schedule, np.zeros(instance.arrival_rate.shape)), booked=True)
    simulator = _load(instance, state, episode_key(rng))
    simulator.advance(0)
    observation = simulator.observe()
    return State(observation["x"][0], observation["y"][0])
