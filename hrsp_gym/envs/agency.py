"""What the one-nurse environments share: set-up, reset, masks and pictures."""

from typing import Any

import gymnasium as gym
import numpy as np

from .. import spaces
from ..arrays import Array, Observation
from ..errors import check_choice, check_options
from ..instances import Instance, InstanceLike, load_instance
from ..simulator import Simulator, episode_key
from ..state import Day, checked_state

RENDER_MODES = ["rgb_array", "human", "ansi"]


class AgencyEnv(gym.Env[Observation, Any]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    sequential = False

    def __init__(self, instance: InstanceLike, diversion: str, render_mode: str | None) -> None:
        if render_mode is not None:
            check_choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode, self.diversion = render_mode, diversion
        self._viewer: Any = None
        self._use(load_instance(instance))

    def _use(self, instance: Instance) -> None:
        self._simulator = Simulator(instance, 1, self.diversion, self.sequential, logged=True)
        self.instance, sizes = instance, self._simulator.sizes
        self.observation_space = spaces.observation_space(instance)
        self.action_space = (
            gym.spaces.Discrete(sizes[0]) if self.sequential else gym.spaces.MultiDiscrete(sizes)
        )
        # The referrals, action and cost parts of the last finished day.
        self._finished: tuple[Array, Array, Array] | None = None
        self._started = False

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start with no patients, or in `options["state"]`; `options["instance"]` switches."""
        options = options or {}
        check_options(options, ("state", "instance"), "reset option")
        instance = load_instance(options.get("instance", self.instance))
        state = checked_state(instance, options["state"]) if "state" in options else None
        if instance != self.instance:
            self._use(instance)
        super().reset(seed=seed)
        self._simulator.reset(0, episode_key(self.np_random), state)
        self._finished, self._started = None, True
        self._morning()
        return spaces.one_of(self._simulator.observe(), 0), {}

    def _morning(self) -> None:
        if self.render_mode == "human":
            self.render()

    def _check_started(self) -> None:
        if not self._started:
            raise gym.error.ResetNeeded("call reset() before step()")

    def action_masks(self) -> Array:
        """The legal values of each factor of the action, as sb3-contrib takes them."""
        return np.asarray(self._simulator.masks()[0])

    @property
    def last_day(self) -> Day | None:
        """The last finished day in full; None right after a reset."""
        return self._simulator.last_day(*self._finished) if self._finished else None

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        from ..rendering.viewer import Scene, Viewer

        self._viewer = self._viewer or Viewer(self.render_mode, self.metadata["render_fps"])
        simulator = self._simulator
        x = simulator.observe()["x"][0]
        return self._viewer.show([Scene(self.instance, int(simulator.days[0]), self.last_day, x)])

    def close(self) -> None:
        if self._viewer:
            self._viewer.close()
        self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_viewer": None}
