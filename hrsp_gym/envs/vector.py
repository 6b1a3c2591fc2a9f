"""Many agencies in one compiled call."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space

from ..errors import InputError, check_choice, check_count, check_options
from ..instances import Instance, InstanceLike
from ..instances.curriculum import Curriculum, check_stage, draw_instance
from ..observations.learner_views import env_view
from ..observations.room import draw_fitting, make_room
from ..observations.views import first_of, shown
from ..process.setting import Setting, checked_setting
from ..process.spaces import MASK, whole_numbers
from ..process.starts import Starts, checked_starts, is_list_of_states
from ..process.state import State
from ..process.territories import Territory, territories
from ..support.arrays import Array, Observation
from .autoreset import AutoresetMode
from .cohorts import Cohorts
from .groups import check_groups, check_whole_groups, shared_seeds
from .keys import EpisodeKeys
from .transition import Info, checked_days, idle_info, reward_attributes, spaces_of, starts_for

# From an instance and some seeds to a state for each seed.
StartStates = Callable[[Instance, list[int]], Sequence[State]]
_KEYWORDS = (
    *("max_episode_steps", "max_days", "autoreset_mode", "copy", "threads"),
    *("group_size", "curriculum", "cohorts", "start_states"),
)
_SHARED = ("observation_space", "action_space", "render_mode", "reward_space", "reward_dim")


def _batched(space: Any, count: int) -> gym.Space[Any]:
    """Return `batch_space`, with views for bounds that would otherwise take gigabytes."""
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


class HRSPVectorEnv(VectorEnv[Observation, Array, Array]):
    """What `gym.make_vec` gives for every id: many agencies, stepped in one compiled call.

    It matches `SyncVectorEnv` step for step. Rewards and the entries of `info` have a row for each
    environment.

    Args:
        num_envs: The number of environments.
        instance: A name, the path of a TOML file, or an `Instance`.
        max_episode_steps: The number of steps after which an episode is truncated, or -1 for no
            limit. `HRSP-v0` has 365.
        max_days: The number of days after which it is truncated. `HRSPSequential-v0` has 365.
        autoreset_mode: Any of Gymnasium's three.
        copy: If false, all observations share one buffer.
        threads: The number of threads that step the environments. By default there is one for each
            64 of them, up to the number of cores, where each nurse and each window counts.
        render_mode: Must be None.
        group_size: So many neighbouring environments meet the same patients in every episode,
            those of the first one's seed. It must divide `num_envs`.
        curriculum: A `Curriculum` to draw instances from, in place of `instance`. The spaces
            then fit all of its stages, and the plain and flat observations are padded with zeros.
            Only "cells" can mix lone nurses with teams, and days with windows and without.
        cohorts: Under a curriculum, how many instances run side by side, if there are that many
            groups. Neighbouring environments share one, and are truncated together.
        start_states: A function from an instance and a list of seeds to a `State` for each seed.
            Episodes then begin in those, and not with empty calendars.
        **options: Those of `gym.make`, which `HRSPEnv` lists. After the error of `strict_routing`,
            reset all environments.

    Attributes:
        stage: The curriculum's current stage, counted from 0.

    Raises:
        InputError: If an argument is unknown or wrong.
    """

    def __init__(
        self,
        num_envs: int = 1,
        instance: InstanceLike = "base",
        *,
        max_episode_steps: int | None = None,
        max_days: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        copy: bool = True,
        threads: int | None = None,
        render_mode: None = None,
        group_size: int = 1,
        curriculum: Curriculum | None = None,
        cohorts: int = 8,
        start_states: StartStates | None = None,
        **options: Any,
    ) -> None:
        setting = checked_setting(self, instance, options, _KEYWORDS)
        if render_mode is not None:
            raise InputError("this vector environment draws nothing; to render, use gym.make")
        check_count("num_envs", num_envs)
        check_count("cohorts", cohorts)
        check_groups(num_envs, group_size)
        self.num_envs = num_envs
        self.group_size = group_size
        self._set_length(setting, max_episode_steps, max_days)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        check_choice("autoreset_mode", mode, [known.value for known in AutoresetMode])
        self.autoreset_mode = AutoresetMode(mode)
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}

        self.curriculum = curriculum
        self.stage = 0
        self._instance_rng = np.random.default_rng()
        if curriculum is not None:
            if not isinstance(curriculum, Curriculum):
                raise InputError("curriculum must be a hrsp_gym.wrappers.Curriculum")
            first = draw_instance(curriculum, 0, np.random.default_rng(0))
            setting = setting._replace(instance=first)
        self._setting = setting
        self.view = env_view(setting, varied=curriculum is not None)
        sizes = [num_envs]
        if curriculum and self.view:
            make_room(self.view, curriculum)
            groups = np.arange(num_envs).reshape(-1, group_size)
            sizes = [part.size for part in np.array_split(groups, min(cohorts, len(groups)))]
        self.agencies = Cohorts(setting, self.view, sizes, threads)

        self.single_observation_space, self.single_action_space = spaces_of(setting, self.view)
        self.observation_space = _batched(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        vars(self).update(reward_attributes(setting))
        self._start_states = start_states
        self._buffer = None if copy else self.agencies.buffers()
        self._keys = EpisodeKeys(num_envs)
        self._is_started = False
        self._steps = np.zeros(num_envs, int)
        self._over = np.zeros(num_envs, bool)
        self._everyone = np.ones(num_envs, bool)

    def _set_length(self, setting: Setting, most_steps: int | None, most_days: int | None) -> None:
        self._most_days = checked_days(setting, most_days)
        self._most_steps = np.inf
        if most_steps not in (None, -1):
            check_count("max_episode_steps", most_steps)
            self._most_steps = most_steps
        if not setting.sequential:
            self._most_days = min(self._most_days, self._most_steps)

    @property
    def instance(self) -> Instance:
        """The problem. Under a curriculum it is that of the first environment."""
        return self.agencies.members[0].simulator.instance

    @property
    def setting(self) -> Setting:
        """The instance with all options of a single environment."""
        return self._setting._replace(instance=self.instance)

    @property
    def territories(self) -> tuple[Territory, ...]:
        """The nurses' territories, as in a single environment."""
        return territories(self.instance)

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

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, dict[str, Any]]:
        """Start new episodes.

        Args:
            seed: Environment i gets `seed + i`, or entry i of a list.
            options: "reset_mask" says which environments are reset. "state" is the one that they
                start from, or a list with a state or None for each, such as `states` returns.

        Returns:
            The observations, and an `info` of zeros.
        """
        options = options or {}
        check_options(options, ("state", "reset_mask"), "reset option")
        starts = self._checked_starts(options["state"]) if "state" in options else None
        which = np.array(options.get("reset_mask", self._everyone), bool)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        seeds = [None] * self.num_envs if seed is None else list(seed)
        if which.shape != (self.num_envs,) or len(seeds) != self.num_envs:
            raise InputError(f"reset_mask and a list of seeds must have {self.num_envs} entries")
        check_whole_groups(which, self.group_size)
        if self.curriculum and seeds[0] is not None:
            self._instance_rng = np.random.default_rng([seeds[0], 1])
        self._restart(which, shared_seeds(seeds, self.group_size, self._keys.is_unseeded), starts)
        self._is_started = not self._keys.is_unseeded.any()
        out = self._buffer or self.agencies.buffers()
        self.agencies.observe(out)
        return self._shown(out), self._batched_info(self._idle_info(), which)

    def states(self) -> list[State]:
        """Return each environment's state under any observation, as `reset` takes them."""
        return [state for cohort in self.agencies.members for state in cohort.simulator.states()]

    def _checked_starts(self, given: Any) -> Starts:
        if self.curriculum:
            raise InputError("a curriculum chooses the instance, so reset takes no state")
        states = given if is_list_of_states(given) else [given] * self.num_envs
        if len(states) != self.num_envs:
            raise InputError(f"a list of states must have {self.num_envs} entries")
        return starts_for(self._setting, self.view, states)

    def _restart(
        self, which: Array, seeds: Sequence[int | None] = (), starts: Starts | None = None
    ) -> None:
        """`starts` are given only where all environments are one cohort."""
        if self.curriculum and self.view:
            for number in self.agencies.among(which):
                drawn = draw_fitting(self.view, self.curriculum, self.stage, self._instance_rng)
                self.agencies.switch(number, drawn)
        keys = self._keys.draw(which, seeds)
        for envs, simulator, _ in self.agencies.members:
            if which[envs].any():
                found = starts or self._drawn_starts(simulator.instance, which[envs], keys[envs])
                simulator.restart(which[envs], keys[envs], found)
        self._steps[which] = 0
        self._over = self._over & ~which

    def _drawn_starts(self, instance: Instance, which: Array, keys: Array) -> Starts | None:
        """Return the states that `start_states` gives for the keys that `which` marks."""
        if not self._start_states:
            return None
        # The environments of a group have one key.
        seeds = list(dict.fromkeys(keys[which].tolist()))
        by_seed = dict(zip(seeds, self._start_states(instance, seeds), strict=True))
        return checked_starts(instance, [by_seed.get(key) for key in keys.tolist()])

    def _idle_info(self) -> Info:
        return idle_info(self._setting, self.view, self.num_envs)

    def _shown(self, out: Observation) -> Any:
        if self._setting.masks == "observation":
            return {**out, MASK: self.action_masks().astype(np.int8)}
        return shown(out)

    def _batched_info(self, info: Info, present: Array | None = None) -> dict[str, Any]:
        """Return Gymnasium's form: each value beside a mask of the environments that report it."""
        if self._setting.masks == "info":
            info = info | {MASK: self.action_masks().astype(np.int8)}
        if present is None:
            present = self._everyone
        else:
            info = {name: (value.T * present).T for name, value in info.items()}
        return info | {"_" + name: present.copy() for name in info}

    def _step_agencies(self, actions: Any, out: Observation, active: Array) -> tuple[Array, Info]:
        if self._setting.sequential:
            actions = whole_numbers(actions, (self.num_envs,))[:, None]
        else:
            actions = whole_numbers(actions, (self.num_envs, self.agencies.factors))
        return self.agencies.step(actions, out, active)

    def _truncated(self, active: Array) -> Array:
        truncated: Array = self.agencies.days >= self._most_days
        if not self._setting.sequential:
            return truncated
        self._steps += active
        truncated |= self._steps >= self._most_steps
        # Days take different numbers of steps, and a cohort changes its instance as a whole.
        return self.agencies.whole_cohorts(truncated) if self.curriculum else truncated

    def step(self, actions: Array) -> tuple[Observation, Array, Array, Array, dict[str, Any]]:
        is_restarting = self._over.any()
        is_stuck = is_restarting and self.autoreset_mode is AutoresetMode.DISABLED
        if is_stuck or not self._is_started:
            raise gym.error.ResetNeeded("call reset() before step()")
        out = self._buffer or self.agencies.buffers()
        active = ~self._over
        rewards, info = self._step_agencies(actions, out, active)
        if is_restarting:
            self._restart(self._over)
            self.agencies.observe(out)
        truncated = self._truncated(active)
        self._over = truncated.copy()
        final = {}
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            final = self._final_entries(out, info, truncated)
            idle = self._idle_info()
            info = {name: np.where(truncated, idle[name].T, info[name].T).T for name in idle}
            self._restart(truncated)
            self.agencies.observe(out)
        terminated = np.zeros(self.num_envs, bool)
        return self._shown(out), rewards, terminated, truncated, self._batched_info(info) | final

    def _final_entries(self, out: Observation, info: Info, truncated: Array) -> dict[str, Any]:
        """Return what `info` keeps of the episodes that are reset in the same step."""
        observations = self._shown(out)
        final_obs = np.full(self.num_envs, None)
        for i in np.flatnonzero(truncated).tolist():
            final_obs[i] = deepcopy(first_of(observations, i))
        return {
            "final_obs": final_obs,
            "final_info": self._batched_info(info, truncated),
            "_final_obs": truncated.copy(),
            "_final_info": truncated.copy(),
        }

    def action_masks(self) -> Array:
        """Return (num_envs, ·) the flat mask of each environment."""
        return self.agencies.masks()

    def call(self, name: str, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        """Return each one's `action_masks`, `state`, `instance`, `territories` or a space."""
        if name == "action_masks":
            return tuple(self.action_masks(*arguments, **keywords))
        if name == "state":
            return tuple(self.states())
        if name == "instance":
            return tuple(self.agencies.instances)
        if name == "territories":
            return tuple(map(territories, self.agencies.instances))
        if name == "plain_state":
            observations = self.agencies.plain_observations()
            return tuple(zip(self.agencies.instances, observations, strict=True))
        if name not in _SHARED:
            raise AttributeError(
                "there are no single environments inside, so call() knows only action_masks, "
                f"state, instance, territories, {', '.join(_SHARED)}. For {name!r}, use gym.make."
            )
        if name in ("observation_space", "action_space"):
            name = f"single_{name}"
        return (getattr(self, name),) * self.num_envs

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """The same as `call(name)`."""
        return self.call(name)
