"""The paper's protocol in one line."""

from collections.abc import Mapping
from typing import Any

from hrsp_gym.adapters.context import instance_and_models
from hrsp_gym.adapters.kinds import name_of
from hrsp_gym.adapters.nurses import is_pettingzoo
from hrsp_gym.errors import InputError
from hrsp_gym.evaluation import Protocol, Report, compare
from hrsp_gym.instances import InstanceLike, load_instance

from .names import NAME_TYPES, make_policies, make_policy


def by_name(policies: Any) -> dict[str, Any]:
    """From a policy, a list, or a dict by name."""
    if isinstance(policies, Mapping):
        return dict(policies)
    listed = policies if isinstance(policies, list | tuple) else [policies]
    named = {str(p) if isinstance(p, NAME_TYPES) else name_of(p): p for p in listed}
    if len(named) < len(listed):
        raise InputError("two policies have the same name; pass a dict with a name for each")
    return named


def instance_and_policies(instance: Any, policies: Any) -> tuple[InstanceLike, dict[str, Any]]:
    """The instance, by its name if it has one, and the policies by name."""
    if is_pettingzoo(instance) and isinstance(policies, Mapping) and "nurse_0" in policies:
        policies = {"nurses": policies}
    return instance_and_models(instance, by_name(policies))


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
        days: Scored days in each episode.
        seed: Picks the patients, and seeds whatever the policies draw.
        workers: Local processes. Results do not depend on their number.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether a terminal shows a progress bar. By default it does after two seconds.
        deterministic: If false, models that can do so sample their actions.

    Returns:
        A `Report`, which prints as a table.

    Raises:
        InputError: If it is not certain what a model should see, or on which instance; or
            if a wrapper of the environment changes the problem.

    Examples:
        >>> report = evaluate("accept-all", "base", episodes=5)
        >>> report.policies["accept-all"].saving_high < 0
        True
    """
    protocol = Protocol(episodes=episodes, warm_up_days=warm_up_days, days=days, seed=seed)
    instance, named = instance_and_policies(instance, policies)
    problem = load_instance(instance)
    named.setdefault(reference, reference)
    return compare(
        instance,
        make_policies(named, problem),
        reference=reference,
        warm_up=make_policy("myopic", problem),
        protocol=protocol,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        deterministic=deterministic,
    )
