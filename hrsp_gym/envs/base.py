"""What all single environments share: the episode's clock, masks and pictures."""

import inspect
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import check_choice
from ..instances import Instance
from ..process.spaces import MASK, one_of
from ..process.state import COST_PARTS
from ..rendering.scene import Scene
from ..rendering.text import describe
from ..support.arrays import Array, Observation
from ..support.meter import Meter

RENDER_MODES = ["rgb_array", "human", "ansi"]


class BaseEnv(gym.Env[Any, Any]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    diversion = "optimal"
    sequential = False
    compact = 0
    view: Any = None
    masks: str | None = None
    instance: Instance
    simulator: Any
    # For an environment that the suite has handed out, what records its use.
    meter: Meter | None = None

    def __init__(self, render_mode: str | None, masks: str | None) -> None:
        self.masks = masks
        if render_mode is not None:
            check_choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode, self._started, self._first_day = render_mode, False, 0
        self._viewer: Any = None

    def begin_episode(self) -> None:
        self._started, self._first_day = True, int(self.simulator.days[0])
        self.morning()

    def _with_mask(
        self, observation: Observation, info: dict[str, Any]
    ) -> tuple[Observation, dict[str, Any]]:
        if self.masks:
            (info if self.masks == "info" else observation)[MASK] = self.action_masks().astype(
                np.int8
            )
        return observation, info

    def present(self, info: dict[str, Any] | None = None) -> tuple[Observation, dict[str, Any]]:
        """The current observation. The default `info` is that of a step that cost nothing."""
        if info is None:
            info = dict.fromkeys(COST_PARTS, 0.0) | ({"discount": 1.0} if self.sequential else {})
        return self._with_mask(one_of(self.simulator.observe(), 0), info)

    def show(self, observation: Observation) -> None:
        """Put the agency into the state of a plain observation, and keep its clock."""
        self.simulator.show(0, observation)
        self.morning()

    def plain_action(self, action: Any) -> Array:
        """An action of this environment as the process takes it."""
        return np.atleast_1d(action).copy()

    def plain_state(self) -> tuple[Instance, Observation]:
        return self.instance, one_of(self.simulator.observe(), 0)

    def show_wrappers(self, reader: Callable[[Any], Any]) -> Any:
        """`reader` of the outermost wrapper, for a worker process that is asked to call this.

        A worker forwards method calls only, and an environment does not know its wrappers. But
        the loop that makes the call holds them.
        """
        outermost: Any = self
        for value in list(inspect.stack(0)[1].frame.f_locals.values()):
            inner = value
            while isinstance(inner, gym.Wrapper) and inner is not outermost:
                inner = inner.env
            outermost = value if inner is outermost else outermost
        return reader(outermost)

    @property
    def days_elapsed(self) -> int:
        return int(self.simulator.days[0]) - self._first_day

    def morning(self) -> None:
        if self.render_mode == "human":
            self.render()

    def _check_started(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")

    def action_masks(self) -> Array:
        """The legal values of each factor of the action, as sb3-contrib takes them."""
        return np.asarray(self.simulator.masks()[0])

    @abstractmethod
    def scene(self) -> Scene: ...

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        if self.render_mode == "ansi":
            return describe(self.scene())
        from ..rendering.picture import Viewer, picture

        frame = picture([self.scene()])
        if self.render_mode == "rgb_array":
            return frame
        self._viewer = self._viewer or Viewer(self.metadata["render_fps"])
        return self._viewer.show(frame)

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
        self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None}
