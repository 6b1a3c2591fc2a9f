"""One environment behind the interface of a vector, for copies of vector wrappers."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..envs.autoreset import AutoresetMode
from ..support.arrays import Array
from .trees import mapped, repeated, row


def _dtypes(space: Any) -> Any:
    if isinstance(space, gym.spaces.Dict):
        return {key: _dtypes(part) for key, part in space.items()}
    return tuple(map(_dtypes, space)) if isinstance(space, gym.spaces.Tuple) else space.dtype


class _Lanes:
    """A vector whose every lane shows one environment, since vector wrappers fix their size."""

    def __init__(self, env: gym.Env[Any, Any], count: int) -> None:
        self._env = env
        self.num_envs = count
        self._dtypes = _dtypes(env.observation_space)

    def _spread(self, observation: Any) -> Any:
        cast = mapped(lambda dtype, part: np.asarray(part, dtype), self._dtypes, observation)
        return repeated(cast, self.num_envs)

    def call(self, name: str, *arguments: Any, **keywords: Any) -> list[Any]:
        found = self._env.get_wrapper_attr(name)
        return [found(*arguments, **keywords) if callable(found) else found] * self.num_envs


class GymnasiumLanes(_Lanes, gym.vector.VectorEnv[Any, Any, Any]):
    def __init__(self, env: gym.Env[Any, Any], count: int) -> None:
        super().__init__(env, count)
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space = env.observation_space
        self.single_action_space = env.action_space

    def __getattr__(self, name: str) -> Any:
        if name not in ("observation_space", "action_space"):
            raise AttributeError(name)
        vars(self)[name] = gym.vector.utils.batch_space(vars(self)[f"single_{name}"], self.num_envs)
        return vars(self)[name]

    def _infos(self, info: dict[str, Any]) -> dict[str, Any]:
        flags = {f"_{name}": True for name in info}
        return dict(repeated(info | flags, self.num_envs))

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self._env.reset()
        return self._spread(observation), self._infos(info)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observation, reward, _, _, info = self._env.step(row(actions, 0))
        rewards = np.full(self.num_envs, reward, float)
        never = np.zeros(self.num_envs, bool)
        return self._spread(observation), rewards, never, never.copy(), self._infos(info)

    def action_masks(self) -> Array:
        return np.array(self.call("action_masks"))


class SB3Lanes(_Lanes):
    render_mode = None

    def __init__(self, env: gym.Env[Any, Any], count: int) -> None:
        super().__init__(env, count)
        self.observation_space = env.observation_space
        self.action_space = env.action_space
        self.unwrapped = self

    def reset(self) -> Any:
        observation, info = self._env.reset()
        self.reset_infos = [dict(info) for _ in range(self.num_envs)]
        return self._spread(observation)

    def step_async(self, actions: Any) -> None:
        self._action = row(actions, 0)

    def step_wait(self) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        observation, reward, _, _, info = self._env.step(self._action)
        infos = [{**info, "TimeLimit.truncated": False} for _ in range(self.num_envs)]
        rewards = np.full(self.num_envs, reward, np.float32)
        return self._spread(observation), rewards, np.zeros(self.num_envs, bool), infos

    def step(self, actions: Any) -> tuple[Any, Array, Array, list[dict[str, Any]]]:
        self.step_async(actions)
        return self.step_wait()

    def env_method(self, name: str, *arguments: Any, indices: Any = None, **keywords: Any) -> Any:
        return self.call(name, *arguments, **keywords)

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        return [self._env.get_wrapper_attr(name)] * self.num_envs

    def has_attr(self, name: str) -> bool:
        return self._env.has_wrapper_attr(name)

    def getattr_depth_check(self, name: str, already_found: bool) -> None:
        """Part of stable-baselines3's look-up of attributes. Nothing here hides another's."""
