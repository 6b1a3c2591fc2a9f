"""An environment of any id, on an instance that is already settled."""

from typing import Any

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from ..errors import InputError
from ..instances import Instance, load_instance


def options_for(
    instance: Instance, id: str, options: dict[str, Any], owner: str
) -> tuple[EnvSpec, dict[str, Any]]:
    """The arguments of `gym.make`. `owner` names what has settled the instance."""
    spec = gym.spec(id.removeprefix("hrsp_gym:"))
    if not str(spec.entry_point).startswith("hrsp_gym."):
        raise InputError(f"{id} is not an hrsp-gym environment")
    # The ids of a size name their instance. The others have only a default.
    named = None if spec.id == "HRSP-v0" else spec.kwargs.get("instance")
    if load_instance(options.get("instance", named) or instance) != instance:
        raise InputError(f"this {id} is on another instance than its {owner}")
    return spec, options | {"instance": instance}
