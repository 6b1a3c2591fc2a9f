"""The paper's protocol in one line."""

from collections.abc import Mapping
from typing import Any

from hrsp_gym.adapters.context import settled
from hrsp_gym.adapters.kinds import name_of
from hrsp_gym.adapters.nurses import is_pettingzoo
from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.evaluation import Protocol, Report, compare
from hrsp_gym.instances import Instance, InstanceLike, load_instance
from hrsp_gym.process.setting import Setting

from .registry import BASELINES, make_policy


def by_name(policies: Any, names: Any = str) -> dict[str, Any]:
    """From a policy, a list, or a dict by name. One of the type `names` is its own name."""
    if isinstance(policies, Mapping):
        return dict(policies)
    listed = policies if isinstance(policies, list | tuple) else [policies]
    named = {str(p) if isinstance(p, names) else name_of(p): p for p in listed}
    if len(named) < len(listed):
        raise InputError("two policies have the same name; pass a dict with a name for each")
    return named


def named_policies(policies: Any) -> dict[str, Any]:
    """The same, where text must be a baseline's name."""
    named = by_name(policies)
    for policy in named.values():
        if isinstance(policy, str):
            check_choice("policy", policy, BASELINES)
    return named


def meant(instance: Any, policies: Any) -> tuple[InstanceLike, dict[str, Any]]:
    """The instance, by its name if it has one, and the policies by name."""
    if is_pettingzoo(instance) and isinstance(policies, Mapping) and "nurse_0" in policies:
        policies = {"nurses": policies}
    return settled(instance, named_policies(policies))


def built(policies: Mapping[str, Any], instance: Instance) -> dict[str, Any]:
    """With each baseline's name replaced by the policy."""

    def build(name: str) -> Any:
        return make_policy(
            name, Setting(instance, "agent" if name == "myopic-paper" else "optimal")
        )

    return {name: build(p) if isinstance(p, str) else p for name, p in policies.items()}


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
        policies: A baseline's name, a `Policy`, a stable-baselines3 model, any object with
            `predict`, a function or a torch module; or a list of those, or a dict by name. A
            stable-baselines3 model acts behind its own wrappers. For others see `wrappers.adapt`.
        instance: A name, a file, an `Instance` or an environment. By default it is the one that the
            policies were made for, or else `base`. With a PettingZoo environment, a policy is one
            nurse's, or a dict of those by agent.
        reference: The name of one of the policies, or of a baseline, which is then added.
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
        InputError: If it is not certain what a model should see, or on which instance.

    Examples:
        >>> report = evaluate("accept-all", "base", episodes=5)
        >>> report.policies["accept-all"].saving_high < 0
        True
    """
    protocol = Protocol(episodes=episodes, warm_up_days=warm_up_days, days=days, seed=seed)
    instance, named = meant(instance, policies)
    problem = load_instance(instance)
    check_choice("reference", reference, [*named, *BASELINES])
    named.setdefault(reference, reference)
    return compare(
        instance,
        built(named, problem),
        reference=reference,
        warm_up=make_policy("myopic", problem),
        protocol=protocol,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        deterministic=deterministic,
    )
