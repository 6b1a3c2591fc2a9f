"""Paired comparison of policies from common start states."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import check_choice
from ..instances import Instance, InstanceLike, load_instance
from ..instances.io import label_of
from ..parallel import Runner
from ..seeds import Purpose, episode_seeds
from .episodes import Outcome, play, start_states
from .report import Report, score
from .settings import Protocol

# Episodes in one task. It is fixed, so that results do not depend on the number of workers.
_CHUNK = 25


def _task(
    instance: Instance, policy: Any, warm_up: Any, protocol: Protocol, seeds: list[int]
) -> Outcome:
    start = start_states(instance, seeds, warm_up, protocol.warm_up_days)
    return play(start, policy, protocol.days)[1]


def _outcomes(
    instance: Instance,
    policies: Sequence[Any],
    warm_up: Any,
    protocol: Protocol,
    purpose: Purpose,
    runner: Runner,
) -> list[Outcome]:
    """Each policy's outcome on the same episodes, drawn from the stream of `purpose`."""
    seeds = episode_seeds(purpose, protocol.seed, protocol.episodes)
    chunks = [seeds[i : i + _CHUNK] for i in range(0, len(seeds), _CHUNK)]
    tasks = [
        (instance, policy, warm_up, protocol, chunk) for policy in policies for chunk in chunks
    ]
    results = runner.map(_task, tasks, "evaluating")
    merged = []
    for first in range(0, len(results), len(chunks)):
        discounted, daily, seconds = zip(*results[first : first + len(chunks)], strict=True)
        merged.append(Outcome(np.hstack(discounted), np.hstack(daily), sum(seconds)))
    return merged


def compare(
    instance: InstanceLike,
    policies: Mapping[str, Any],
    *,
    reference: str,
    warm_up: Any,
    protocol: Protocol | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Report:
    """Score objects with `predict` against the one named `reference`, on the same patients.

    With several `workers` or a Dask `scheduler`, the policies are pickled to those processes.
    """
    check_choice("reference", reference, policies)
    problem, protocol = load_instance(instance), protocol or Protocol()
    runner = Runner(workers, scheduler, progress)
    results = _outcomes(
        problem, list(policies.values()), warm_up, protocol, Purpose.EVALUATION, runner
    )
    by_name = dict(zip(policies, results, strict=True))
    scores = {
        name: score(problem, outcome, by_name[reference], protocol.days)
        for name, outcome in by_name.items()
    }
    label = label_of(instance)
    return Report(
        instance=label,
        digest=problem.digest,
        reference=reference,
        protocol=protocol,
        policies=scores,
    )
