"""HRSPCompact-v0: the problem in the form that stock algorithms learn best."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import check_arguments, check_count
from ..features.learner_views import CompactView
from ..features.views import View, first_of
from ..features.workload import shaped_cost
from ..instances import Instance, InstanceLike, load_instance
from ..process.setting import Setting
from ..process.spaces import MASK, as_batch
from ..process.state import COST_PARTS
from ..support.arrays import Array, Observation
from ..support.meter import note_use
from . import EPISODE_DAYS
from .autoreset import AutoresetMode
from .groups import group_enclosing_vector
from .sequential import HRSPSequentialEnv
from .vector import HRSPVectorEnv

REWARD_SCALE = 0.1
_OPTIONS = ("instance", "max_days", "max_wait_days", "render_mode", "masks", "strict_routing")


def compact_view(instance: Instance, masks: str | None, max_wait_days: int | None) -> CompactView:
    return CompactView(Setting(instance, sequential=True, masks=masks), None, max_wait_days)


class HRSPCompactEnv(HRSPSequentialEnv):
    """`HRSPCompact-v0`: the process of `HRSP-v0`, ready for `PPO("MlpPolicy", env)`.

    A step decides one referral, with a `Discrete` action. The observation is one float32 vector of
    hand-made features, those of `CompactFeatures`. The reward is that of `WorkloadShaping`, times
    0.1, so returns are not costs; `info["cost"]` is the true cost.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        max_days: The number of days after which an episode is truncated.
        render_mode: "rgb_array", "human", "ansi" or None.
        masks: Where the int8 "action_mask" goes: "info", nowhere (None), or "observation", which
            makes that a dict of the vector and the mask.
        max_wait_days: The longest wait-time target that the spaces have room for. By default this
            instance's; raise it to use the model on other instances.
        strict_routing: As in `HRSP-v0`.

    Raises:
        InputError: If an argument is unknown or wrong.

    Examples:
        >>> obs, info = gym.make("HRSPCompact-v0").reset(seed=0)
        >>> obs.shape, info["action_mask"].shape
        ((254,), (6,))
    """

    def __init__(
        self,
        instance: InstanceLike = "base",
        max_days: int = EPISODE_DAYS,
        render_mode: str | None = None,
        masks: str | None = "info",
        max_wait_days: int | None = None,
        strict_routing: bool = False,
        **misspelt: Any,
    ) -> None:
        group_enclosing_vector(misspelt.pop("group_size", None))
        check_arguments(self, misspelt, _OPTIONS)
        note_use("features")
        self._view = compact_view(load_instance(instance), masks, max_wait_days)
        super().__init__(instance, max_days, render_mode, masks, strict_routing)

    def _use_view(self, view: View) -> None:
        super()._use_view(view)
        self.compact = view.days

    def _with_mask(
        self, observation: Observation, info: dict[str, Any]
    ) -> tuple[Any, dict[str, Any]]:
        self._plain = as_batch(observation)
        if self.masks == "info":
            info[MASK] = self.action_masks().astype(np.int8)
        return first_of(self._view.observe(self.instance, self._plain)), info

    def action_masks(self) -> Array:
        """The legal choices for the referral that is shown."""
        return np.asarray(self._view.masks(self.instance, self._plain)[0])

    def plain_action(self, action: Any) -> Array:
        """There may be more days to choose from here than the instance has."""
        return np.asarray(self._view.plain_actions(self.instance, [action], 1)[0])

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._check_started()
        choice = self._view.plain_actions(self.instance, [action], 1)
        row = self._plain["referrals"][:, :1]
        observation, _, terminated, truncated, info = super().step(choice[0, 0])
        costs = np.array([[info[part]] for part in COST_PARTS])
        shaped = shaped_cost(self.instance, row, choice, costs, np.array(info["discount"] < 1))
        return observation, -REWARD_SCALE * float(shaped[0]), terminated, truncated, info


class HRSPCompactVectorEnv(HRSPVectorEnv):
    """What `gym.make_vec("HRSPCompact-v0", n)` gives. It matches `SyncVectorEnv` step for step.

    Args:
        num_envs: The number of environments.
        instance: As in `HRSPCompact-v0`.
        max_days: As in `HRSPCompact-v0`.
        masks: As in `HRSPCompact-v0`.
        max_wait_days: As in `HRSPCompact-v0`.
        autoreset_mode: Any of Gymnasium's three.
        threads: The number of threads that step the environments. By default there is one for each
            64 environments, up to the number of cores.
        render_mode: Must be None.
        max_episode_steps: Also truncate after so many steps, which are referrals, as `gym.make`
            does.
        group_size: As for `HRSP-v0`.
        strict_routing: As for `HRSP-v0`.

    Raises:
        InputError: If an argument is unknown or wrong.
    """

    sequential = True

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = "base",
        max_days: int = EPISODE_DAYS,
        masks: str | None = "info",
        max_wait_days: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        threads: int | None = None,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        group_size: int = 1,
        strict_routing: bool = False,
        **misspelt: Any,
    ) -> None:
        more = "autoreset_mode", "threads", "max_episode_steps", "group_size"
        check_arguments(self, misspelt, (*_OPTIONS, *more))
        check_count("max_days", max_days)
        note_use("features")
        # Gymnasium takes -1 for no limit.
        self._most_steps = None if max_episode_steps == -1 else max_episode_steps
        if self._most_steps is not None:
            check_count("max_episode_steps", self._most_steps)
        self._view = compact_view(load_instance(instance), masks, max_wait_days)
        self.compact = self._view.days
        super().__init__(
            num_envs,
            instance,
            "optimal",
            max_days,
            autoreset_mode,
            False,
            threads,
            render_mode,
            masks,
            group_size,
            strict_routing,
        )
        self._steps = np.zeros(num_envs, int)

    def _restart(self, which: Array, seeds: Sequence[int | None] = (), state: Any = None) -> None:
        super()._restart(which, seeds, state)
        self._steps[which] = 0

    def _truncated(self) -> Array:
        return np.asarray(super()._truncated() | (self._steps >= (self._most_steps or np.inf)))

    def _spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        return self._view.observation_space, self._view.action_space

    def _step(
        self, actions: Any, out: Observation, active: Array
    ) -> tuple[Array, dict[str, Array]]:
        choices = self._view.plain_actions(self.instance, actions, self.num_envs)
        rows, today = out["referrals"][:, :1].copy(), self.simulator.days.copy()
        values = super()._step(choices, out, active)[1]
        day_over, self._steps = self.simulator.days > today, self._steps + active
        shaped = shaped_cost(self.instance, rows, choices, np.array([*values.values()]), day_over)
        discount = np.where(day_over, self.instance.costs.discount, 1.0)
        return np.where(active, -REWARD_SCALE * shaped, 0.0), values | {"discount": discount}

    def _idle(self) -> dict[str, Array]:
        return super()._idle() | {"discount": np.ones(self.num_envs)}

    def _masks(self, out: Observation | None = None) -> Array:
        return self._view.masks(self.instance, out or self.simulator.observe())

    def _shown(self, out: Observation) -> Any:
        return self._view.observe(self.instance, out)
