"""Run a copy of a user's wrappers on observations that come from outside.

A wrapper calls `step` on the environment inside it and waits for the next observation, while a
policy must hand over its action before that observation exists. So the copy runs as a coroutine,
over a stand-in that pauses in `step`. The stand-in plays each step for real, which makes the
rewards, infos and masks the true ones.
"""

from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from greenlet import getcurrent, greenlet

from ..envs.autoreset import AutoresetMode
from ..process.setting import Setting
from ..support.arrays import Array, Observation
from .stack import Stack, bare_env
from .trees import mapped, repeated, row


class Question(NamedTuple):
    """The wrappers show this, and wait for the model's action."""

    seen: Any


class Decision(NamedTuple):
    """The plain action, which waits for the next plain observation."""

    action: Array


def _pause(message: Question | Decision) -> Any:
    caller: Any = getcurrent().parent
    return caller.switch(message)


class _StandIn(gym.Wrapper[Any, Any, Any, Any]):
    """With `whole_days`, a sequential environment collects a day's choices before it pauses."""

    def __init__(self, setting: Setting, first: Observation, seed: int, whole_days: bool) -> None:
        self._inner = bare_env(setting)
        super().__init__(self._inner)
        self._collects, self._choices = whole_days and setting.sequential, list[Array]()
        self.env.reset(seed=seed)
        self._inner.show(first)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        return self._inner.present()

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, _, _, info = self.env.step(action)
        self._choices.append(self._inner.plain_action(action))
        if not self._collects or info["discount"] < 1:
            choices, self._choices = self._choices, []
            self._inner.show(_pause(Decision(np.concatenate(choices))))
            observation, info = self._inner.present(info)
        return observation, reward, False, False, info


def _dtypes(space: Any) -> Any:
    if isinstance(space, gym.spaces.Dict):
        return {key: _dtypes(part) for key, part in space.items()}
    return tuple(map(_dtypes, space)) if isinstance(space, gym.spaces.Tuple) else space.dtype


class _Lanes:
    """A vector whose every lane shows one environment, since vector wrappers fix their size."""

    def __init__(self, env: gym.Env[Any, Any], count: int) -> None:
        self._env, self.num_envs, self._dtypes = env, count, _dtypes(env.observation_space)

    def _spread(self, observation: Any) -> Any:
        cast = mapped(lambda dtype, part: np.asarray(part, dtype), self._dtypes, observation)
        return repeated(cast, self.num_envs)

    def call(self, name: str, *arguments: Any, **keywords: Any) -> list[Any]:
        found = self._env.get_wrapper_attr(name)
        return [found(*arguments, **keywords) if callable(found) else found] * self.num_envs


class _GymnasiumLanes(_Lanes, gym.vector.VectorEnv[Any, Any, Any]):
    def __init__(self, env: gym.Env[Any, Any], count: int) -> None:
        super().__init__(env, count)
        self.metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space, self.single_action_space = (
            env.observation_space,
            env.action_space,
        )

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
        rewards, never = np.full(self.num_envs, reward, float), np.zeros(self.num_envs, bool)
        return self._spread(observation), rewards, never, never.copy(), self._infos(info)

    def action_masks(self) -> Array:
        return np.array(self.call("action_masks"))


class _SB3Lanes(_Lanes):
    render_mode = None

    def __init__(self, env: gym.Env[Any, Any], count: int) -> None:
        super().__init__(env, count)
        self.observation_space, self.action_space = env.observation_space, env.action_space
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


def _built(blueprints: Any, slot: Any, inner: Any) -> Any:
    """The outermost of fresh wrappers around `inner`."""
    objects = {id(slot): inner} | {id(b.slot): object.__new__(b.kind) for b in blueprints}
    for blueprint in blueprints:
        blueprint.fill(inner := objects[id(blueprint.slot)], objects)
    return inner


def _live(top: Any, lanes: int, sb3: bool) -> None:
    seen = top.reset() if sb3 else top.reset()[0]
    while True:
        action = _pause(Question(row(seen, 0) if lanes else seen))
        seen = top.step(repeated(action, lanes) if lanes else action)[0]


class Replica:
    """One episode behind a copy of the wrappers. `send` answers the last of its `message`s."""

    def __init__(self, stack: Stack, setting: Setting, first: Observation, seed: int) -> None:
        own = stack.setting._replace(instance=setting.instance)
        stand_in = _StandIn(own, first, seed, whole_days=not setting.sequential)
        top = self._single = _built(stack.layers, stack.base, stand_in)
        self._sb3 = None
        if stack.lanes:
            lanes = stack.lanes if stack.vector_layers else 1
            vector = (_SB3Lanes if stack.sb3 else _GymnasiumLanes)(top, lanes)
            top = _built(stack.vector_layers, stack.vector, vector)
            self._sb3 = top if stack.sb3 else None
        self._coroutine = greenlet(_live)
        self.message = self._coroutine.switch(top, stack.lanes and top.num_envs, stack.sb3)

    def send(self, answer: Any) -> None:
        self._coroutine.parent = getcurrent()
        self.message = self._coroutine.switch(answer)

    def masks(self) -> Array:
        if self._sb3:
            return np.asarray(self._sb3.env_method("action_masks")[0])
        return np.asarray(self._single.get_wrapper_attr("action_masks")())
