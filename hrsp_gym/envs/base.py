"""What all single environments share: the episode's clock, masks and pictures."""

from abc import abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np

from ..arrays import Array, Observation
from ..errors import check_choice
from ..rendering.scene import Scene
from ..spaces import MASK, one_of
from ..state import COST_PARTS

RENDER_MODES = ["rgb_array", "human", "ansi"]


class BaseEnv(gym.Env[Any, Any]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    diversion = "optimal"
    sequential = False
    masks: str | None = None
    _simulator: Any

    def __init__(self, render_mode: str | None, masks: str | None) -> None:
        self.masks = masks
        if render_mode is not None:
            check_choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode, self._started, self._first_day = render_mode, False, 0
        self._viewer: Any = None

    def _begin_episode(self) -> None:
        self._started, self._first_day = True, int(self._simulator.days[0])
        self._morning()

    def _with_mask(
        self, observation: Observation, info: dict[str, Any]
    ) -> tuple[Observation, dict[str, Any]]:
        if self.masks:
            (info if self.masks == "info" else observation)[MASK] = self.action_masks().astype(
                np.int8
            )
        return observation, info

    def _present(self, info: dict[str, Any] | None = None) -> tuple[Observation, dict[str, Any]]:
        """The current observation. The default `info` is that of a step that cost nothing."""
        if info is None:
            info = dict.fromkeys(COST_PARTS, 0.0) | ({"discount": 1.0} if self.sequential else {})
        return self._with_mask(one_of(self._simulator.observe(), 0), info)

    @property
    def _days_elapsed(self) -> int:
        return int(self._simulator.days[0]) - self._first_day

    def _morning(self) -> None:
        if self.render_mode == "human":
            self.render()

    def _check_started(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")

    def action_masks(self) -> Array:
        """The legal values of each factor of the action, as sb3-contrib takes them."""
        return np.asarray(self._simulator.masks()[0])

    @abstractmethod
    def _scenes(self) -> list[Scene]: ...

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self.render_mode == "ansi":
            from ..rendering.text import describe

            return "\n".join(map(describe, self._scenes()))
        from ..rendering.picture import Window, picture

        frame = picture(self._scenes())
        if self.render_mode == "rgb_array":
            return frame
        self._viewer = self._viewer or Window(self.metadata["render_fps"])
        return self._viewer.show(frame)

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
        self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None}
