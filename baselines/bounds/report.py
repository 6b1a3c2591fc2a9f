"""Bounds and policies' costs on the same sample paths."""

import json
import time
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError, check_choice, check_count
from ...evaluation import Protocol
from ...evaluation.episodes import play, start_states
from ...evaluation.protocol import policy_on
from ...evaluation.statistics import estimate, paired_saving
from ...files import PathLike, document, read_document, write_text
from ...instances import Instance, load_instance
from ...instances.io import label_of
from ...parallel import Runner
from ...seeds import Purpose, episode_seeds
from ...simulator import Simulator
from ...state import State
from ...tables import format_table
from ...validation import Measure, Number, record_of, validated
from ..alp import epsilon_pieces
from ..myopic import Myopic
from ..scoring import built, meant
from ..tuned_store import tuned_alp
from .perfect_information import path_bound, sample_paths

PENALTIES = ("workload", "alp", "none")
HORIZONS = ("fixed", "geometric")


@validated
class BoundReport:
    """`bound` is the perfect-information bound. `alp_bound` is the ALP's, for an endless horizon.

    With a geometric horizon, `protocol.days` is the length of the longest path.
    Each policy has `value`, `value_se`, `optimality_gap_percent` and `optimality_gap_se`.
    """

    instance: str
    digest: str
    protocol: Protocol
    penalty: str
    horizon: str
    paths: int
    iterations: int
    bound: Number
    bound_se: Number
    alp_bound: Number
    alp_bound_se: Number
    seconds: Number
    policies: dict[str, dict[str, Measure]]

    def __str__(self) -> str:
        rows = [
            {
                "policy": name,
                "cost": f"{p['value']:.1f} ± {p['value_se']:.1f}",
                "optimality gap %, at most": p["optimality_gap_percent"],
                "SE": p["optimality_gap_se"],
            }
            for name, p in self.policies.items()
        ]
        fixed, days = self.horizon == "fixed", self.protocol.days
        horizon = f"{days} days" if fixed else "geometric horizon"
        caveat = f", so no bound on these {days}-day costs" * fixed
        return (
            f"{self.instance}: {self.protocol.episodes} start states × {self.paths} path(s), "
            f"{horizon}, {self.seconds:.0f} s. All ± are standard errors.\n"
            f"Perfect-information bound (penalty: {self.penalty}): "
            f"{self.bound:.1f} ± {self.bound_se:.1f}\n"
            f"{format_table(rows)}\n"
            f"The ALP's own bound, for an endless horizon{caveat}: "
            f"{self.alp_bound:.1f} ± {self.alp_bound_se:.1f}"
        )

    def to_json(self) -> str:
        return json.dumps(document("bound", record_of(self)), indent=1)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        write_text(path, self.to_json() + "\n", overwrite)

    @classmethod
    def load(cls, path: PathLike) -> "BoundReport":
        with read_document(path, "bound") as body:
            return cls(**body)


def penalty_prices(instance: Instance, penalty: str) -> Array:
    """(K, L) the price of a visit in the value function behind the penalty."""
    if penalty == "alp":
        return np.asarray(tuned_alp(instance)[0].visit_price)
    hours = np.broadcast_to(instance.visit_hours[:, None], instance.arrival_rate.shape)
    price = min(instance.costs.rejection, instance.costs.diversion) if penalty == "workload" else 0
    return np.asarray(price * hours)


def _branch(start: Simulator, seeds: list[int], paths: int) -> Simulator:
    """Each start state `paths` times, with a future of its own."""
    observations, branched = start.observe(), Simulator(start.instance, start.size * paths)
    for i, seed in enumerate(seeds):
        state = State(observations["x"][i], observations["y"][i])
        for n, key in enumerate(episode_seeds(Purpose.EVALUATION, seed, paths)):
            branched.reset(i * paths + n, key, state)
    return branched


def _weights(instance: Instance, protocol: Protocol, horizon: str, count: int) -> Array:
    """(days, count) the weight of each day's cost on each path."""
    discount = instance.costs.discount
    if horizon == "fixed":
        return np.tile(discount ** np.arange(protocol.days)[:, None], count)
    rng = np.random.default_rng([Purpose.EVALUATION, protocol.seed, 1])
    ends = rng.geometric(1 - discount, count)
    return (np.arange(ends.max())[:, None] < ends).astype(float)


def _costs(start: Simulator, policy: Any, weights: Array) -> Array:
    return np.asarray(play(start, policy, len(weights), weights=weights)[1].discounted[0])


def _against(values: Array, bounds: Array) -> dict[str, float]:
    value, gap = estimate(values), paired_saving(bounds, values)
    return {
        "value": value.mean,
        "value_se": value.se,
        "optimality_gap_percent": gap.mean,
        "optimality_gap_se": gap.se,
    }


def lower_bound(
    instance: Any = None,
    policies: Any = "alp",
    *,
    penalty: str = "workload",
    horizon: str = "fixed",
    paths: int = 1,
    iterations: int = 400,
    episodes: int = 25,
    days: int | None = None,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> BoundReport:
    """Bound the best possible cost from the protocol's start states, and compare `policies`.

    With the defaults, the paths are the very episodes of `evaluate`. A "geometric" horizon ends
    each undiscounted path at random, as the paper does; knowing the end weakens the bound.
    `days` (365) is for the "fixed" horizon alone. `instance` and `policies` are as in `evaluate`.
    """
    instance, named = meant(instance, policies)
    began, problem = time.perf_counter(), load_instance(instance)
    protocol, runner = (
        Protocol(episodes=episodes, seed=seed, **{} if days is None else {"days": days}),
        Runner(workers, scheduler, progress),
    )
    check_choice("penalty", penalty, PENALTIES)
    check_choice("horizon", horizon, HORIZONS)
    check_count("paths", paths, most=10_000)
    check_count("episodes × paths × days", episodes * paths * protocol.days, most=10_000_000)
    check_count("iterations", iterations, most=100_000)
    if problem.nurses:
        raise InputError("bounds are for one nurse, and this instance has a team")
    if horizon == "geometric" and days is not None:
        warnings.warn(
            "a geometric horizon draws each path's length, so days is not used", stacklevel=2
        )
    named = {name: policy_on(problem, name, model) for name, model in built(named, problem).items()}
    seeds = episode_seeds(Purpose.EVALUATION, seed, episodes)
    start = start_states(problem, seeds, Myopic(problem), protocol.warm_up_days)
    assert isinstance(start, Simulator)
    own = estimate(np.max([p.value(start.observe()) for _, p in epsilon_pieces(problem)], axis=0))
    start = _branch(start, seeds, paths) if paths > 1 else start
    weights, prices = (
        _weights(problem, protocol, horizon, start.size),
        penalty_prices(problem, penalty),
    )
    tasks = [(problem, path, prices, iterations) for path in sample_paths(start, weights)]
    found = runner.map(path_bound, tasks, "bounding")
    costs = runner.map(
        _costs, [(start, policy, weights) for policy in named.values()], "evaluating"
    )
    bounds, *values = np.reshape([found, *costs], (-1, episodes, paths)).mean(axis=2)
    bound = estimate(bounds)
    return BoundReport(
        instance=label_of(instance),
        digest=problem.digest,
        protocol=replace(protocol, days=len(weights)),
        penalty=penalty,
        horizon=horizon,
        paths=paths,
        iterations=iterations,
        bound=bound.mean,
        bound_se=bound.se,
        alp_bound=own.mean,
        alp_bound_se=own.se,
        seconds=time.perf_counter() - began,
        policies={name: _against(value, bounds) for name, value in zip(named, values, strict=True)},
    )
