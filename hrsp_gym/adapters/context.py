"""What a call such as `evaluate(models, env)` means, where it leaves things unsaid."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..errors import InputError, doubt
from ..instances import Instance, InstanceLike, instance_names, load_instance
from ..policy import Policy
from ..process.setting import setting_of
from .adapt import adapt
from .changed_problem import check_rewards_are_kept, check_wrappers_are_played
from .evidence import doubt_bare_network, own_stack, spaces_instance
from .kinds import is_sb3_model, owner_of
from .nurses import check_unwrapped, is_pettingzoo
from .policy import AdaptedPolicy, stack_of
from .stack import Stack, read_stack, wrapper_classes
from .variant_players import Wrap, variant_of


def own_instance(models: Mapping[str, Any]) -> Instance | None:
    """The one instance that these were made for, if any of them knows."""
    known: dict[Instance, str] = {}
    for name, model in models.items():
        stack = own_stack(model)
        if (stack and stack.varied) or (
            isinstance(model, AdaptedPolicy) and not model.instance_known
        ):
            raise InputError(f"{name} trains on several instances; name the one to score it on")
        if stack or isinstance(model, Policy):
            known[stack.setting.instance if stack else model.instance] = name
        elif instance := spaces_instance(model):
            known[instance] = name
            if is_sb3_model(model):
                doubt(
                    f"{name} has no environment, and knows only the instance that it was first "
                    "made for, which after set_env is not the one of its training",
                    "Name the instance.",
                )
    if len(known) > 1:
        raise InputError(
            f"{' and '.join(known.values())} were made for different instances; "
            "name the one to score them on"
        )
    for name, model in models.items():
        if is_sb3_model(model) and not known:
            doubt(f"{name} does not know its instance, so it would play base", "Name the instance.")
    return next(iter(known), None)


def adapted_to(env: Any, name: str, model: Any) -> Any:
    """A model that has no environment of its own is taken to be for `env`, wrappers included."""
    if isinstance(model, str | os.PathLike | Policy) or own_stack(model):
        return model
    if is_pettingzoo(env) or is_sb3_model(model) or not hasattr(model, "predict"):
        if not isinstance(model, Mapping) and not is_pettingzoo(env):
            doubt_bare_network(model, read_stack(env))
        return adapt(model, env)
    # Any other object with `predict` gets the plain observation, unless it names other spaces.
    stack = _readable_stack(env)
    if stack:
        if not (stack.unknown or stack.view or stack.setting.sequential or stack.setting.masks):
            return model
        if getattr(model, "observation_space", None) == stack.observation_space:
            return adapt(model, env)
    doubt(
        f"{name} would get the plain daily observation, and this environment shows another",
        "If it was made for this environment, pass wrappers.adapt(model, env), and otherwise the "
        "instance in place of the environment.",
    )
    return model


def _readable_stack(env: Any) -> Stack | None:
    with suppress(InputError):
        return read_stack(env)
    return None


def instance_and_models(
    instance: Any, named: dict[str, Any], wrap: Wrap | None = None
) -> tuple[InstanceLike, dict[str, Any]]:
    """The instance, by its name if it has one, and the models as they are meant."""
    named = {name: owner_of(model) for name, model in named.items()}
    env = instance if hasattr(instance, "unwrapped") else None
    if instance is not None and env is None:
        return instance, named
    if env is None:
        problem = own_instance(named) or load_instance("base")
    else:
        problem = setting_of(env).instance
        stack = _readable_stack(env)
        if stack and stack.varied:
            doubt(
                "this environment has several instances, and the latest would be scored on",
                "Name the instance.",
            )
        named = {name: adapted_to(env, name, model) for name, model in named.items()}
    if is_pettingzoo(env):
        check_unwrapped(env)
    else:
        _check_problem_is_plain(problem, named, env, wrap)
    known = (name for name in instance_names() if load_instance(name) == problem)
    return next(known, problem), named


def _check_problem_is_plain(
    problem: Instance, models: Mapping[str, Any], env: Any, wrap: Wrap | None
) -> None:
    """Refuse wrappers that change the problem, in `env` or else in the models' environments."""
    variant = variant_of(wrap, problem, models, env).wrappers() if wrap else []
    stacks = [stack for stack in map(stack_of, models.values()) if stack]
    if env is not None:
        kinds = wrapper_classes(env)
        played_through = [name for stack in stacks for name in stack.kinds]
        check_wrappers_are_played(kinds, played_through, variant)
        stacks = [stack for stack in stacks if set(stack.classes) <= set(kinds)]
    for stack in stacks:
        check_rewards_are_kept(stack, variant)
