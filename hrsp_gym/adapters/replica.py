"""Run a copy of a user's wrappers on observations that come from outside.

A wrapper calls `step` on the environment inside it and waits for the next observation, while a
policy must hand over its action before that observation exists. So the copy runs as a coroutine,
over a stand-in that pauses in `step`. The stand-in plays each step for real, which makes the
rewards, infos and masks the true ones.
"""

import contextvars
import copy
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from greenlet import getcurrent, greenlet

from ..errors import USE_SCORER, InputError, RoutingLimitError, doubt, doubts_kept_in
from ..process.setting import Setting
from ..support.arrays import Array, Observation
from ..support.meter import counting_on
from ..support.seeds import seeded_globals
from .lanes import GymnasiumLanes, SB3Lanes
from .stack import Stack, bare_env
from .trees import leaves, repeated, row

_TRIAL_EPISODES = 3
_TRIAL_STEPS = 3
# Random actions reject, divert and work overtime within so many steps.
_REWARD_TRIAL_STEPS = 100


class Question(NamedTuple):
    """The wrappers show this, and wait for the model's action."""

    seen: Any


class PlainAction(NamedTuple):
    """The plain action, which waits for the next plain observation."""

    action: Array


def _pause(message: Question | PlainAction) -> Any:
    caller: Any = getcurrent().parent
    return caller.switch(message)


class _Relay:
    """What a stand-in knows of its replica.

    With `collects`, a sequential environment gathers a day's choices before it pauses.
    """

    def __init__(self, collects: bool, pauses: bool) -> None:
        self.collects = collects
        self.pauses = pauses
        self.choices: list[Array] = []
        self.days = 0
        self.asked_to_switch = False
        # That of our environment's last step.
        self.reward: Any = 0.0


@cache
def _stand_in_class(ours: type, subclass: type | None) -> type:
    """The pause lies between our class and the user's subclass, whose `super()` then reaches it."""

    class StandIn(ours):  # type: ignore[misc]
        def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
            self.replica_relay.asked_to_switch |= "instance" in (options or {})
            return self.present()

        def step(self, action: Any) -> Any:
            relay = self.replica_relay
            observation, reward, _, _, info = super().step(action)
            relay.choices.append(self.plain_action(action))
            relay.days = self.days_elapsed
            relay.reward = reward
            if relay.pauses and (not relay.collects or info["discount"] < 1):
                choices = relay.choices
                relay.choices = []
                self.show(_pause(PlainAction(np.concatenate(choices))))
                observation, info = self.present(info)
            return observation, reward, False, False, info

    return type(subclass.__name__, (subclass, StandIn), {}) if subclass else StandIn


class _WatchBounds(gym.ObservationWrapper[Any, Any, Any]):
    """A wrapper that counts on shorter episodes leaves its space in the course of a scored one."""

    def __init__(self, env: gym.Env[Any, Any], names: str) -> None:
        super().__init__(env)
        self._names = names
        self._was_inside = False

    def reset(self, **arguments: Any) -> Any:
        observation, info = self.env.reset(**arguments)
        self._was_inside = _is_inside(self.observation_space, observation)
        return observation, info

    def observation(self, observation: Any) -> Any:
        if self._was_inside and not _is_inside(self.observation_space, observation):
            self._was_inside = False
            doubt(
                f"the observations of {self._names} leave their bounds during a scored episode, "
                "which may be longer than those of the training"
            )
        return observation


def _is_inside(space: gym.Space[Any], observation: Any) -> bool:
    if isinstance(space, gym.spaces.Dict) and isinstance(observation, dict):
        return all(_is_inside(space[key], observation[key]) for key in observation.keys() & space)
    if not isinstance(space, gym.spaces.Box) or np.shape(observation) != space.shape:
        return True
    return not ((observation < space.low).any() or (observation > space.high).any())


def _wrapped(blueprints: Any, slot: Any, inner: Any) -> Any:
    """The outermost of fresh wrappers around `inner`."""
    objects = {id(slot): inner} | {id(b.slot): object.__new__(b.kind) for b in blueprints}
    for blueprint in blueprints:
        blueprint.fill(inner := objects[id(blueprint.slot)], objects)
    return inner


class WrapperCopies:
    """Fresh copies of a stack's wrappers around `env`, with the interface of a single environment.

    `env` stands for the stack's environment inside its first `shared` wrappers.
    """

    def __init__(self, stack: Stack, env: Any, shared: int = 0) -> None:
        slot = stack.layers[shared - 1].slot if shared else stack.base
        self.single = top = _wrapped(stack.layers[shared:], slot, env)
        if set(stack.unknown) - set(stack.vector_layers):
            top = _WatchBounds(top, ", ".join(stack.kinds))
        self._lanes = stack.num_envs if stack.vector_layers else min(stack.num_envs, 1)
        self._sb3 = stack.sb3
        if self._lanes:
            vector = (SB3Lanes if stack.sb3 else GymnasiumLanes)(top, self._lanes)
            top = _wrapped(stack.vector_layers, stack.vector, vector)
        self.top = top

    def begin(self) -> Any:
        seen = self.top.reset() if self._sb3 else self.top.reset()[0]
        return row(seen, 0) if self._lanes else seen

    def step(self, action: Any) -> Any:
        seen = self.top.step(repeated(action, self._lanes) if self._lanes else action)[0]
        return row(seen, 0) if self._lanes else seen

    def masks(self) -> Array:
        if self._sb3:
            return np.asarray(self.top.env_method("action_masks")[0])
        return np.asarray(self.single.get_wrapper_attr("action_masks")())


class _Copy(WrapperCopies):
    """The copies go around a stand-in."""

    def __init__(self, stack: Stack, setting: Setting, pauses: bool) -> None:
        own = stack.setting._replace(instance=setting.instance)
        self.relay = _Relay(own.sequential and not setting.sequential, pauses)
        core: Any = bare_env(own, stack.env_view)
        subclass: Any = stack.subclass.kind if stack.subclass else None
        self.core = core
        self._ours = core.__class__
        core.__class__ = _stand_in_class(self._ours, subclass)
        self.core.replica_relay = self.relay
        self.core.spec = stack.spec
        if stack.subclass:
            stack.subclass.fill(self.core, {id(stack.base): self.core})
        super().__init__(stack, self.core)

    def reset(self, seed: int, first: Observation | None = None) -> Any:
        self._ours.reset(self.core, seed=seed)
        self.relay.days = 0
        if first:
            self.core.show(first)
        return self.begin()

    def is_bypassed(self) -> bool:
        return self.single.unwrapped is not self.core or self.core.days_elapsed != self.relay.days


@counting_on(None)
def try_out(stack: Stack, setting: Setting) -> None:
    """Doubt wrappers that switch the instance, or in which one episode changes what the next shows.

    Each scored episode gets a fresh copy, which is right only if neither is so.
    """
    trial = _Copy(stack, setting, pauses=False)
    space = copy.deepcopy(stack.action_space)
    episodes = []

    def play() -> None:
        for _ in range(_TRIAL_EPISODES):
            space.seed(0)
            with seeded_globals(0):
                seen = [copy.deepcopy(trial.reset(0))]
                seen += [copy.deepcopy(trial.step(space.sample())) for _ in range(_TRIAL_STEPS)]
            episodes.append(leaves(tuple(seen)))

    # These actions need not suit the wrappers. A true fault will come again in scoring.
    with suppress(Exception):
        play()
    names = ", ".join(stack.kinds)
    if stack.switched or trial.relay.asked_to_switch or trial.single.unwrapped is not trial.core:
        doubt(
            f"the instance changes between episodes behind {names}. Scoring keeps to one: that "
            "which you name, or else the last draw"
        )
    elif not all(all(map(np.array_equal, episodes[0], other)) for other in episodes[1:]):
        doubt(
            f"what {names} shows depends on earlier episodes, as running statistics do. Scoring "
            "cannot freeze that, and starts each episode from its present state"
        )


def _hear_rewards(layer: Any, heard: dict[int, Any]) -> None:
    """Have each step of a copied wrapper or environment leave its reward in `heard`."""
    name = "step_wait" if hasattr(layer, "step_wait") else "step"
    step = getattr(layer, name)

    def listening(*action: Any) -> Any:
        result = step(*action)
        heard[id(layer)] = np.array(result[1])
        return result

    vars(layer)[name] = listening


@counting_on(None)
def reward_changers(stack: Stack) -> set[str]:
    """Return the names of the wrappers that change some reward of an episode of random actions."""
    trial = _Copy(stack, stack.setting, pauses=False)
    layers = [trial.top]
    while layers[-1] is not trial.core:
        attributes = vars(layers[-1])
        layers.append(
            next(attributes[link] for link in ("venv", "env", "_env") if link in attributes)
        )
    heard: dict[int, Any] = {}
    for layer in layers:
        _hear_rewards(layer, heard)
    space = copy.deepcopy(stack.action_space)
    space.seed(0)
    names = set()
    # These actions need not suit the wrappers. A true fault will come again in scoring.
    with suppress(Exception), seeded_globals(0), doubts_kept_in([]):
        trial.reset(0)
        for _ in range(_REWARD_TRIAL_STEPS):
            trial.step(space.sample())
            if trial.is_bypassed():
                break
            rewards = [*(heard[id(layer)] for layer in layers), trial.relay.reward]
            for layer, outer, inner in zip(layers, rewards, rewards[1:], strict=False):
                if not np.allclose(outer, inner, rtol=1e-6):
                    names.add(type(layer).__name__)
    return names


def _torch_modes() -> tuple[bool, bool] | None:
    torch = sys.modules.get("torch")
    return (torch.is_inference_mode_enabled(), torch.is_grad_enabled()) if torch else None


def _live(wrappers: _Copy, seed: int, first: Observation) -> None:
    seen = wrappers.reset(seed, first)
    while not wrappers.is_bypassed():
        seen = wrappers.step(_pause(Question(seen)))
    raise RuntimeError("it steps another environment, or ours without `step` or `super().step`")


class Replica:
    """One episode behind a copy of the wrappers. `send` answers the last of its `message`s."""

    def __init__(self, stack: Stack, setting: Setting, first: Observation, seed: int) -> None:
        self._coroutine = greenlet(_live)
        self._thread = threading.get_ident()
        self._coroutine.gr_context = contextvars.copy_context()
        self._modes = _torch_modes()
        self._names = ", ".join(stack.kinds)
        self._wrappers = _Copy(stack, setting, pauses=True)
        self.send(self._wrappers, seed, first)

    def _in_own_modes(self, resume: Callable[[], Any]) -> Any:
        """A wrapper may pause inside `torch.no_grad`, and torch keeps its modes by thread."""
        self._coroutine.parent = getcurrent()
        if self._modes is None:
            return resume()
        torch = sys.modules["torch"]
        inference, gradients = self._modes
        with torch.inference_mode(inference), torch.set_grad_enabled(gradients):
            result = resume()
            self._modes = _torch_modes()
        return result

    def send(self, *answer: Any) -> None:
        if threading.get_ident() != self._thread:
            raise InputError(
                f"an episode behind {self._names} must stay on the thread that began it. "
                f"{USE_SCORER}"
            )
        try:
            self.message = self._in_own_modes(lambda: self._coroutine.switch(*answer))
        except (InputError, RoutingLimitError):
            raise
        except Exception as error:
            raise InputError(
                f"a copy of {self._names} failed ({type(error).__name__}: {error}). {USE_SCORER}"
            ) from error

    def masks(self) -> Array:
        return self._wrappers.masks()

    def __del__(self) -> None:
        # Ending the coroutine leaves the wrappers' `with` blocks, which sets torch's modes too.
        if self._coroutine and threading.get_ident() == self._thread and not sys.is_finalizing():
            self._in_own_modes(self._coroutine.throw)
