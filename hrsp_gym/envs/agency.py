"""What the two one-nurse environments share: set-up, reset and the record of the last day."""

from typing import Any

import gymnasium as gym

from ..errors import check_options
from ..instances import Instance, InstanceLike, load_instance
from ..process import spaces
from ..process.simulator import Simulator, episode_key
from ..process.state import Day, checked_state
from ..rendering.scene import Scene
from ..support.arrays import Array, Observation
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
        self.simulator: Simulator = Simulator(
            instance, 1, self.diversion, self.sequential, logged=True
        )
        warn_if_crowded(instance)
        self.instance, sizes = instance, self.simulator.sizes
        self.action_space = (
            gym.spaces.Discrete(sizes[0]) if self.sequential else gym.spaces.MultiDiscrete(sizes)
        )
        plain = spaces.observation_space(instance)
        self.observation_space = spaces.with_mask(plain, self.action_space, self.masks)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start an episode with no patients, and one day's referrals.

        Args:
            seed: Fixes all arrivals, and how many visits each patient will need.
            options: "state" starts from a `State` or an observation instead. "instance" switches
                to another instance and its spaces.

        Returns:
            The observation, and an `info` of zeros.
        """
        options = options or {}
        check_options(options, ("state", "instance"), "reset option")
        instance = load_instance(options.get("instance", self.instance))
        state = checked_state(instance, options["state"]) if "state" in options else None
        if instance != self.instance:
            self._use(instance)
        super().reset(seed=seed)
        self.simulator.reset(0, episode_key(self.np_random), state)
        self.begin_episode()
        return self.present()

    def begin_episode(self) -> None:
        self._finished = None
        super().begin_episode()

    @property
    def last_day(self) -> Day | None:
        """The last finished day in full; None right after a reset."""
        return self.simulator.last_day(*self._finished) if self._finished else None

    def scenes(self) -> list[Scene]:
        return [
            Scene(self.instance, self.days_elapsed, self.last_day, self.simulator.observe()["x"][0])
        ]
