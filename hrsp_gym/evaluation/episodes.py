"""Run any policy on a batch of episodes."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from ..adapters.base import Adapter
from ..adapters.policy import as_policy, diversion_of
from ..adapters.trees import mapped
from ..features.workload import shaped_cost
from ..instances import Instance
from ..policy import Policy
from ..process.dynamics import COST, GAP
from ..process.setting import Setting
from ..process.simulator import Simulator, episode_key
from ..process.spaces import whole_numbers
from ..process.state import COST_PARTS
from ..support.arrays import Array, Observation
from ..support.seeds import seeded_globals
from .fairness import Tally


class Outcome(NamedTuple):
    discounted: Array  # (PARTS, B) discounted sums of the cost parts
    daily: Array  # (PARTS, B) their plain means
    seconds: float  # spent in `predict`
    inexact_days: Array  # (B,) those that passed the limits of exact routing
    variant: Array | None = None  # (B,) the discounted costs of a variant of the problem

    @property
    def values(self) -> Array:
        """(B,) the discounted costs, which on a variant are the variant's."""
        return np.asarray(self.discounted[COST] if self.variant is None else self.variant)


def merged(outcomes: Sequence[Outcome]) -> Outcome:
    discounted, daily, seconds, inexact, variant = zip(*outcomes, strict=True)
    plain = Outcome(np.hstack(discounted), np.hstack(daily), sum(seconds), np.hstack(inexact))
    return plain if variant[0] is None else plain._replace(variant=np.hstack(variant))


def actor(
    policy: Policy, simulator: Simulator, deterministic: bool = True
) -> Callable[[Observation], Array]:
    """A function from a batch of observations to checked actions."""
    shape = (simulator.size, len(simulator.sizes))

    def act(batch: Observation) -> Array:
        actions = policy.predict(batch, deterministic=deterministic)[0]
        # A sequential policy returns one number for each agency.
        return whole_numbers(np.reshape(actions, (-1, 1)) if shape[1] == 1 else actions, shape)

    return act


def _is_baseline(policy: Policy) -> bool:
    """Baselines draw no global random numbers, and keep no observation."""
    return type(policy).__module__.startswith(("hrsp_gym.baselines", "hrsp_gym.agents"))


@contextmanager
def seeded(policy: Policy, seed: int) -> Iterator[None]:
    """Begin new episodes, in which all that the policy draws follows from `seed`."""
    with nullcontext() if _is_baseline(policy) else seeded_globals(seed):
        policy.seed(seed)
        yield


def play(
    start: Simulator,
    model: Any,
    days: int,
    watch: Callable[[Observation, Array], None] | None = None,
    weights: Array | None = None,
    deterministic: bool = True,
    shaped: bool = False,
    tally: Tally | None = None,
) -> tuple[Simulator, Outcome]:
    """Run a copy of `start` for some days. `watch` sees each day's observations and actions.

    `weights` (days, B) take the place of the discount. If `shaped`, the cost is that of
    `workload.shaped_cost`, whose differences between policies have less noise.
    """
    instance = start.instance
    policy = as_policy(model, Setting(instance))
    simulator = start.fork(diversion_of(policy), logged=tally is not None)
    if simulator.size > 1 and isinstance(policy, Adapter) and not policy.takes_batches():
        # One episode after another, since such a model may remember the last observation.
        weights_by_episode = [
            None if weights is None else weights[:, [i]] for i in range(simulator.size)
        ]
        parts = zip(simulator.split(), weights_by_episode, strict=True)
        played = [play(s, policy, days, watch, w, deterministic, shaped, tally) for s, w in parts]
        ends, outcomes = zip(*played, strict=True)
        simulator.join(ends)
        return simulator, merged(outcomes)
    act = actor(policy, simulator, deterministic)
    if tally:
        tally.begin(simulator.size)
    # A user's policy may keep its observation, or change it. An adapter hands over copies itself.
    shares = _is_baseline(policy) or isinstance(policy, Adapter)
    discounted, total = np.zeros((2, len(COST_PARTS), simulator.size))
    seconds = 0.0
    observations = simulator.observe()
    inexact = np.zeros(simulator.size, int)
    # Compiling stays out of the time per decision. A user's policy is asked once a day.
    if isinstance(policy, Adapter):
        policy.warm_up(observations)
    elif _is_baseline(policy):
        act(observations)
    with seeded(policy, simulator.fingerprint):
        for day in range(days):
            shown = observations if shares else mapped(np.copy, observations)
            before = time.perf_counter()
            actions = act(shown)
            seconds += time.perf_counter() - before
            if watch:
                watch(observations, actions)
            if tally:
                tally.add_decisions(observations, actions)
            rows = observations["referrals"].copy() if shaped else None
            costs = simulator.step(actions, observations)
            if tally:
                tally.add_visits(simulator.batch.log)
            if rows is not None:
                costs[COST] = shaped_cost(
                    instance, rows, actions[:, : rows.shape[1]], costs, np.ones(1)
                )
            discounted += costs * (
                instance.costs.discount**day if weights is None else weights[day]
            )
            total += costs
            inexact += costs[GAP] > 0
    return simulator, Outcome(discounted, total / max(days, 1), seconds, inexact)


def start_states(instance: Instance, seeds: Sequence[int], warm_up: Any, days: int) -> Simulator:
    """The agencies of `env.reset(seed=...)` for each seed, after `days` under `warm_up`."""
    simulator = Simulator(instance, len(seeds))
    for i, seed in enumerate(seeds):
        simulator.reset(i, episode_key(np.random.default_rng(seed)))
    return play(simulator, warm_up, days)[0] if days else simulator
