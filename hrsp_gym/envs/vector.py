"""Many copies of HRSP-v0 in one compiled call."""

from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from ..errors import InputError, check_arguments, check_choice, check_count, check_options
from ..features.learner_views import env_view
from ..features.room import draw_fitting, make_room
from ..features.views import View, first_of, shown
from ..instances import InstanceLike, load_instance
from ..instances.curriculum import Curriculum, check_stage, draw_instance
from ..process import spaces
from ..process.credit import NURSE_REWARDS
from ..process.dynamics import COST
from ..process.parts import PartsOption, cost_parts
from ..process.setting import Setting
from ..process.simulator import Simulator, episode_key
from ..process.state import COST_PARTS, checked_state
from ..process.territories import Territory, territories
from ..support.arrays import Array, Observation
from ..support.threads import threads_for
from . import EPISODE_DAYS
from .autoreset import AutoresetMode
from .cohorts import Cohorts
from .crowding import warn_if_crowded
from .groups import check_groups, check_whole_groups, shared_seeds

_OPTIONS = (
    "instance",
    "diversion",
    "max_episode_steps",
    "autoreset_mode",
    "copy",
    "threads",
    "masks",
    "group_size",
    "strict_routing",
    "observation",
    "nurse_rewards",
    "curriculum",
    "cohorts",
    "reward",
)
_SHARED = (
    "instance",
    "diversion",
    "sequential",
    "masks",
    "compact",
    "view",
    "observation_space",
    "action_space",
    "render_mode",
    "territories",
    "reward_space",
    "reward_dim",
)


def _batched(space: Any, count: int) -> gym.Space[Any]:
    """As `batch_space`, but bounds are views: for 4,096 copies they would take gigabytes."""
    if isinstance(space, gym.spaces.Dict):
        return gym.spaces.Dict({name: _batched(part, count) for name, part in space.items()})
    if not isinstance(space, gym.spaces.Box):
        return batch_space(space, count)
    box: Any = space
    batched = gym.spaces.Box(box.low[None], box.high[None], dtype=box.dtype)
    batched._shape = (count, *box.shape)  # noqa: SLF001
    for name in ("low", "high", "bounded_below", "bounded_above"):
        setattr(batched, name, np.broadcast_to(getattr(box, name), batched.shape))
    return batched


class HRSPVectorEnv(VectorEnv[Observation, Array, Array], PartsOption):
    """What `gym.make_vec("HRSP-v0", n)` gives: many agencies, stepped in one compiled call.

    It matches `SyncVectorEnv` step for step.

    Args:
        num_envs: The number of environments.
        instance: A name, the path of a TOML file, or an `Instance`.
        diversion: "optimal" or "agent", as in `HRSP-v0`.
        max_episode_steps: The number of days after which an episode is truncated.
        autoreset_mode: Any of Gymnasium's three.
        copy: If false, all observations share one buffer.
        threads: The number of threads that step the environments. By default there is one for each
            64 of them, up to the number of cores, where each nurse and each window counts.
        render_mode: Must be None.
        masks: "info" or "observation" to have the flat int8 mask there, under "action_mask".
        group_size: So many neighbouring environments meet the same patients in every episode,
            those of the first one's seed. It must divide `num_envs`.
        strict_routing: As in `HRSP-v0`. After its error, reset all environments.
        observation: "plain", "cells", "flat", "features" or "compact", as in `HRSP-v0`.
        nurse_rewards: As in `HRSP-v0`. `info["nurse_rewards"]` then has a row for each environment.
        curriculum: A `Curriculum` to draw instances from, in place of `instance`. The spaces
            then fit all of its stages, and the plain and flat observations are padded with zeros.
            Only "cells" can mix lone nurses with teams, and days with windows and without.
        cohorts: Under a curriculum, how many instances run side by side, if there are that many
            groups. Neighbouring environments share one, and draw the next when they are reset.
        reward: As in `HRSP-v0`. With "parts" the rewards have a row for each environment, and
            `reward_space` is that of one row, as in MO-Gymnasium.

    Attributes:
        stage: The curriculum's current stage, counted from 0.

    Raises:
        InputError: If an argument is unknown or wrong.
    """

    sequential, compact = False, 0
    _team = _nurse_rewards = False
    view: View | None = None
    curriculum: Curriculum | None = None
    stage = 0

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = "base",
        diversion: str = "optimal",
        max_episode_steps: int = EPISODE_DAYS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        copy: bool = True,
        threads: int | None = None,
        render_mode: None = None,
        masks: str | None = None,
        group_size: int = 1,
        strict_routing: bool = False,
        observation: str = "plain",
        nurse_rewards: bool = False,
        curriculum: Curriculum | None = None,
        cohorts: int = 8,
        reward: str = "scalar",
        **misspelt: Any,
    ) -> None:
        check_arguments(self, misspelt, _OPTIONS)
        if render_mode is not None:
            raise InputError('to render, use gym.make or vectorization_mode="sync"')
        self._use_reward(reward)
        check_count("num_envs", num_envs)
        check_groups(num_envs, group_size)
        self.group_size = group_size
        check_count("max_episode_steps", max_episode_steps)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        check_choice("autoreset_mode", mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self.instance, self.diversion = load_instance(instance), diversion
        self.num_envs, self.max_episode_steps = num_envs, max_episode_steps
        self.masks, self._nurse_rewards = masks, bool(nurse_rewards)
        check_count("cohorts", cohorts)
        if curriculum is not None:
            self._use_curriculum(curriculum)
        setting = Setting(self.instance, diversion, masks=masks)
        self.view = env_view(observation, setting, varied=curriculum is not None)
        self.simulator: Any = self._simulator(threads, cohorts if curriculum else 1)
        self.simulator.strict = bool(strict_routing)
        single, self.single_action_space = self._spaces()
        self.single_observation_space = single
        self.observation_space = _batched(single, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._buffer = None if copy else self.simulator.buffers(num_envs)
        self._generators: dict[int, np.random.Generator] = {}
        self._over, self._everyone = np.zeros(num_envs, bool), np.ones(num_envs, bool)

    def _use_curriculum(self, curriculum: Curriculum) -> None:
        if not isinstance(curriculum, Curriculum):
            raise InputError("curriculum must be a hrsp_gym.wrappers.Curriculum")
        self.curriculum, self._instance_rng = curriculum, np.random.default_rng()
        self.instance = draw_instance(curriculum, 0, np.random.default_rng(0))

    def _simulator(self, threads: int | None, cohorts: int) -> Simulator | Cohorts:
        instance, billed = self.instance, self._nurse_rewards
        if self.view:
            if self.curriculum:
                make_room(self.view, self.curriculum)
            groups = np.arange(self.num_envs).reshape(-1, self.group_size)
            sizes = [part.size for part in np.array_split(groups, min(cohorts, len(groups)))]
            return Cohorts(self.view, instance, sizes, threads, billed)
        warn_if_crowded(instance)
        threads = threads_for(self.num_envs * spaces.calendar_count(instance), threads)
        kind = self.diversion, self.sequential
        return Simulator(instance, self.num_envs, *kind, False, threads, self._team, billed)

    def set_stage(self, stage: int) -> None:
        """Move the curriculum to a stage. It takes effect at each environment's next reset.

        Args:
            stage: The number of the stage, counted from 0.

        Raises:
            InputError: If there is no curriculum, or it has no such stage.
        """
        if not self.curriculum:
            raise InputError("this environment has no curriculum")
        check_stage(self.curriculum, stage)
        self.stage = stage

    def _spaces(self) -> tuple[gym.Space[Any], gym.Space[Any]]:
        """Of one environment's observations and actions."""
        if self.view:
            return self.view.observation_space, self.view.action_space
        actions = gym.spaces.MultiDiscrete(self.simulator.sizes)
        plain = spaces.observation_space(self.instance, self.simulator.team)
        return spaces.with_mask(plain, actions, self.masks), actions

    def _step(
        self, actions: Any, out: Observation, active: Array
    ) -> tuple[Array, dict[str, Array]]:
        """The rewards, and the values for `info`."""
        actions = spaces.whole_numbers(actions, (self.num_envs, len(self.simulator.sizes)))
        own = self._idle_nurses()
        costs = self.simulator.step(actions, out, active, by_nurse=own.get(NURSE_REWARDS))
        rewards = 0.0 - (self._parts(costs) if self._has_parts else costs[COST])
        return rewards, dict(zip(COST_PARTS, costs, strict=True)) | own

    def _parts(self, costs: Array) -> Array:
        if isinstance(self.simulator, Cohorts):
            return self.simulator.cost_parts(costs)
        return cost_parts(self.instance, costs)

    def _idle_nurses(self) -> dict[str, Array]:
        if not self._nurse_rewards:
            return {}
        nurses = self.view.nurses if self.view else len(self.territories)
        return {NURSE_REWARDS: np.zeros((self.num_envs, nurses))}

    def _truncated(self) -> Array:
        return np.asarray(self.simulator.days >= self.max_episode_steps)

    def _idle(self) -> dict[str, Array]:
        """The values for the `info` of a reset."""
        return {name: np.zeros(self.num_envs) for name in COST_PARTS} | self._idle_nurses()

    def _masks(self, out: Observation | None = None) -> Array:
        return np.asarray(self.simulator.masks(out))

    def _restart(self, which: Array, seeds: Sequence[int | None] = (), state: Any = None) -> None:
        if self.curriculum and self.view:
            for cohort in self.simulator.among(which):
                drawn = draw_fitting(self.view, self.curriculum, self.stage, self._instance_rng)
                self.simulator.switch(cohort, drawn)
        for i in np.flatnonzero(which).tolist():
            seed = seeds[i] if seeds else None
            if seed is not None or i not in self._generators:
                self._generators[i] = gym.utils.seeding.np_random(seed)[0]
            self.simulator.reset(i, episode_key(self._generators[i]), state)
        self._over = self._over & ~which

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Environment i gets `seed + i`. The options are `state` and `reset_mask`."""
        options = options or {}
        check_options(options, ("state", "reset_mask"), "reset option")
        state = None
        if "state" in options:
            if self.curriculum:
                raise InputError("a curriculum chooses the instance, so reset takes no state")
            state = checked_state(self.instance, options["state"], team=self._team)
        which = np.asarray(options.get("reset_mask", np.ones(self.num_envs)), bool)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if which.shape != (self.num_envs,) or (seed is not None and len(seed) != self.num_envs):
            raise InputError(f"reset_mask and a list of seeds must have {self.num_envs} entries")
        check_whole_groups(which, self.group_size)
        unseeded = [i not in self._generators for i in range(self.num_envs)]
        seeds = [None] * self.num_envs if seed is None else list(seed)
        if self.curriculum and seeds[0] is not None:
            self._instance_rng = np.random.default_rng([seeds[0], 1])
        self._restart(which, shared_seeds(seeds, self.group_size, unseeded), state)
        out = self.simulator.observe(self._buffer)
        return self._shown(out), self._info(self._idle(), out, which)

    def _shown(self, out: Observation) -> Any:
        if self.masks == "observation":
            return {**out, spaces.MASK: self._masks(out).astype(np.int8)}
        return shown(out)

    def _info(
        self, values: dict[str, Array], out: Observation, present: Array | None = None
    ) -> dict[str, Any]:
        """Gymnasium's batched info: each value beside a mask of the environments that report it."""
        if self.masks == "info":
            values = values | {spaces.MASK: self._masks(out).astype(np.int8)}
        if present is not None:
            values = {name: (value.T * present).T for name, value in values.items()}
        present = self._everyone if present is None else present
        return values | {"_" + name: present.copy() for name in values}

    def step(self, actions: Array) -> tuple[Observation, Array, Array, Array, dict[str, Any]]:
        simulator, restarting = self.simulator, self._over.any()
        if len(self._generators) < self.num_envs or (
            restarting and self.autoreset_mode is AutoresetMode.DISABLED
        ):
            raise gym.error.ResetNeeded("call reset() before step()")
        out = self._buffer or simulator.buffers(self.num_envs)
        rewards, values = self._step(actions, out, ~self._over)
        if restarting:
            self._restart(self._over)
            simulator.observe(out)
        truncated = self._truncated()
        self._over, last = truncated.copy(), {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final, seen = np.full(self.num_envs, None), self._shown(out)
            for i in np.flatnonzero(truncated):
                final[i] = deepcopy(first_of(seen, int(i)))
            last = {"final_obs": final, "final_info": self._info(values, out, truncated)}
            last |= {"_" + name: truncated.copy() for name in last}
            values = {
                name: np.where(truncated, idle.T, values[name].T).T
                for name, idle in self._idle().items()
            }
            self._restart(truncated)
            simulator.observe(out)
        info = self._info(values, out) | last
        return self._shown(out), rewards, np.zeros(self.num_envs, bool), truncated, info

    @property
    def territories(self) -> tuple[Territory, ...]:
        """As those of a single environment."""
        return territories(self.instance)

    def action_masks(self) -> Array:
        """(num_envs, ·) the flat mask of each environment."""
        return self._masks()

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """As `SyncVectorEnv.call`, for `action_masks` and for what all environments share."""
        if name == "action_masks":
            return tuple(self.action_masks(*arguments, **keywords))
        if name in ("instance", "territories") and self.curriculum:
            instances = self.simulator.instances
            return tuple(instances if name == "instance" else map(territories, instances))
        if name not in _SHARED:
            raise AttributeError(
                f"there are no single environments inside, so call() knows only action_masks, "
                f'{", ".join(_SHARED)}. For {name!r}, use vectorization_mode="sync".'
            )
        is_batched = name in ("observation_space", "action_space")
        return (getattr(self, f"single_{name}" if is_batched else name),) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The same as `call(name)`."""
        return self.call(name)
