"""What daily and sequential environments share: set-up, reset and the last day's record."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import check_options
from ..features.views import View
from ..instances import Instance, InstanceLike, load_instance
from ..process import spaces
from ..process.parts import PartsOption, cost_parts
from ..process.simulator import Simulator, episode_key
from ..process.state import COST_PARTS, Day, checked_state
from ..process.territories import Territory, own_x, territories
from ..rendering.scene import Scene
from ..support.arrays import Array, Observation
from .base import BaseEnv
from .crowding import warn_if_crowded


class AgencyEnv(BaseEnv, PartsOption):
    # Whether `x` has an axis for nurses even if the instance lists none.
    _team = False
    # Whether a reset has moved it to another instance.
    has_switched = False
    _strict = False

    def __init__(
        self,
        instance: InstanceLike,
        diversion: str,
        render_mode: str | None,
        masks: str | None,
        strict: bool,
    ) -> None:
        super().__init__(render_mode, masks)
        self.diversion, self._strict = diversion, strict
        # The referrals, action and cost parts of the last finished day.
        self._finished: tuple[Array, Array, list[float]] | None = None
        self._use(load_instance(instance))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Earlier releases kept one cost part less: their days had no routing gap."""
        vars(self).update(state)
        if self._finished:
            referrals, action, costs = self._finished
            self._finished = referrals, action, [*costs, 0.0][: len(COST_PARTS)]

    def _use(self, instance: Instance) -> None:
        if view := getattr(self, "_view", None):
            view.check(instance)
        self.simulator: Simulator = Simulator(
            instance, 1, self.diversion, self.sequential, logged=True, team=self._team
        )
        self.simulator.strict = bool(self._strict)
        warn_if_crowded(instance)
        self.instance, sizes = instance, self.simulator.sizes
        self.action_space = (
            gym.spaces.Discrete(sizes[0]) if self.sequential else gym.spaces.MultiDiscrete(sizes)
        )
        plain = spaces.observation_space(instance, self._team)
        self.observation_space = spaces.with_mask(plain, self.action_space, self.masks)
        if view:
            self._use_view(view)

    def _use_view(self, view: View) -> None:
        """Take over the spaces of a view, which may have grown."""
        self._view = view
        self.observation_space, self.action_space = view.observation_space, view.action_space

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
        state = None
        if "state" in options:
            state = checked_state(instance, options["state"], team=self._team)
        if instance != self.instance:
            self._use(instance)
            self.has_switched = True
        super().reset(seed=seed)
        self.simulator.reset(0, episode_key(self.np_random), state)
        self.begin_episode()
        return self.present()

    def _parts(self, costs: list[float]) -> Array:
        return 0.0 - cost_parts(self.instance, np.array(costs))

    def begin_episode(self) -> None:
        self._finished = None
        super().begin_episode()

    @property
    def territories(self) -> tuple[Territory, ...]:
        """For each nurse her own `instance`, and her `services` and `regions` as the team's."""
        return territories(self.instance)

    def last_choices(self) -> tuple[Array, Array]:
        """The (type, region, ·) rows that the last step decided, and their choices."""
        assert self._finished
        referrals, action, _ = self._finished
        return referrals, action[: len(referrals)]

    def last_action(self) -> Array:
        """All choices of the last finished day, as one daily action."""
        assert self._finished
        action = self._finished[1]
        return np.pad(action, (0, max(self.instance.max_referrals - len(action), 0)))

    def _last_record(self) -> Day | None:
        return self.simulator.last_day(*self._finished) if self._finished else None

    @property
    def last_day(self) -> Day | list[Day] | None:
        """The last finished day in full; None right after a reset.

        A team has a list of each nurse's, in her own indices. Rejections belong to no nurse.
        """
        day = self._last_record()
        return list(day.nurses) if day and day.nurses else day

    def scene(self) -> Scene:
        whole = Scene(
            self.instance, self.days_elapsed, self._last_record(), self.simulator.observe()["x"][0]
        )
        if not self.simulator.team:
            return whole
        names = [nurse.name for nurse in self.instance.nurses] or [None]
        own = (
            Scene(
                territory.instance,
                whole.days,
                whole.day.nurses[m] if whole.day else None,
                own_x(whole.x[None], m, territory)[0],
                names[m] or f"nurse {m + 1}",
            )
            for m, territory in enumerate(self.territories)
        )
        return whole._replace(nurses=tuple(own))
