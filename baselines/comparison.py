"""The paper's protocol in one line."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from hrsp_gym.adapters.context import instance_and_models
from hrsp_gym.adapters.kinds import name_of
from hrsp_gym.adapters.nurses import is_pettingzoo
from hrsp_gym.adapters.variant_players import Variant, Wrap, variant_of
from hrsp_gym.errors import InputError, RoutingLimitError, doubts_kept_in
from hrsp_gym.evaluation import Protocol, Report, compare
from hrsp_gym.evaluation.protocol import check_names, members_of, one_by_one
from hrsp_gym.instances import Instance, InstanceLike, load_instance
from hrsp_gym.process.setting import setting_of
from hrsp_gym.support.parallel import Runner

from .names import NAME_TYPES, make_policies, make_policy
from .variant_tuning import SETTINGS, tune_on_variant

USUAL = "alp"
STRONGEST = "alp-load"


def by_name(policies: Any) -> dict[str, Any]:
    """From a policy, a list, or a dict by name."""
    if isinstance(policies, Mapping):
        check_names(policies)
        return dict(policies)
    listed = policies if isinstance(policies, list | tuple) else [policies]
    named = {str(p) if isinstance(p, NAME_TYPES) else name_of(p): p for p in listed}
    if len(named) < len(listed):
        raise InputError("two policies have the same name; pass a dict with a name for each")
    return named


def instance_and_policies(
    instance: Any, policies: Any, wrap: Wrap | None = None
) -> tuple[InstanceLike, dict[str, Any]]:
    """The instance, by its name if it has one, and the policies by name."""
    if is_pettingzoo(instance) and isinstance(policies, Mapping) and "nurse_0" in policies:
        policies = {"nurses": policies}
    return instance_and_models(instance, by_name(policies), wrap)


def is_tuned(wrap: Wrap | None, tune: bool | None) -> bool:
    """Return whether baselines are tuned on the variant, which by default they are."""
    if tune and wrap is None:
        raise InputError("tuning is for a variant, so give wrap too; the plain problem needs none")
    return wrap is not None and tune is not False


def with_reference(named: Mapping[str, Any], reference: str | None) -> tuple[dict[str, Any], str]:
    """Return the policies with the baselines that a report needs, and the reference's name.

    The paper's policy is the usual reference, but it is far from the strongest baseline.
    """
    policies = dict(named)
    policies.setdefault(reference or USUAL, reference or USUAL)
    has_strongest = any(isinstance(name, str) and name == STRONGEST for name in named.values())
    if reference is None and not has_strongest:
        policies.setdefault(STRONGEST, STRONGEST)
    return policies, reference or USUAL


def baselines_for(
    named: Mapping[str, Any],
    instance: Instance,
    tune_on: Variant | None,
    protocol: Protocol,
    runner: Runner,
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the policies with each name made, and the settings of those tuned on the variant."""
    made = make_policies(named, instance)
    tuned = {}
    for label, name in named.items():
        if tune_on and isinstance(name, str) and name in SETTINGS:
            made[label], tuned[label] = tune_on_variant(
                name, made[label], tune_on, protocol, runner
            )
    return made, tuned


def _by_policy(made: Mapping[str, Any], members: Mapping[str, list[str]]) -> dict[str, Any]:
    """Undo `one_by_one`, and keep the order."""
    owners = {label: name for name, labels in members.items() for label in labels}
    names = dict.fromkeys(owners.get(label, label) for label in made)
    return {
        name: [made[label] for label in members[name]] if name in members else made[name]
        for name in names
    }


def _check_exact(report: Report) -> None:
    for name, score in report.policies.items():
        if score.inexact_days:
            raise RoutingLimitError(
                f"{score.inexact_days} days of {name} passed the limits of exact routing, and the "
                "environment has strict_routing"
            )


def evaluate(
    policies: Any,
    instance: Any = None,
    *,
    reference: str | None = None,
    episodes: int = 25,
    warm_up_days: int = 20,
    days: int = 365,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
    deterministic: bool = True,
    wrap: Wrap | None = None,
    tune: bool | None = None,
    allow_doubts: bool = False,
) -> Report:
    """Score policies against `reference` on the same patients, after a warm-up under Myopic.

    Args:
        policies: A name that `make_policy` takes, a `Policy`, a stable-baselines3 model, any object
            with `predict`, a function or a torch module; or a list of those, or a dict by name. A
            stable-baselines3 model acts behind its own wrappers. For others, use a `Scorer`. In
            the dict, a list is one policy's training seeds. They get one row, with their mean, and
            an interval that includes their spread.
        instance: A name, a file, an `Instance` or an environment. By default it is the one that the
            policies were made for, or else `base`. With a PettingZoo environment, a policy is one
            nurse's, or a dict of those by agent.
        reference: The name of one of the policies, or one for `make_policy`, which is added.
            By default it is the paper's "alp", and the stronger "alp-load" gets a row too.
        episodes: The number of start states.
        warm_up_days: Days under Myopic that lead to each start state; 0 starts empty.
        days: Scored days in each episode. Short ones favour a policy that accepts too many.
        seed: Picks the patients, and seeds whatever the policies draw.
        workers: Local processes. Results do not depend on their number.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether a terminal shows a progress bar. By default it does after two seconds.
        deterministic: If false, models that can do so sample their actions.
        wrap: A function that wraps `HRSP-v0` into a variant of the problem. Every policy plays a
            fresh `wrap(env)` in each episode, and its cost is minus the reward. A model that was
            trained on the variant, or that has no environment, sees the variant's observations.
            Baselines and other `Policy` objects keep the plain one.
        tune: False leaves "alp", "alp-load", "alp-pooled" and "sb" as they are for the plain
            problem. By default their scalar settings are first tuned on the variant.
        allow_doubts: Whether to go on where it is not certain that a model acts as in its training,
            or where a policy was made for another instance. The report then records each cause.

    Returns:
        A `Report`, which prints as a table.

    Raises:
        InputError: If it is not certain what a model should see, or on which instance; or
            if a wrapper of the environment changes the problem and is not part of `wrap`.

    Examples:
        >>> report = evaluate("accept-all", "base", episodes=5)
        >>> report.policies["accept-all"].saving_high < 0
        True
    """
    protocol = Protocol(episodes=episodes, warm_up_days=warm_up_days, days=days, seed=seed)
    tunes = is_tuned(wrap, tune)
    env = instance if hasattr(instance, "unwrapped") else None
    doubts: list[str] = []
    with doubts_kept_in(doubts if allow_doubts else None):
        given = policies if isinstance(policies, Mapping) else {}
        instance, named = instance_and_policies(instance, one_by_one(given) or policies, wrap)
        problem = load_instance(instance)
        variant = variant_of(wrap, problem, named, env) if wrap else None
    members = members_of(given)
    if reference not in members:
        named, reference = with_reference(named, reference)
    runner = Runner(workers, scheduler, progress)
    made, tuned = baselines_for(named, problem, variant if tunes else None, protocol, runner)
    report = compare(
        instance,
        _by_policy(made, members),
        reference=reference,
        warm_up=make_policy("myopic", problem),
        protocol=protocol,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        deterministic=deterministic,
        wrap=variant,
        allow_doubts=allow_doubts,
    )
    if env is not None and setting_of(env).strict_routing:
        _check_exact(report)
    all_doubts = tuple(dict.fromkeys([*doubts, *report.doubts]))
    return dataclasses.replace(report, tuned=tuned, doubts=all_doubts)
