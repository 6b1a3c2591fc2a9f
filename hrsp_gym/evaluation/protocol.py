"""Paired comparison of policies from common start states."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .. import __version__
from ..adapters.policy import AdaptedPolicy, as_policy, policy_on
from ..adapters.variant_players import Player, Variant, Wrap, player_for, variant_of
from ..errors import InputError, check_choice, doubts_kept_in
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
from .score import Score, all_compared, pooled, score
from .settings import Protocol
from .variants import play_variant

# Episodes in one task. It is fixed, so that results do not depend on the number of workers.
_CHUNK = 25


class Result(NamedTuple):
    """The costs of some episodes, what a `Tally` has counted in them, and the doubts about them."""

    outcome: Outcome
    counts: Array
    by_episode: Array
    doubts: tuple[str, ...] = ()


def joined(results: Sequence[Result]) -> Result:
    outcomes, counts, by_episode, doubts = zip(*results, strict=True)
    distinct = tuple(dict.fromkeys(chain(*doubts)))
    return Result(merged(outcomes), np.sum(counts, axis=0), np.hstack(by_episode), distinct)


class _Task(NamedTuple):
    """Some episodes of one policy. `doubts` are those so far, or None if none are allowed."""

    instance: Instance
    policy: Policy | Player
    warm_up: Policy | None
    protocol: Protocol
    seeds: list[int]
    deterministic: bool
    variant: Variant | None
    doubts: list[str] | None

    def play(self) -> Result:
        days = self.protocol.days
        start = start_states(self.instance, self.seeds, self.warm_up, self.protocol.warm_up_days)
        tally = Tally(self.instance)
        with doubts_kept_in(self.doubts):
            if self.variant and isinstance(self.policy, Player):
                outcome = play_variant(
                    start, self.seeds, self.policy, self.variant, days, self.deterministic, tally
                )
            else:
                _, outcome = play(
                    start, self.policy, days, deterministic=self.deterministic, tally=tally
                )
        return Result(outcome, tally.counts, tally.by_episode, tuple(self.doubts or ()))


def check_names(names: Iterable[Any]) -> None:
    """Refuse names that a report cannot have, before anything is played."""
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"a policy's name must be a string, not {name!r}")


def members_of(policies: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return a label for each training seed of the policies that are given as lists."""
    members = {}
    for name, policy in policies.items():
        if isinstance(policy, list | tuple):
            if not policy:
                raise InputError(f"the list of {name!r} needs a model for each training seed")
            members[name] = [f"{name}, training seed {n}" for n in range(len(policy))]
            if not policies.keys().isdisjoint(members[name]):
                raise InputError(f"a policy has the name of one of the training seeds of {name!r}")
    return members


def one_by_one(policies: Mapping[str, Any]) -> dict[str, Any]:
    """Return the policies with each training seed under its label from `members_of`."""
    members = members_of(policies)
    found: dict[str, Any] = {}
    for name, policy in policies.items():
        found |= zip(members[name], policy, strict=True) if name in members else {name: policy}
    return found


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
    allow_doubts: bool = False,
) -> Report:
    """Score policies on the same patients. `baselines.evaluate` calls this with the usual choices.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        policies: By name. Each is a `Policy`, or any model that `evaluate` takes, or a list of
            those with one for each training seed.
        reference: The name of the one that the others are compared with.
        warm_up: The policy that leads to the start states.
        protocol: By default the paper's.
        workers: As in `evaluate`.
        scheduler: As in `evaluate`.
        progress: As in `evaluate`.
        deterministic: As in `evaluate`.
        wrap: As in `evaluate`.
        allow_doubts: As in `evaluate`.

    Returns:
        A `Report`, which prints as a table.

    Raises:
        InputError: If it is not certain what a model should see.
    """
    check_names(policies)
    check_choice("reference", reference, policies)
    problem = load_instance(instance)
    protocol = protocol or Protocol()
    players = one_by_one(policies)
    variant = variant_of(wrap, problem, players) if wrap else None
    played = results_of(
        problem,
        players,
        warm_up,
        protocol,
        Runner(workers, scheduler, progress),
        deterministic=deterministic,
        variant=variant,
        allow_doubts=allow_doubts,
    )
    members = members_of(policies)
    results = {
        name: [played[seed] for seed in members[name]] if name in members else played[name]
        for name in policies
    }
    label = label_of(instance)
    return report_of(label, problem, results, reference, protocol, deterministic, variant)


def results_of(
    instance: Instance,
    policies: Mapping[str, Any],
    warm_up: Any,
    protocol: Protocol,
    runner: Runner,
    *,
    deterministic: bool = True,
    variant: Variant | None = None,
    purpose: Purpose = Purpose.EVALUATION,
    allow_doubts: bool = False,
) -> dict[str, Result]:
    seeds = episode_seeds(purpose, protocol.seed, protocol.episodes)
    chunks = [seeds[i : i + _CHUNK] for i in range(0, len(seeds), _CHUNK)]
    first = as_policy(warm_up, Setting(instance)) if protocol.warm_up_days else None
    tasks = []
    for name, model in policies.items():
        doubts: list[str] | None = [] if allow_doubts else None
        if isinstance(model, AdaptedPolicy) and model.doubts is not None:
            doubts = list(model.doubts)
        with doubts_kept_in(doubts):
            policy = (
                player_for(name, model, variant) if variant else policy_on(instance, name, model)
            )
        for chunk in chunks:
            task = _Task(instance, policy, first, protocol, chunk, deterministic, variant, doubts)
            tasks.append((task,))
    parts = iter(runner.map(_Task.play, tasks, "evaluating"))
    return {name: joined([next(parts) for _ in chunks]) for name in policies}


def _score_of(instance: Instance, result: Result | list[Result], days: int) -> Score:
    if isinstance(result, list):
        seeds = [_score_of(instance, seed, days) for seed in result]
        return pooled(seeds, fairness_of(instance, joined(result).counts))
    fairness = fairness_of(instance, result.counts)
    return score(instance, result.outcome, days, fairness, result.by_episode)


def report_of(
    label: str,
    instance: Instance,
    results: Mapping[str, Result | list[Result]],
    reference: str,
    protocol: Protocol,
    deterministic: bool,
    variant: Variant | None = None,
) -> Report:
    """A list of results is one policy's training seeds."""
    scores = {name: _score_of(instance, result, protocol.days) for name, result in results.items()}
    wrappers = variant.wrappers() if variant else []
    doubts: list[str] = []
    for result in results.values():
        doubts += joined(result).doubts if isinstance(result, list) else result.doubts
    return Report(
        instance=label,
        digest=instance.digest,
        reference=reference,
        protocol=protocol,
        policies=all_compared(scores, reference),
        deterministic=deterministic,
        variant=", ".join(kind.__name__ for kind in wrappers),
        version=__version__,
        discount=instance.costs.discount,
        doubts=tuple(dict.fromkeys(doubts)),
    )
