"""Bounds and policies' costs on the same sample paths."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from hrsp_gym.adapters.policy import policy_on
from hrsp_gym.errors import InputError, check_choice, check_count
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.episodes import Outcome, play
from hrsp_gym.evaluation.report_text import routing_words
from hrsp_gym.evaluation.statistics import UNDEFINED, estimate, paired_saving
from hrsp_gym.evaluation.stored import Stored
from hrsp_gym.instances import Instance, load_instance
from hrsp_gym.instances.instance import without_windows
from hrsp_gym.instances.io import label_of
from hrsp_gym.instances.problems import (
    ALL_PROBLEMS,
    SINGLE,
    SINGLE_OR_TEAM,
    check_problem,
    problem_of,
)
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.process.state import State
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.parallel import Runner
from hrsp_gym.support.seeds import Purpose, episode_seeds
from hrsp_gym.support.tables import format_table, paragraph
from hrsp_gym.support.validation import Measure, Number, validated

from ..alp import epsilon_pieces
from ..alp.tuning import tuned_alp
from ..comparison import instance_and_policies
from ..myopic.starts import myopic_starts
from ..names import make_policies, make_policy
from .hindsight import best_schedule
from .perfect_information import Path, choice_costs, path_bound, sample_paths
from .surprises import charged, fit_penalty, guide_choices, with_surprises

# Each with the kinds of problem that it is for.
PENALTIES = {"workload": ALL_PROBLEMS, "surprises": SINGLE, "alp": SINGLE, "none": ALL_PROBLEMS}
HORIZONS = ("fixed", "geometric")


@validated
class BoundReport(Stored):
    """Lower bounds, and policies' costs on the same paths. Printing it gives a table.

    Args:
        instance: The instance's name or path, or "custom".
        digest: A hash of its content.
        protocol: The settings. With a geometric horizon, `days` is the length of the longest
            path.
        penalty: As in `lower_bound`.
        horizon: As in `lower_bound`.
        paths: As in `lower_bound`.
        iterations: As in `lower_bound`.
        bound: The perfect-information bound on the mean discounted cost.
        bound_se: Its standard error.
        alp_bound: The ALP's own bound, which is for an endless horizon. NaN for a team or windows.
        alp_bound_se: Its standard error.
        seconds: The time that it all took.
        policies: By name, each with `value`, `value_se`, `optimality_gap_percent`,
            `optimality_gap_se` and, from release 2.0 on, `inexact_days`.
    """

    _KIND = "bound"

    instance: str
    digest: str
    protocol: Protocol
    penalty: str
    horizon: str
    paths: int
    iterations: int
    bound: Number
    bound_se: Number
    alp_bound: Measure
    alp_bound_se: Measure
    seconds: Number
    policies: dict[str, dict[str, Measure]]

    def __str__(self) -> str:
        rows = [
            {
                "policy": name,
                "cost": f"{p['value']:z.1f} (SE {p['value_se']:z.1f})",
                "optimality gap %, at most": p["optimality_gap_percent"],
                "SE": p["optimality_gap_se"],
            }
            for name, p in self.policies.items()
        ]
        fixed, days = self.horizon == "fixed", self.protocol.days
        horizon = f"{days} days" if fixed else "geometric horizon"
        caveat = f", so no bound on these {days}-day costs" if fixed else ""
        own = (
            f"\nThe ALP's own bound, for an endless horizon{caveat}: "
            f"{self.alp_bound:z.1f} (SE {self.alp_bound_se:z.1f})"
        )
        counts = [p["inexact_days"] for p in self.policies.values() if "inexact_days" in p]
        routing = routing_words(int(sum(counts))) if counts else ""
        text = (
            f"{self.instance}: {self.protocol.episodes} start states × {self.paths} path(s), "
            f"{horizon}, {self.seconds:z.0f} s. SE is a standard error. {routing}\n"
            f"Perfect-information bound (penalty: {self.penalty}): "
            f"{self.bound:z.1f} (SE {self.bound_se:z.1f})\n"
            f"{format_table(rows)}{'' if np.isnan(self.alp_bound) else own}"
        )
        return "\n".join(map(paragraph, text.splitlines()))


def penalty_prices(instance: Instance, penalty: str) -> Array:
    """(K, L) the price of a visit in the value function behind the penalty."""
    if penalty == "alp":
        return np.asarray(tuned_alp(instance).parameters.visit_price)
    hours = np.broadcast_to(instance.visit_hours[:, None], instance.arrival_rate.shape)
    price = min(instance.costs.rejection, instance.costs.diversion) if penalty != "none" else 0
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


def _outcome(start: Simulator, policy: Any, weights: Array) -> Outcome:
    return play(start, policy, len(weights), weights=weights)[1]


def _solved(
    instance: Instance,
    path: Path,
    prices: Array,
    surprises: tuple[Array, Array] | None,
    iterations: int,
    sweeps: int,
) -> Array:
    """A path's bound and, with `sweeps`, the cost of a schedule. Both have the same penalty."""
    costs, control_variate = choice_costs(instance, path, prices), 0.0
    if surprises:
        costs = with_surprises(instance, path, costs, surprises[0])
        control_variate = float(charged(costs[:, 1:], surprises[1]))
    found = [path_bound(instance, path, costs, iterations)]
    if sweeps:
        found.append(best_schedule(instance, path, costs, sweeps)[0])
    return np.array([cost - control_variate for cost in found])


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
    progress: bool | None = None,
    hindsight: int = 0,
) -> BoundReport:
    """Bound the best possible cost from below, by letting a planner know the future.

    With the defaults, the paths are the very episodes of `evaluate`. Time windows are dropped,
    which only relaxes each day, so the bound holds for them but is looser.

    Args:
        instance: As in `evaluate`.
        policies: As in `evaluate`. Each gets its optimality gap.
        penalty: What the planner is charged for knowing each patient's number of visits. It is
            "workload", "none" or, for one nurse, "alp". For one nurse there is also "surprises",
            which gives the tightest bound, since it charges for knowing about the other patients
            too.
        horizon: "fixed", or "geometric", which ends each undiscounted path at random as the
            paper does. Knowing the end weakens the bound.
        paths: The number of futures that are drawn from each start state.
        iterations: The number of updates of the prices. More give a tighter bound, and any number
            gives a valid one.
        episodes: The number of start states.
        days: The length of a fixed horizon; by default 365.
        seed: The seed that chooses the patients.
        workers: Local processes. Results do not depend on their number.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether a terminal shows a progress bar. By default it does after two seconds.
        hindsight: Sweeps of a search for a good schedule on each known path; 2,000 is thorough.
            It is then listed as the policy "hindsight", with the penalty in its cost. Its gap is
            the most that the relaxation can be to blame for.

    Returns:
        A `BoundReport`.

    Raises:
        InputError: If an argument is wrong.
    """
    instance, named = instance_and_policies(instance, policies)
    began, problem = time.perf_counter(), load_instance(instance)
    protocol = Protocol(episodes=episodes, seed=seed, **{} if days is None else {"days": days})
    runner = Runner(workers, scheduler, progress)
    check_choice("penalty", penalty, PENALTIES)
    check_choice("horizon", horizon, HORIZONS)
    check_count("paths", paths, most=10_000)
    check_count("episodes × paths × days", episodes * paths * protocol.days, most=10_000_000)
    check_count("iterations", iterations, most=100_000)
    check_count("hindsight", hindsight, least=0, most=1_000_000)
    check_problem(f"the penalty {penalty!r}", PENALTIES[penalty], problem, 'use "workload"')
    if hindsight:
        check_problem("hindsight", SINGLE_OR_TEAM, problem)
    if hindsight and "hindsight" in named:
        raise InputError('the name "hindsight" is taken by the schedules; rename that policy')
    if horizon == "geometric" and days is not None:
        raise InputError("a geometric horizon draws each path's length, so leave out days")
    named = {
        name: policy_on(problem, name, model)
        for name, model in make_policies(named, problem).items()
    }
    seeds = episode_seeds(Purpose.EVALUATION, seed, episodes)
    start = myopic_starts(problem, seeds, protocol.warm_up_days)
    pieces = epsilon_pieces(problem) if problem_of(problem) in PENALTIES["alp"] else []
    own = (
        estimate(np.max([p.value(start.observe()) for _, p in pieces], axis=0))
        if pieces
        else UNDEFINED
    )
    start = _branch(start, seeds, paths) if paths > 1 else start
    weights = _weights(problem, protocol, horizon, start.size)
    relaxed = without_windows(problem)
    prices = penalty_prices(relaxed, penalty)
    futures = sample_paths(start, weights)
    surprises: list[tuple[Array, Array] | None] = [None] * len(futures)
    if penalty == "surprises":
        guide = make_policy("alp", problem)
        fit = fit_penalty(guide, prices)
        surprises = [(fit, own) for own in guide_choices(start, guide, futures)]
    tasks = [
        (relaxed, path, prices, own, iterations, hindsight)
        for path, own in zip(futures, surprises, strict=True)
    ]
    found = np.transpose(runner.map(_solved, tasks, "bounding"))
    plays = [(start, policy, weights) for policy in named.values()]
    outcomes = runner.map(_outcome, plays, "evaluating")
    costs = [outcome.values for outcome in outcomes]
    bounds, *values = np.reshape([*found, *costs], (-1, episodes, paths)).mean(axis=2)
    bound, names = estimate(bounds), ["hindsight", *named] if hindsight else list(named)
    results = {name: _against(value, bounds) for name, value in zip(names, values, strict=True)}
    for name, outcome in zip(named, outcomes, strict=True):
        results[name]["inexact_days"] = int(outcome.inexact_days.sum())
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
        policies=results,
    )
