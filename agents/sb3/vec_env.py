"""The native vector environment, for stable-baselines3."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from hrsp_gym.adapters.stack import bare_env
from hrsp_gym.envs import EPISODE_DAYS
from hrsp_gym.envs.crowding import warn_if_crowded
from hrsp_gym.envs.groups import check_groups, shared_seeds
from hrsp_gym.errors import InputError, check_choice, check_count, check_options
from hrsp_gym.features.learner_views import HAND_MADE, VIEWS, make_view
from hrsp_gym.features.room import draw_fitting, make_room
from hrsp_gym.features.views import first_of
from hrsp_gym.features.workload import shaped_cost
from hrsp_gym.instances import Instance, InstanceLike, load_instance
from hrsp_gym.instances.curriculum import check_stage, draw_instance
from hrsp_gym.process import spaces
from hrsp_gym.process.dynamics import COST
from hrsp_gym.process.setting import Setting, setting_of
from hrsp_gym.process.simulator import Simulator, episode_key
from hrsp_gym.process.state import COST_PARTS, checked_state
from hrsp_gym.support.arrays import Array, Observation
from hrsp_gym.support.meter import note_use
from hrsp_gym.support.threads import threads_for
from hrsp_gym.wrappers import Curriculum, ScaleReward, WorkloadShaping
from hrsp_gym.wrappers.observations import ViewWrapper

# Under a curriculum, this many instances run side by side.
_COHORTS = 8


def _joined(parts: Sequence[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    if isinstance(parts[0], dict):
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return np.concatenate(parts)


class HRSPVecEnv(VecEnv):
    """Many agencies in one compiled call, as a stable-baselines3 `VecEnv`.

    It matches a `DummyVecEnv` step for step. Its keywords stand for wrappers, applied to the
    whole batch.

    Args:
        num_envs: The number of environments.
        instance: A name, the path of a TOML file, or an `Instance`. It may have a team, or windows.
        diversion: "optimal" or "agent", as in `HRSP-v0`.
        sequential: One referral a step, as in `HRSPSequential-v0`.
        observation: "plain", "flat" (`FlatObservation`), "features" (`CompactFeatures`), "compact"
            (those as one vector) or "cells" (`OccupiedCells`).
        shaping: Whether to shape the rewards, as `WorkloadShaping` does.
        reward_scale: A positive number that every reward is multiplied by.
        curriculum: A `Curriculum` to draw instances from, in place of `instance`. The environments
            then form eight cohorts, each of which shares an instance and is truncated together. The
            limits that you do not set follow from the stages.
        max_referrals: The number of factors of the action. This and the other limits default to
            what the instance or the curriculum needs.
        max_wait_days: The longest wait-time target that the action has room for.
        max_days: The number of days after which an episode is truncated.
        threads: The number of threads that step the environments. By default there is one for each
            64 environments, up to the number of cores.
        masks: "info" or "observation" to have the flat int8 mask there, under "action_mask".
        max_cells: The number of rows for patients in the "cells" observation.
        shape: The shape that the plain observation's `x` is padded to, as in `PadSpaces`.
        max_nurses: The largest team that the spaces have room for.
        group_size: So many neighbouring environments meet the same patients in every episode,
            those of the first one's seed. It must divide `num_envs`.
        max_windows: The most time windows that the spaces have room for.
        strict_routing: As in `HRSP-v0`.
        agency: Whether "cells" has all the keys that it has in `gym.make`, also for a lone nurse.
            `AgencyPolicy` needs this, and so does a curriculum that mixes lone nurses, teams and
            windows.

    Raises:
        InputError: If an argument is wrong.

    Examples:
        >>> HRSPVecEnv(64, sequential=True, observation="features").reset()["days"].shape
        (64, 16, 4)
    """

    render_mode, compact, view = None, 0, None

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
        max_cells: int | None = None,
        shape: Sequence[int] | None = None,
        max_nurses: int | None = None,
        group_size: int = 1,
        max_windows: int | None = None,
        strict_routing: bool = False,
        agency: bool = False,
    ) -> None:
        check_count("num_envs", num_envs)
        check_groups(num_envs, group_size)
        check_count("max_days", max_days)
        check_choice("observation", observation, VIEWS)
        if not 0 < reward_scale < np.inf:
            raise InputError(f"reward_scale must be a positive number, not {reward_scale!r}")
        if shaping or observation in HAND_MADE:
            note_use("features")
        self._rng, self.curriculum, self.stage = np.random.default_rng(0), curriculum, 0
        first = draw_instance(curriculum, 0, self._rng) if curriculum else load_instance(instance)
        self.diversion, self.sequential, self.max_days = diversion, sequential, max_days
        self._shaping, self._scale, self._threads = shaping, reward_scale, threads
        self._strict = bool(strict_routing)
        self.masks, setting = masks, Setting(first, diversion, sequential, masks)
        if (max_cells and observation != "cells") or (shape and observation != "plain"):
            raise InputError('max_cells goes with observation="cells", and shape with "plain"')
        room = max_referrals, max_wait_days, max_cells, shape, max_nurses, max_windows
        self._view = make_view(observation, setting, *room, agency, bool(curriculum))
        if curriculum:
            make_room(self._view, curriculum)
        self.group_size, groups = group_size, np.arange(num_envs).reshape(-1, group_size)
        cohorts = np.array_split(groups, min(_COHORTS, len(groups)) if curriculum else 1)
        self._members = [cohort.ravel() for cohort in cohorts]
        self._simulators = [self._simulator(first, len(envs)) for envs in self._members]
        self._plain: list[Observation] = []
        self._generators = [np.random.default_rng() for _ in range(num_envs)]
        super().__init__(num_envs, self._view.observation_space, self._view.action_space)

    def _simulator(self, instance: Instance, size: int) -> Simulator:
        self._view.check(instance)
        warn_if_crowded(instance)
        simulator = Simulator(
            instance,
            size,
            self.diversion,
            self.sequential,
            threads=threads_for(size * spaces.calendar_count(instance), self._threads),
        )
        simulator.strict = self._strict
        return simulator

    def _as_single(self) -> gym.Env[Any, Any]:
        """A single environment, behind the wrappers that this one's keywords stand for."""
        env: gym.Env[Any, Any] = bare_env(setting_of(self))
        env = ScaleReward(WorkloadShaping(env) if self._shaping else env, self._scale)
        return ViewWrapper(env, self._view)

    def _plain_states(self) -> list[tuple[Instance, Observation]]:
        pairs = zip(self._simulators, self._plain, strict=True)
        return [(s.instance, spaces.one_of(plain, i)) for s, plain in pairs for i in range(s.size)]

    def _restart(self, cohort: int, which: Array, options: Sequence[Any] = ()) -> Observation:
        """Begin new episodes, and return the cohort's plain observations.

        `options` has the reset options of every environment, or is empty.
        """
        envs = self._members[cohort]
        if self.curriculum:
            self._simulators[cohort] = self._simulator(
                draw_fitting(self._view, self.curriculum, self.stage, self._rng), len(envs)
            )
        simulator = self._simulators[cohort]
        for i in np.flatnonzero(which):
            given = options[envs[i]] if options else {}
            check_options(given, ["state"], "reset option")
            state = checked_state(simulator.instance, given["state"]) if given else None
            simulator.reset(int(i), episode_key(self._generators[envs[i]]), state)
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
        seeds = shared_seeds(self._seeds, self.group_size, [not self._plain] * self.num_envs)
        for i, seed in enumerate(seeds):
            if seed is not None:
                self._generators[i] = np.random.default_rng(seed)
        if self._seeds[0] is not None:
            self._rng = np.random.default_rng([self._seeds[0], 1])
        self._reset_seeds()
        self._plain = [
            self._restart(g, np.ones(len(envs), bool), self._options)
            for g, envs in enumerate(self._members)
        ]
        self._reset_options()
        return self._observations()

    def _reset_some(
        self, envs: list[int], seed: int | None = None, options: dict[str, Any] | None = None
    ) -> list[tuple[Any, dict[str, Any]]]:
        """Return what `reset` of each of these environments would."""
        if self.curriculum or self.group_size > 1:
            raise InputError(
                "under a curriculum, and in groups, environments begin their episodes together; "
                "call reset() for all"
            )
        if not self._plain:
            self._plain = [self._restart(0, np.ones(self.num_envs, bool))]
        for i in envs if seed is not None else ():
            self._generators[i] = np.random.default_rng(seed)
        which = np.isin(np.arange(self.num_envs), envs)
        self._plain = [self._restart(0, which, [options or {}] * self.num_envs)]
        observations = self._observations()
        return [(first_of(observations, i), self.reset_infos[i]) for i in envs]

    def step_async(self, actions: Array) -> None:
        if not self._plain:
            raise gym.error.ResetNeeded("call reset() before step()")
        actions = spaces.whole_numbers(actions, (self.num_envs, *(self.action_space.shape or ())))
        self._actions = [
            self._view.plain_actions(simulator.instance, actions[envs], len(envs))
            for simulator, envs in zip(self._simulators, self._members, strict=True)
        ]

    def _step_cohort(self, cohort: int) -> tuple[Array, Array, list[dict[str, Any]]]:
        simulator = self._simulators[cohort]
        actions = self._actions[cohort]
        before = self._plain[cohort]
        instance, today = simulator.instance, simulator.days.copy()
        self._plain[cohort] = after = simulator.buffers(simulator.size)
        costs = simulator.step(actions, after)
        day_over, done, cost = simulator.days > today, simulator.days >= self.max_days, costs[COST]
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
            self._plain[cohort] = self._restart(cohort, done)
        return (-self._scale * cost).astype(np.float32), done, infos

    def step_wait(self) -> VecEnvStepReturn:
        rewards, dones, infos = zip(*map(self._step_cohort, range(len(self._members))), strict=True)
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
        """Move the curriculum to a stage, as episodes end.

        Args:
            stage: The number of the stage, counted from 0.
        """
        if not self.curriculum:
            raise InputError("this environment has no curriculum")
        check_stage(self.curriculum, stage)
        self.stage = stage

    def env_method(
        self,
        method_name: str,
        *method_args: Any,
        indices: VecEnvIndices = None,
        **method_kwargs: Any,
    ) -> list[Any]:
        """Answer for each environment as a single one would.

        "reset" and "action_masks" serve any `indices`. Other methods act on the whole batch, so
        they are refused for a part of it.
        """
        envs = [range(self.num_envs)[i] for i in self._get_indices(indices)]
        if method_name == "reset":
            return self._reset_some(envs, *method_args, **method_kwargs)
        if method_name in ("action_masks", "plain_state"):
            each = self.action_masks() if method_name == "action_masks" else self._plain_states()
            return [each[i] for i in envs]
        if method_name == "show_wrappers":
            return [method_args[0](self._as_single())] * len(envs)
        method = getattr(self, method_name)
        if method_name == "step" or len(set(envs)) < self.num_envs:
            raise InputError(f"{method_name} acts on all environments at once; call it directly")
        return [method(*method_args, **method_kwargs)] * len(envs)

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
