"""The native vector environment, for stable-baselines3."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from .. import spaces
from ..adapters.stack import bare_env
from ..arrays import Array, Observation
from ..envs import EPISODE_DAYS
from ..envs.crowding import warn_if_crowded
from ..errors import InputError, check_choice, check_count, check_options
from ..features.views import VIEWS, first_of
from ..instances import Instance, InstanceLike, load_instance
from ..policy import Setting, setting_of
from ..simulator import Simulator, episode_key
from ..state import COST_PARTS, checked_state
from ..threads import threads_for
from ..workload import shaped_cost
from ..wrappers import Curriculum, ScaleReward, WorkloadShaping
from ..wrappers.observations import ViewWrapper

# Under a curriculum, this many instances run side by side.
_GROUPS = 8


def _joined(parts: Sequence[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], dict):
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return np.concatenate(parts)


class HRSPVecEnv(VecEnv):
    """Matches a `DummyVecEnv` of HRSP-v0, or of HRSPSequential-v0 if `sequential`.

    `observation` ("flat", "features"), `shaping` and `reward_scale` do what `FlatObservation`,
    `CompactFeatures`, `WorkloadShaping` and `ScaleReward` do, for the whole batch at once.
    With a `curriculum`, environments share instances in groups, which are truncated together.
    """

    render_mode = None

    def __init__(
        self,
        num_envs: int,
        instance: InstanceLike = "base",
        *,
        diversion: str = "optimal",
        sequential: bool = False,
        observation: str = "plain",
        shaping: bool = False,
        reward_scale: float = 1.0,
        curriculum: Curriculum | None = None,
        max_referrals: int | None = None,
        max_wait_days: int | None = None,
        max_days: int = EPISODE_DAYS,
        threads: int | None = None,
        masks: str | None = None,
    ) -> None:
        check_count("num_envs", num_envs)
        check_count("max_days", max_days)
        check_choice("observation", observation, VIEWS)
        if curriculum and observation != "features":
            raise InputError('a curriculum needs fixed spaces: use observation="features"')
        if not 0 < reward_scale < np.inf:
            raise InputError(f"reward_scale must be a positive number, not {reward_scale!r}")
        self._rng, self.curriculum, self.stage = np.random.default_rng(0), curriculum, 0
        first = curriculum._draw(0, self._rng) if curriculum else load_instance(instance)
        self.diversion, self.sequential, self.max_days = diversion, sequential, max_days
        self._shaping, self._scale, self._threads = shaping, reward_scale, threads
        self.masks, setting = masks, Setting(first, diversion, sequential, masks)
        self._view = VIEWS[observation](setting, max_referrals, max_wait_days)
        self._members = np.array_split(
            np.arange(num_envs), min(_GROUPS, num_envs) if curriculum else 1
        )
        self._simulators = [self._simulator(first, len(envs)) for envs in self._members]
        self._plain: list[Observation] = []
        self._generators = [np.random.default_rng() for _ in range(num_envs)]
        super().__init__(num_envs, self._view.observation_space, self._view.action_space)

    def _simulator(self, instance: Instance, size: int) -> Simulator:
        self._view.check(instance)
        warn_if_crowded(instance)
        return Simulator(
            instance,
            size,
            self.diversion,
            self.sequential,
            threads=threads_for(size, self._threads),
        )

    def _as_single(self) -> gym.Env[Any, Any]:
        """A single environment, behind the wrappers that this one's keywords stand for."""
        env: gym.Env[Any, Any] = bare_env(setting_of(self))
        env = ScaleReward(WorkloadShaping(env) if self._shaping else env, self._scale)
        return ViewWrapper(env, self._view)

    def _plain_states(self) -> list[tuple[Instance, Observation]]:
        pairs = zip(self._simulators, self._plain, strict=True)
        return [(s.instance, spaces.one_of(plain, i)) for s, plain in pairs for i in range(s.size)]

    def _restart(self, group: int, which: Array) -> Observation:
        """Begin new episodes, and return the group's plain observations."""
        envs = self._members[group]
        if self.curriculum:
            self._simulators[group] = self._simulator(
                self.curriculum._draw(self.stage, self._rng), len(envs)
            )
        simulator = self._simulators[group]
        for i in np.flatnonzero(which):
            options = self._options[envs[i]]
            check_options(options, ["state"], "reset option")
            state = checked_state(simulator.instance, options["state"]) if options else None
            simulator.reset(int(i), episode_key(self._generators[envs[i]]), state)
            self._options[envs[i]] = {}
        plain, idle = simulator.observe(), np.zeros((len(COST_PARTS), len(envs)))
        infos = self._infos(simulator.instance, plain, idle, idle[0] > 0)
        for i in np.flatnonzero(which):
            self.reset_infos[envs[i]] = infos[i]
        return plain

    def _infos(
        self, instance: Instance, plain: Observation, costs: Array, day_over: Array, **more: Any
    ) -> list[dict[str, Any]]:
        columns = dict(zip(COST_PARTS, costs.tolist(), strict=True)) | more
        if self.sequential:
            columns["discount"] = np.where(day_over, instance.costs.discount, 1.0).tolist()
        if self.masks == "info":
            columns[spaces.MASK] = self._view.masks(instance, plain).astype(np.int8)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def _observations(self) -> Any:
        pairs = zip(self._simulators, self._plain, strict=True)
        return _joined(
            [self._view.observe(simulator.instance, plain) for simulator, plain in pairs]
        )

    def reset(self) -> Any:
        for i, seed in enumerate(self._seeds):
            if seed is not None:
                self._generators[i] = np.random.default_rng(seed)
        if self._seeds[0] is not None:
            self._rng = np.random.default_rng([self._seeds[0], 1])
        self._reset_seeds()
        self._plain = [
            self._restart(g, np.ones(len(envs), bool)) for g, envs in enumerate(self._members)
        ]
        return self._observations()

    def step_async(self, actions: Array) -> None:
        if not self._plain:
            raise gym.error.ResetNeeded("call reset() before step()")
        actions = spaces.whole_numbers(actions, (self.num_envs, *(self.action_space.shape or ())))
        self._actions = [
            self._view.plain_actions(simulator.instance, actions[envs], len(envs))
            for simulator, envs in zip(self._simulators, self._members, strict=True)
        ]

    def _step_group(self, group: int) -> tuple[Array, Array, list[dict[str, Any]]]:
        simulator, actions, before = (
            self._simulators[group],
            self._actions[group],
            self._plain[group],
        )
        instance, today = simulator.instance, simulator.days.copy()
        self._plain[group] = after = simulator.buffers(simulator.size)
        costs = simulator.step(actions, after)
        day_over, done, cost = simulator.days > today, simulator.days >= self.max_days, costs[0]
        if self._shaping:
            rows = before["referrals"][:, : actions.shape[1]]
            cost = shaped_cost(instance, rows, actions[:, : rows.shape[1]], costs, day_over)
        if self.curriculum:
            done[:] = done.any()
        infos = self._infos(
            instance, after, costs, day_over, **{"TimeLimit.truncated": done.tolist()}
        )
        if done.any():
            final = self._view.observe(
                instance, {name: value[done] for name, value in after.items()}
            )
            for n, i in enumerate(np.flatnonzero(done)):
                infos[i]["terminal_observation"] = first_of(final, n)
            self._plain[group] = self._restart(group, done)
        return (-self._scale * cost).astype(np.float32), done, infos

    def step_wait(self) -> VecEnvStepReturn:
        rewards, dones, infos = zip(*map(self._step_group, range(len(self._members))), strict=True)
        return (
            self._observations(),
            _joined(rewards),
            _joined(dones),
            [i for part in infos for i in part],
        )

    def action_masks(self) -> Array:
        """(num_envs, ·) the flat mask of each environment."""
        pairs = zip(self._simulators, self._plain, strict=True)
        return np.asarray(
            _joined([self._view.masks(simulator.instance, plain) for simulator, plain in pairs])
        )

    def set_stage(self, stage: int) -> None:
        """Takes effect as episodes end."""
        if not self.curriculum:
            raise InputError("this environment has no curriculum")
        self.curriculum._check_stage(stage)
        self.stage = stage

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        result = getattr(self, method_name)(*method_args, **method_kwargs)
        return [
            result[i] if method_name == "action_masks" else result
            for i in self._get_indices(indices)
        ]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "instance":
            each = [
                simulator.instance for simulator in self._simulators for _ in range(simulator.size)
            ]
            return [each[i] for i in self._get_indices(indices)]
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"{attr_name} cannot be set: there are no single environments inside")

    def env_is_wrapped(self, wrapper_class: type[Any], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        self._plain = []
