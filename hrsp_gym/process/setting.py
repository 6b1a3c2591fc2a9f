"""Which process an environment runs."""

from typing import Any, NamedTuple

from ..errors import InputError
from ..instances import Instance, load_instance


class Setting(NamedTuple):
    """What a policy must know about its environment."""

    instance: Instance
    diversion: str = "optimal"
    sequential: bool = False
    masks: str | None = None
    # For HRSPCompact-v0, the longest wait-time target that its spaces have room for.
    compact: int = 0
    # For an environment that was made with another observation than the plain one, its `View`.
    view: Any = None


def setting_of(env: Any) -> Setting:
    """From an environment (single, vector or stable-baselines3's), an instance, name or path."""
    if isinstance(env, Setting):
        return env
    if not hasattr(env, "unwrapped"):
        return Setting(load_instance(env))
    inner = env.unwrapped
    if hasattr(inner, "instance"):
        return Setting(*(getattr(inner, name) for name in Setting._fields))
    if hasattr(inner, "get_attr") and _has_attr(inner, "instance"):
        return Setting(*(inner.get_attr(name)[0] for name in Setting._fields))
    raise InputError(f"{env} is not an hrsp-gym environment")


def _has_attr(vector: Any, name: str) -> bool:
    """Asking a worker process for an attribute that it lacks would end it."""
    if hasattr(vector, "has_attr"):
        return bool(vector.has_attr(name))
    return all(vector.call("has_wrapper_attr", name))
