"""The paper's protocol in one line."""

from collections.abc import Mapping
from typing import Any

from ..errors import InputError, check_choice
from ..evaluation import Protocol, Report, compare
from ..instances import Instance
from ..policy import Setting, setting_of
from .registry import POLICY_NAMES, make_policy


def named_policies(policies: Any) -> dict[str, Any]:
    """From a policy, a baseline's name, a list of those, or a dict by name."""
    if isinstance(policies, Mapping):
        named = dict(policies)
    else:
        listed = policies if isinstance(policies, list | tuple) else [policies]
        named = {p if isinstance(p, str) else type(p).__name__: p for p in listed}
        if len(named) < len(listed):
            raise InputError("two policies have the same name; pass a dict with a name for each")
    for policy in named.values():
        if isinstance(policy, str):
            check_choice("policy", policy, POLICY_NAMES)
    return named


def built(policies: Mapping[str, Any], instance: Instance) -> dict[str, Any]:
    """With each baseline's name replaced by the policy."""

    def build(name: str) -> Any:
        return make_policy(
            name, Setting(instance, "agent" if name == "myopic-paper" else "optimal")
        )

    return {name: build(p) if isinstance(p, str) else p for name, p in policies.items()}


def evaluate(
    policies: Any,
    instance: Any = "base",
    *,
    reference: str = "alp",
    episodes: int = 25,
    warm_up_days: int = 20,
    days: int = 365,
    seed: int = 0,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
) -> Report:
    """Score policies against `reference` after a warm-up under Myopic.

    `policies` is any object with `predict`, a baseline's name, or a list or dict of those.
    `instance` may also be an environment. A baseline named as `reference` is added if absent.
    """
    protocol = Protocol(episodes=episodes, warm_up_days=warm_up_days, days=days, seed=seed)
    problem, named = setting_of(instance).instance, named_policies(policies)
    check_choice("reference", reference, [*named, *POLICY_NAMES])
    named.setdefault(reference, reference)
    return compare(
        problem if hasattr(instance, "unwrapped") else instance,
        built(named, problem),
        reference=reference,
        warm_up=make_policy("myopic", problem),
        protocol=protocol,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
