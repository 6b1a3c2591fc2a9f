"""The paper's protocol in one line."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from hrsp_gym.adapters.context import instance_and_models
from hrsp_gym.adapters.kinds import name_of
from hrsp_gym.adapters.nurses import is_pettingzoo
from hrsp_gym.adapters.variant_players import Wrap, variant_wrappers
from hrsp_gym.errors import InputError
from hrsp_gym.evaluation import Protocol, Report, compare
from hrsp_gym.instances import Instance, InstanceLike, load_instance
from hrsp_gym.support.parallel import Runner

from .names import NAME_TYPES, make_policies, make_policy
from .variant_tuning import SETTINGS, tune_on_variant


def by_name(policies: Any) -> dict[str, Any]:
    """From a policy, a list, or a dict by name."""
    if isinstance(policies, Mapping):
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


def check_tuning(wrap: Wrap | None, tune: bool) -> None:
    if tune and wrap is None:
        raise InputError("tuning is for a variant, so give wrap too; the plain problem needs none")


def baselines_for(
    named: Mapping[str, Any],
    instance: Instance,
    wrap: Wrap | None,
    tune: bool,
    protocol: Protocol,
    runner: Runner,
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the policies with each name made, and the settings of those tuned on the variant."""
    # A wrong function is refused before any tuning.
    if wrap is not None:
        variant_wrappers(wrap, instance)
    made, tuned = make_policies(named, instance), {}
    for label, name in named.items():
        if wrap and tune and isinstance(name, str) and name in SETTINGS:
            made[label], tuned[label] = tune_on_variant(name, made[label], wrap, protocol, runner)
    return made, tuned


def evaluate(
    policies: Any,
    instance: Any = None,
    *,
    reference: str = "alp",
    episodes: int = 25,
    warm_up_days: int = 20,
    days: int = 365,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
    deterministic: bool = True,
    wrap: Wrap | None = None,
    tune: bool = False,
) -> Report:
    """Score policies against `reference` on the same patients, after a warm-up under Myopic.

    Args:
        policies: A name that `make_policy` takes, a `Policy`, a stable-baselines3 model, any object
            with `predict`, a function or a torch module; or a list of those, or a dict by name. A
            stable-baselines3 model acts behind its own wrappers. For others, use a `Scorer`.
        instance: A name, a file, an `Instance` or an environment. By default it is the one that the
            policies were made for, or else `base`. With a PettingZoo environment, a policy is one
            nurse's, or a dict of those by agent.
        reference: The name of one of the policies, or one for `make_policy`, which is added.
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
        tune: Whether to tune the scalar settings of "alp", "alp-load", "alp-pooled" and "sb" on the
            variant first, on tuning seeds. Without it they are tuned for the plain problem.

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
    check_tuning(wrap, tune)
    instance, named = instance_and_policies(instance, policies, wrap)
    problem = load_instance(instance)
    named.setdefault(reference, reference)
    runner = Runner(workers, scheduler, progress)
    made, tuned = baselines_for(named, problem, wrap, tune, protocol, runner)
    report = compare(
        instance,
        made,
        reference=reference,
        warm_up=make_policy("myopic", problem),
        protocol=protocol,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        deterministic=deterministic,
        wrap=wrap,
    )
    return dataclasses.replace(report, tuned=tuned)
