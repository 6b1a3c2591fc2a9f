"""What the two one-nurse environments share: set-up, reset and the record of the last day."""

from typing import Any

import gymnasium as gym

from .. import spaces
from ..arrays import Array, Observation
from ..errors import check_options
from ..instances import Instance, InstanceLike, load_instance
from ..rendering.scene import Scene
from ..simulator import Simulator, episode_key
from ..state import Day, checked_state
from .base import BaseEnv
from .crowding import warn_if_crowded


class AgencyEnv(BaseEnv):
    def __init__(
        self, instance: InstanceLike, diversion: str, render_mode: str | None, masks: str | None
    ) -> None:
        super().__init__(render_mode, masks)
        self.diversion = diversion
        # The referrals, action and cost parts of the last finished day.
        self._finished: tuple[Array, Array, Array] | None = None
        self._use(load_instance(instance))

    def _use(self, instance: Instance) -> None:
        self._simulator: Simulator = Simulator(
            instance, 1, self.diversion, self.sequential, logged=True
        )
        warn_if_crowded(instance)
        self.instance, sizes = instance, self._simulator.sizes
        self.action_space = (
            gym.spaces.Discrete(sizes[0]) if self.sequential else gym.spaces.MultiDiscrete(sizes)
        )
        plain = spaces.observation_space(instance)
        self.observation_space = spaces.with_mask(plain, self.action_space, self.masks)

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
        self._begin_episode()
        return self._present()

    def _begin_episode(self) -> None:
        self._finished = None
        super()._begin_episode()

    @property
    def last_day(self) -> Day | None:
        """The last finished day in full; None right after a reset."""
        return self._simulator.last_day(*self._finished) if self._finished else None

    def _scenes(self) -> list[Scene]:
        return [
            Scene(
                self.instance, self._days_elapsed, self.last_day, self._simulator.observe()["x"][0]
            )
        ]
