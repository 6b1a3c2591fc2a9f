"""Paired comparison of policies from common start states."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from ..adapters.policy import as_policy, policy_on
from ..adapters.variant_players import Player, Wrap, player_for, variant_wrappers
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
from .report import Report
from .score import score
from .settings import Protocol
from .variants import play_variant

# Episodes in one task. It is fixed, so that results do not depend on the number of workers.
_CHUNK = 25


class Result(NamedTuple):
    """The costs of some episodes, and what a `Tally` has counted in them."""

    outcome: Outcome
    counts: Array
    by_episode: Array


def joined(results: Sequence[Result]) -> Result:
    outcomes, counts, by_episode = zip(*results, strict=True)
    return Result(merged(outcomes), np.sum(counts, axis=0), np.hstack(by_episode))


def _task(
    instance: Instance,
    policy: Policy | Player,
    warm_up: Policy,
    protocol: Protocol,
    seeds: list[int],
    deterministic: bool,
    wrap: Wrap | None,
) -> Result:
    start, tally = start_states(instance, seeds, warm_up, protocol.warm_up_days), Tally(instance)
    if wrap and isinstance(policy, Player):
        outcome = play_variant(start, seeds, policy, wrap, protocol.days, deterministic, tally)
    else:
        outcome = play(start, policy, protocol.days, deterministic=deterministic, tally=tally)[1]
    return Result(outcome, tally.counts, tally.by_episode)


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
    wrap: Wrap | None = None,
) -> Report:
    """Score policies on the same patients. `baselines.evaluate` calls this with the usual choices.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        policies: By name. Each is a `Policy`, or any model that `evaluate` takes.
        reference: The name of the one that the others are compared with.
        warm_up: The policy that leads to the start states.
        protocol: By default the paper's.
        workers: As in `evaluate`.
        scheduler: As in `evaluate`.
        progress: As in `evaluate`.
        deterministic: As in `evaluate`.
        wrap: As in `evaluate`.

    Returns:
        A `Report`, which prints as a table.

    Raises:
        InputError: If it is not certain what a model should see.
    """
    check_choice("reference", reference, policies)
    problem, protocol = load_instance(instance), protocol or Protocol()
    runner = Runner(workers, scheduler, progress)
    results = results_of(problem, policies, warm_up, protocol, runner, deterministic, wrap)
    return report_of(label_of(instance), problem, results, reference, protocol, deterministic, wrap)


def results_of(
    instance: Instance,
    policies: Mapping[str, Any],
    warm_up: Any,
    protocol: Protocol,
    runner: Runner,
    deterministic: bool = True,
    wrap: Wrap | None = None,
    purpose: Purpose = Purpose.EVALUATION,
) -> dict[str, Result]:
    acting = [
        policy_on(instance, name, model)
        if wrap is None
        else player_for(name, model, wrap, instance)
        for name, model in policies.items()
    ]
    seeds = episode_seeds(purpose, protocol.seed, protocol.episodes)
    chunks = [seeds[i : i + _CHUNK] for i in range(0, len(seeds), _CHUNK)]
    first = as_policy(warm_up, Setting(instance)) if protocol.warm_up_days else None
    tasks = [
        (instance, policy, first, protocol, chunk, deterministic, wrap)
        for policy in acting
        for chunk in chunks
    ]
    parts = iter(runner.map(_task, tasks, "evaluating"))
    return {name: joined([next(parts) for _ in chunks]) for name in policies}


def report_of(
    label: str,
    instance: Instance,
    results: Mapping[str, Result],
    reference: str,
    protocol: Protocol,
    deterministic: bool,
    wrap: Wrap | None = None,
) -> Report:
    baseline = results[reference].outcome
    return Report(
        instance=label,
        digest=instance.digest,
        reference=reference,
        protocol=protocol,
        policies={
            name: score(
                instance,
                outcome,
                baseline,
                protocol.days,
                fairness_of(instance, counts),
                by_episode,
            )
            for name, (outcome, counts, by_episode) in results.items()
        },
        deterministic=deterministic,
        variant=", ".join(k.__name__ for k in variant_wrappers(wrap, instance)) if wrap else "",
        version=__version__,
        discount=instance.costs.discount,
    )
