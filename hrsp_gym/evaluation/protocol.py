"""Paired comparison of policies from common start states."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..adapters.policy import as_policy
from ..errors import check_choice
from ..instances import Instance, InstanceLike, load_instance
from ..instances.io import label_of
from ..policy import Policy
from ..process.setting import Setting
from ..support.arrays import Array
from ..support.parallel import Runner
from ..support.seeds import Purpose, episode_seeds
from .episodes import Outcome, merged, play, start_states
from .fairness import Tally, fairness_of
from .report import Report, score
from .settings import Protocol

# Episodes in one task. It is fixed, so that results do not depend on the number of workers.
_CHUNK = 25


def _task(
    instance: Instance,
    policy: Policy,
    warm_up: Policy,
    protocol: Protocol,
    seeds: list[int],
    deterministic: bool,
) -> tuple[Outcome, Array]:
    """The costs, and the counts of a `Tally`."""
    start, tally = start_states(instance, seeds, warm_up, protocol.warm_up_days), Tally(instance)
    return play(start, policy, protocol.days, tally, deterministic=deterministic)[1], tally.counts


def policy_on(instance: Instance, name: str, model: Any) -> Policy:
    """The model as a policy, with a warning if it believes that it is somewhere else."""
    policy = as_policy(model, Setting(instance))
    if policy.instance != instance:
        warnings.warn(
            f"{name} was made for another instance, and goes on using that one's map, rates and "
            "costs. Make it, or adapt it, for the instance that it is scored on.",
            stacklevel=3,
        )
    return policy


def compare(
    instance: InstanceLike,
    policies: Mapping[str, Any],
    *,
    reference: str,
    warm_up: Any,
    protocol: Protocol | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
    deterministic: bool = True,
) -> Report:
    """Score policies on the same patients. `baselines.evaluate` calls this with the usual choices.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        policies: By name. Each is a `Policy`, or any model that `evaluate` takes.
        reference: The name of the one that the others are compared with.
        warm_up: The policy that leads to the start states.
        protocol: By default the paper's.
        workers: Local processes. Results do not depend on their number.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether a terminal shows a progress bar. By default it does after two seconds.
        deterministic: If false, models that can do so sample their actions.

    Returns:
        A `Report`, which prints as a table.

    Raises:
        InputError: If it is not certain what a model should see.
    """
    check_choice("reference", reference, policies)
    problem, protocol = load_instance(instance), protocol or Protocol()
    runner = Runner(workers, scheduler, progress)
    acting = [policy_on(problem, name, model) for name, model in policies.items()]
    seeds = episode_seeds(Purpose.EVALUATION, protocol.seed, protocol.episodes)
    chunks = [seeds[i : i + _CHUNK] for i in range(0, len(seeds), _CHUNK)]
    first = as_policy(warm_up, Setting(problem)) if protocol.warm_up_days else None
    tasks = [
        (problem, policy, first, protocol, chunk, deterministic)
        for policy in acting
        for chunk in chunks
    ]
    results = iter(runner.map(_task, tasks, "evaluating"))
    by_name, fairness = {}, {}
    for name in policies:
        outcomes, counts = zip(*(next(results) for _ in chunks), strict=True)
        by_name[name] = merged(outcomes)
        fairness[name] = fairness_of(problem, np.sum(counts, axis=0))
    scores = {
        name: score(problem, outcome, by_name[reference], protocol.days, fairness[name])
        for name, outcome in by_name.items()
    }
    label = label_of(instance)
    return Report(
        instance=label,
        digest=problem.digest,
        reference=reference,
        protocol=protocol,
        policies=scores,
        deterministic=deterministic,
    )
