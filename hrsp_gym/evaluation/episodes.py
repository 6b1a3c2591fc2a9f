"""Run any object with `predict` on a batch of episodes."""

import inspect
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..arrays import Array, Observation
from ..errors import InputError
from ..instances import Instance
from ..policy import Policy
from ..simulator import Simulator, episode_key
from ..spaces import one_of, whole_numbers
from ..state import COST_PARTS
from ..team import TeamSimulator

AnySimulator: TypeAlias = Simulator | TeamSimulator


class Outcome(NamedTuple):
    discounted: Array  # (6, B) discounted sums of the cost parts
    daily: Array  # (6, B) their plain means
    seconds: float  # spent in `predict`


def diversion_of(policy: Any, instance: Instance) -> str:
    """A policy whose `action_space` has the factors for z gets to choose its diversions."""
    shape = getattr(getattr(policy, "action_space", None), "shape", None)
    return "agent" if shape == (instance.max_referrals + instance.arrival_rate.size,) else "optimal"


def actor(policy: Any, simulator: AnySimulator) -> Callable[[Observation], Array]:
    """A function from a batch of observations to actions.

    Our policies and stable-baselines3's models get the whole batch; any other object gets one
    observation at a time. Masks and recurrent state are passed where `predict` names them.
    """
    if not callable(getattr(policy, "predict", None)):
        raise InputError(f"{type(policy).__name__} is no policy: it has no predict method")
    shape = (simulator.size, len(simulator.sizes))

    def checked(actions: Any) -> Array:
        # A sequential policy returns one number for each agency.
        return whole_numbers(np.reshape(actions, (-1, 1)) if shape[1] == 1 else actions, shape)

    if isinstance(policy, Policy):
        return lambda batch: checked(policy.predict(batch, deterministic=True)[0])
    takes = inspect.signature(policy.predict).parameters
    batched = hasattr(policy, "observation_space")
    if batched and set(getattr(policy.observation_space, "spaces", ())) != {"x", "y", "referrals"}:
        raise InputError("this model takes a wrapped observation; pass wrappers.adapt(model, env)")
    states: dict[int, Any] = {}

    def call(i: int, observation: Observation, masks: Array) -> Any:
        offered = {
            "deterministic": True,
            "action_masks": masks,
            "state": states.get(i),
            "episode_start": np.full(simulator.size if batched else 1, i not in states),
        }
        result = policy.predict(observation, **{k: v for k, v in offered.items() if k in takes})
        action, states[i] = result if isinstance(result, tuple) else (result, None)
        return action

    def act(batch: Observation) -> Array:
        masks = simulator.masks(batch)
        if batched:
            return checked(call(0, batch, masks))
        return checked([call(i, one_of(batch, i), masks[i]) for i in range(shape[0])])

    return act


def play(
    start: AnySimulator,
    policy: Any,
    days: int,
    watch: Callable[[Observation, Array], None] | None = None,
    weights: Array | None = None,
) -> tuple[AnySimulator, Outcome]:
    """Run a copy of `start` for some days. `watch` sees each day's observations and actions.

    `weights` (days, B) take the place of the discount.
    """
    instance = start.instance
    simulator = start.fork(diversion_of(policy, instance))
    act = actor(policy, simulator)
    discounted, total = np.zeros((2, len(COST_PARTS), simulator.size))
    seconds, observations = 0.0, simulator.observe()
    if isinstance(policy, Policy):
        # An untimed call keeps compiling out of the time per decision.
        act(observations)
        policy.seed(simulator.fingerprint)
    for day in range(days):
        before = time.perf_counter()
        actions = act(observations)
        seconds += time.perf_counter() - before
        if watch:
            watch(observations, actions)
        if not isinstance(policy, Policy):
            observations = simulator.buffers(simulator.size)
        costs = simulator.step(actions, observations)
        discounted += costs * (instance.costs.discount**day if weights is None else weights[day])
        total += costs
    return simulator, Outcome(discounted, total / max(days, 1), seconds)


def start_states(instance: Instance, seeds: Sequence[int], warm_up: Any, days: int) -> AnySimulator:
    """The agencies of `env.reset(seed=...)` for each seed, after `days` under `warm_up`."""
    simulator = (TeamSimulator if instance.nurses else Simulator)(instance, len(seeds))
    for i, seed in enumerate(seeds):
        simulator.reset(i, episode_key(np.random.default_rng(seed)))
    return play(simulator, warm_up, days)[0] if days else simulator
