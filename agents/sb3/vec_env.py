"""The compiled vector environment, with the interface of stable-baselines3."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from hrsp_gym.envs import EPISODE_DAYS
from hrsp_gym.envs.autoreset import AutoresetMode
from hrsp_gym.envs.vector import HRSPVectorEnv
from hrsp_gym.errors import InputError, check_options
from hrsp_gym.instances import InstanceLike
from hrsp_gym.observations.views import first_of
from hrsp_gym.process.setting import Setting
from hrsp_gym.support.arrays import Array

# Gymnasium's vector answers these for each of its environments.
_OF_EACH = ("action_masks", "state", "plain_state", "instance", "territories")


def _by_environment(info: dict[str, Any], **more: list[Any]) -> list[dict[str, Any]]:
    """Return Gymnasium's dict of arrays as a list of dicts."""
    columns = {
        name: part.tolist() if part.ndim == 1 else part
        for name, part in info.items()
        if not name.startswith(("_", "final_"))
    }
    columns |= more
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


class HRSPVecEnv(VecEnv):
    """The vector environment of `gym.make_vec`, as a stable-baselines3 `VecEnv`.

    It matches a `DummyVecEnv` step for step.

    Args:
        num_envs: The number of environments.
        instance: A name, the path of a TOML file, or an `Instance`. It may have a team, or windows.
        sequential: Whether a step decides one referral, as in `HRSPSequential-v0`.
        shaping: The same as `reward="shaped"`.
        max_days: The number of days after which an episode is truncated.
        **options: Those of `gym.make_vec`, such as `observation`, `reward`, `reward_scale`,
            `nurse_rewards`, `group_size` and `curriculum`.

    Attributes:
        vector: The Gymnasium vector environment inside.

    Raises:
        InputError: If an argument is unknown or wrong.

    Examples:
        >>> HRSPVecEnv(64, sequential=True, observation="features").reset()["days"].shape
        (64, 16, 4)
    """

    render_mode = None

    def __init__(
        self,
        num_envs: int,
        instance: InstanceLike = "base",
        *,
        sequential: bool = False,
        shaping: bool = False,
        max_days: int = EPISODE_DAYS,
        **options: Any,
    ) -> None:
        if shaping and options.setdefault("reward", "shaped") != "shaped":
            raise InputError(f"shaping=True contradicts reward={options['reward']!r}")
        if "autoreset_mode" in options:
            raise InputError("stable-baselines3 resets in the same step; leave out autoreset_mode")
        self.vector = HRSPVectorEnv(
            num_envs,
            instance,
            sequential=sequential,
            max_days=max_days,
            autoreset_mode=AutoresetMode.SAME_STEP,
            **options,
        )
        self.curriculum = self.vector.curriculum
        self.group_size = self.vector.group_size
        self._is_started = False
        spaces = self.vector.single_observation_space, self.vector.single_action_space
        super().__init__(num_envs, *spaces)

    @property
    def setting(self) -> Setting:
        """The instance with all options of a single environment."""
        return self.vector.setting

    @property
    def stage(self) -> int:
        """The curriculum's current stage, counted from 0."""
        return self.vector.stage

    def set_stage(self, stage: int) -> None:
        """Move the curriculum to a stage, as episodes end.

        Args:
            stage: The number of the stage, counted from 0.
        """
        self.vector.set_stage(stage)

    def _restart(self, which: Array, seeds: list[Any], options: list[dict[str, Any]]) -> Any:
        """Reset these environments, each with its seed and options. Return all observations."""
        for given in options:
            check_options(given, ["state"], "reset option")
        batched: dict[str, Any] = {"reset_mask": which}
        if any(options):
            batched["state"] = [given.get("state") for given in options]
        observations, info = self.vector.reset(seed=seeds, options=batched)
        self._keep_reset_infos(info, which)
        self._is_started = True
        return observations

    def _keep_reset_infos(self, info: dict[str, Any], which: Array) -> None:
        infos = _by_environment(info)
        for i in np.flatnonzero(which):
            self.reset_infos[i] = infos[i]

    def reset(self) -> Any:
        seeds = self._seeds
        options = self._options
        self._reset_seeds()
        self._reset_options()
        return self._restart(np.ones(self.num_envs, bool), seeds, options)

    def _reset_some(
        self, envs: list[int], seed: int | None = None, options: dict[str, Any] | None = None
    ) -> list[tuple[Any, dict[str, Any]]]:
        """Return what `reset` of each of these environments would."""
        if self.curriculum or self.group_size > 1:
            raise InputError(
                "under a curriculum, and in groups, environments begin their episodes together; "
                "call reset() for all"
            )
        if not self._is_started:
            self.reset()
        which = np.isin(np.arange(self.num_envs), envs)
        observations = self._restart(which, [seed] * self.num_envs, [options or {}] * self.num_envs)
        return [(first_of(observations, i), self.reset_infos[i]) for i in envs]

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self.vector.step(self._actions)
        timeouts = {"TimeLimit.truncated": truncated.tolist()}
        infos = _by_environment(info, **timeouts)
        if truncated.any():
            self._keep_reset_infos(info, truncated)
            final_infos = _by_environment(info["final_info"], **timeouts)
            for i in np.flatnonzero(truncated):
                infos[i] = final_infos[i] | {"terminal_observation": info["final_obs"][i]}
        return observations, rewards.astype(np.float32), truncated, infos

    def action_masks(self) -> Array:
        """Return (num_envs, ·) the flat mask of each environment."""
        return self.vector.action_masks()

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
        if method_name in _OF_EACH:
            answers = self.vector.call(method_name)
            return [answers[i] for i in envs]
        method = getattr(self, method_name)
        if method_name == "step" or len(set(envs)) < self.num_envs:
            raise InputError(f"{method_name} acts on all environments at once; call it directly")
        return [method(*method_args, **method_kwargs)] * len(envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("instance", "territories"):
            return self.env_method(attr_name, indices=indices)
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"{attr_name} cannot be set: there are no single environments inside")

    def env_is_wrapped(self, wrapper_class: type[Any], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def close(self) -> None:
        self.vector.close()
