"""What a call such as `evaluate(models, env)` means, where it leaves things unsaid."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ..errors import InputError, warn_doubt
from ..instances import Instance, InstanceLike, instance_names, load_instance
from ..policy import Policy
from ..process.setting import setting_of
from .adapt import adapt
from .changed_problem import check_problem_is_plain
from .evidence import doubt_bare_network, own_stack, spaces_instance
from .kinds import is_sb3_model, owner_of
from .nurses import check_unwrapped, is_pettingzoo
from .policy import AdaptedPolicy
from .stack import read_stack
from .variant_players import Wrap, variant_wrappers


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
                warn_doubt(
                    f"{name} has no environment, so it is scored on the instance that it was first "
                    "made for. After set_env that is not the one of its training; name it"
                )
    if len(known) > 1:
        raise InputError(
            f"{' and '.join(known.values())} were made for different instances; "
            "name the one to score them on"
        )
    for name, model in models.items():
        if is_sb3_model(model) and not known:
            warn_doubt(f"{name} does not know its instance, so it is scored on base")
    return next(iter(known), None)


def adapted_to(env: Any, name: str, model: Any) -> Any:
    """A model that has no environment of its own is taken to be for `env`, wrappers included."""
    if isinstance(model, str | os.PathLike | Policy) or own_stack(model):
        return model
    if is_pettingzoo(env) or is_sb3_model(model) or not hasattr(model, "predict"):
        if not isinstance(model, Mapping) and not is_pettingzoo(env):
            doubt_bare_network(model, read_stack(env))
        return adapt(model, env)
    # Any other object with `predict` has always had the plain observation here.
    try:
        stack = read_stack(env)
        if not (stack.unknown or stack.view or stack.setting.sequential or stack.setting.masks):
            return model
        if getattr(model, "observation_space", None) == stack.observation_space:
            return adapt(model, env)
    except InputError:
        pass
    warn_doubt(
        f"{name} gets the plain daily observation. If it was made for this environment's "
        "wrappers, pass wrappers.adapt(model, env)"
    )
    return model


def _wrappers_of(model: Any) -> list[str]:
    """Return the names of the wrappers that a model acts behind."""
    stack = model.stack if isinstance(model, AdaptedPolicy) else own_stack(model)
    return stack.kinds if stack else []


def instance_and_models(
    instance: Any, named: dict[str, Any], wrap: Wrap | None = None
) -> tuple[InstanceLike, dict[str, Any]]:
    """The instance, by its name if it has one, and the models as they are meant."""
    named = {name: owner_of(model) for name, model in named.items()}
    if instance is None:
        problem = own_instance(named) or load_instance("base")
    elif hasattr(instance, "unwrapped"):
        problem = setting_of(instance).instance
        with suppress(InputError):
            if read_stack(instance).varied:
                warn_doubt("this environment has several instances, and the latest is scored on")
        named = {name: adapted_to(instance, name, model) for name, model in named.items()}
        if is_pettingzoo(instance):
            check_unwrapped(instance)
        else:
            behind = [kind for model in named.values() for kind in _wrappers_of(model)]
            check_problem_is_plain(
                instance, behind, variant_wrappers(wrap, problem) if wrap else ()
            )
    else:
        return instance, named
    return next(
        (name for name in instance_names() if load_instance(name) == problem), problem
    ), named
