"""HRSPTeam-v0, a preset of HRSP-v0."""

from typing import Any

from ..instances import InstanceLike
from .day import HRSPEnv
from .vector import HRSPVectorEnv


class HRSPTeamEnv(HRSPEnv):
    """`HRSPTeam-v0`: `HRSP-v0` with the default instance "team".

    Its `x` has an axis of nurses even if the instance lists none.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        render_mode: As in `HRSP-v0`.
        masks: Likewise.
        **options: Likewise.
    """

    _team = True

    def __init__(
        self,
        instance: InstanceLike = "team",
        render_mode: str | None = None,
        masks: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(instance, render_mode=render_mode, masks=masks, **options)


class HRSPTeamVectorEnv(HRSPVectorEnv):
    """What `gym.make_vec("HRSPTeam-v0", n)` gives.

    Args:
        num_envs: How many.
        instance: A name, the path of a TOML file, or an `Instance`.
        *arguments: Those of `gym.make_vec("HRSP-v0")` that follow `diversion`.
        **options: The same by name.
    """

    _team = True

    def __init__(
        self, num_envs: int = 1, instance: InstanceLike = "team", *arguments: Any, **options: Any
    ) -> None:
        super().__init__(num_envs, instance, "optimal", *arguments, **options)
