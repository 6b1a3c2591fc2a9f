"""HRSPTeam-v0, a preset of HRSP-v0."""

from typing import Any

from ..instances import InstanceLike
from . import EPISODE_DAYS
from .autoreset import AutoresetMode
from .day import HRSPEnv
from .vector import HRSPVectorEnv


class HRSPTeamEnv(HRSPEnv):
    """`HRSPTeam-v0`: `HRSP-v0` with the default instance "team".

    Its `x` has an axis of nurses even if the instance lists none.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        render_mode: As in `HRSP-v0`.
        masks: As in `HRSP-v0`.
        **options: As in `HRSP-v0`.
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
        num_envs: The number of environments.
        instance: A name, the path of a TOML file, or an `Instance`.
        max_episode_steps: As in `gym.make_vec("HRSP-v0")`.
        autoreset_mode: As in `gym.make_vec("HRSP-v0")`.
        copy: As in `gym.make_vec("HRSP-v0")`.
        threads: As in `gym.make_vec("HRSP-v0")`.
        render_mode: As in `gym.make_vec("HRSP-v0")`.
        masks: As in `gym.make_vec("HRSP-v0")`.
        group_size: As in `gym.make_vec("HRSP-v0")`.
        **options: As in `gym.make_vec("HRSP-v0")`.
    """

    _team = True

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = "team",
        max_episode_steps: int = EPISODE_DAYS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        copy: bool = True,
        threads: int | None = None,
        render_mode: None = None,
        masks: str | None = None,
        group_size: int = 1,
        **options: Any,
    ) -> None:
        others = max_episode_steps, autoreset_mode, copy, threads, render_mode, masks, group_size
        super().__init__(num_envs, instance, "optimal", *others, **options)
