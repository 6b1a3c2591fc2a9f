"""HRSPWindows-v0, a preset of HRSP-v0."""

from typing import Any

from ..instances import InstanceLike
from .day import HRSPEnv
from .vector import HRSPVectorEnv


class HRSPWindowsEnv(HRSPEnv):
    """`HRSPWindows-v0`: `HRSP-v0` with the default instance "windows".

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        render_mode: As in `HRSP-v0`.
        masks: As in `HRSP-v0`.
        **options: As in `HRSP-v0`.
    """

    def __init__(
        self,
        instance: InstanceLike = "windows",
        render_mode: str | None = None,
        masks: str | None = None,
        **options: Any,
    ) -> None:
        super().__init__(instance, render_mode=render_mode, masks=masks, **options)


class HRSPWindowsVectorEnv(HRSPVectorEnv):
    """What `gym.make_vec("HRSPWindows-v0", n)` gives.

    Args:
        num_envs: The number of environments.
        instance: A name, the path of a TOML file, or an `Instance`.
        **options: Those of `gym.make_vec("HRSP-v0")`.
    """

    def __init__(
        self, num_envs: int = 1, instance: InstanceLike = "windows", **options: Any
    ) -> None:
        super().__init__(num_envs, instance, **options)
