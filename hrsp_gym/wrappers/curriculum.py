"""A curriculum around a single environment."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError
from ..instances.curriculum import Curriculum, check_stage
from ..observations.room import draw_fitting, make_room
from .views import Env


class CurriculumWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Draws an instance from the current stage at each reset.

    Args:
        env: An environment that was made with `observation="cells"`, or that is inside
            `CompactFeatures`, `OccupiedCells` or `PadSpaces`. Its spaces are widened to fit the
            curriculum, apart from any limit that you have set. For that, put other wrappers that
            change observations outside this one.
        curriculum: The stages.

    Attributes:
        stage: The current one, counted from 0.
    """

    def __init__(self, env: Env, curriculum: Curriculum) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, curriculum=curriculum)
        gym.Wrapper.__init__(self, env)
        view = env.get_wrapper_attr("view") if env.has_wrapper_attr("view") else None
        if not view:
            raise InputError(
                'a curriculum needs fixed spaces: make the environment with observation="cells", '
                "or use gym.make_vec(..., curriculum=), which pads any observation"
            )
        if env.observation_space is view.observation_space:
            make_room(view, curriculum)
            env.get_wrapper_attr("use_view")(view)
        self.curriculum = curriculum
        self.stage = 0
        self._rng = np.random.default_rng()

    def set_stage(self, stage: int) -> None:
        """Move to a stage at the next reset. `VecEnv.env_method` reaches this in worker processes.

        Args:
            stage: The number of the stage, counted from 0.
        """
        check_stage(self.curriculum, stage)
        self.stage = stage

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self._rng = np.random.default_rng([seed, 1])
        view = self.env.get_wrapper_attr("view")
        instance = draw_fitting(view, self.curriculum, self.stage, self._rng)
        return self.env.reset(seed=seed, options={"instance": instance, **(options or {})})
