"""An environment of any id, on an instance that is already settled."""

from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from ..errors import InputError
from ..instances import Instance, load_instance
from . import SIZES


def options_for(
    instance: Instance, id: str, options: dict[str, Any], owner: str
) -> tuple[EnvSpec, dict[str, Any]]:
    """The arguments of `gym.make`. `owner` names what has settled the instance."""
    spec = gym.spec(id.removeprefix("hrsp_gym:"))
    if not str(spec.entry_point).startswith("hrsp_gym."):
        raise InputError(f"{id} is not an hrsp-gym environment")
    if load_instance(options.get("instance") or SIZES.get(spec.id, instance)) != instance:
        raise InputError(f"this {id} is on another instance than its {owner}")
    return spec, options | {"instance": instance}
