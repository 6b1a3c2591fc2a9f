"""How a policy acts on a variant: on the plain observation, or on what the variant shows."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import USE_SCORER, InputError
from ..instances import Instance
from ..policy import Policy
from ..process.setting import Setting
from ..support.seeds import seeded_globals
from .base import Adapter
from .changed_problem import may_change_actions
from .evidence import check_fit, doubt_bare_network, own_stack, spaces_fit
from .kinds import owner_of
from .models import Memory, ModelCaller
from .policy import AdaptedPolicy, diversion_of, policy_on
from .replica import WrapperCopies
from .stack import Stack, active_wrappers, bare_env
from .trees import stacked

Env = gym.Env[Any, Any]
Wrap = Callable[[Env], Env]


def wrapped(wrap: Wrap, env: Env) -> Env:
    """Return `wrap(env)`, if that is a wrapper around this very environment."""
    if not callable(wrap):
        raise InputError(f"wrap must be a function from an environment to a wrapper, not {wrap!r}")
    inner = result = wrap(env)
    while inner is not env and isinstance(inner, gym.Wrapper):
        inner = inner.env
    if inner is not env:
        raise InputError("wrap must return a Gymnasium wrapper around the environment that it gets")
    return result


def _new_env(setting: Setting, days: int = 1) -> Env:
    return gym.wrappers.TimeLimit(bare_env(setting), days)


def variant_wrappers(wrap: Wrap, instance: Instance) -> list[type]:
    """Return the classes of a variant's wrappers, from the inside out."""
    return list(map(type, active_wrappers(wrapped(wrap, _new_env(Setting(instance))))))


class Player(ABC):
    """`setting` is that of the environment that goes into the variant."""

    setting: Setting

    def new_env(self, days: int) -> Env:
        return _new_env(self.setting, days)

    @abstractmethod
    def takes_batches(self) -> bool:
        """If not, it plays one episode after another."""

    @abstractmethod
    def play(self, envs: Sequence[Env], seed: int, days: int, deterministic: bool) -> float:
        """Play one episode in each, with the policy's `seed`. Return the seconds of deciding."""


class PlainPlayer(Player):
    """Sees the plain observation, and hands its plain action to the variant.

    `passed` names wrappers of the variant that the action has been through already.
    """

    def __init__(
        self, name: str, policy: Policy, wrap: Wrap, passed: Sequence[str], instance: Instance
    ) -> None:
        self._name, self._policy, self._passed = name, policy, passed
        self.setting = Setting(instance, diversion_of(policy))
        env = wrapped(wrap, self.new_env(1))
        if env.action_space != env.unwrapped.action_space:
            raise InputError(
                f"this variant takes other actions than {name} gives. If the wrapper that changes "
                "the action space only serves your model, leave it out of wrap, and pass the model "
                "as wrappers.adapt(model, env)."
            )

    def takes_batches(self) -> bool:
        return not isinstance(self._policy, Adapter) or self._policy.takes_batches()

    def play(self, envs: Sequence[Env], seed: int, days: int, deterministic: bool) -> float:
        cores: list[Any] = [env.unwrapped for env in envs]
        seconds = 0.0
        for env in envs:
            env.reset()
        with seeded_globals(seed):
            self._policy.seed(seed)
            for _ in range(days):
                seen = stacked([core.plain_state()[1] for core in cores])
                began = time.perf_counter()
                actions = self._policy.predict(seen, deterministic=deterministic)[0]
                seconds += time.perf_counter() - began
                for env, core, action in zip(envs, cores, actions, strict=True):
                    env.step(np.array(action))
                    if self._passed and not np.array_equal(core.last_action(), action):
                        raise InputError(
                            f"{self._name} acts behind {', '.join(self._passed)} already, and the "
                            "variant would change its actions a second time. Train it on the "
                            f"variant, with its own wrappers outside. {USE_SCORER}"
                        )
        return seconds


class VariantPlayer(Player):
    """Sees what the variant shows, behind those of its own wrappers that lie further out."""

    def __init__(self, model: ModelCaller, stack: Stack, shared: int, instance: Instance) -> None:
        self._model, self._stack, self._shared = model, stack, shared
        self.setting = stack.setting._replace(instance=instance)

    def takes_batches(self) -> bool:
        return self._model.takes_batches

    def play(self, envs: Sequence[Env], seed: int, days: int, deterministic: bool) -> float:
        tops = [WrapperCopies(self._stack, env, self._shared) for env in envs]
        seen = [top.begin() for top in tops]
        memories, seconds = [Memory() for _ in envs], 0.0
        with seeded_globals(seed):
            self._model.seed(seed)
            for _ in range(days):
                began = time.perf_counter()
                actions = self._model.ask(
                    stacked(seen),
                    lambda: np.stack([top.masks() for top in tops]),
                    memories,
                    deterministic,
                )
                seconds += time.perf_counter() - began
                seen = [top.step(action) for top, action in zip(tops, actions, strict=True)]
        return seconds


def _refuse_fresh_statistics(name: str, env: Env) -> None:
    for wrapper in active_wrappers(env):
        if "obs_rms" in vars(wrapper):
            raise InputError(
                f"{type(wrapper).__name__} would start afresh in each episode of the variant, "
                f"without the statistics that {name} was trained with. Leave it out of wrap, and "
                "put it around the variant in training."
            )


def player_for(name: str, model: Any, wrap: Wrap, instance: Instance) -> Player:
    """A model that was trained on the variant sees it, and so does one that has no environment."""
    model, kinds = owner_of(model), variant_wrappers(wrap, instance)
    adapted = model if isinstance(model, AdaptedPolicy) else None
    stack = adapted.stack if adapted else None if isinstance(model, Policy) else own_stack(model)
    own = [layer.kind for layer in stack.layers] if stack else []
    is_trained_on_it = kinds and own[: len(kinds)] == kinds
    if stack and is_trained_on_it and not (stack.setting.sequential or stack.subclass):
        env = wrapped(wrap, _new_env(stack.setting._replace(instance=instance)))
        _refuse_fresh_statistics(name, env)
        # This refuses a model whose spaces do not fit the instance.
        policy: Any = policy_on(instance, name, model)
        return VariantPlayer(policy.caller, policy.stack, len(kinds), instance)
    if kinds and not stack and not isinstance(model, Policy):
        env = wrapped(wrap, _new_env(Setting(instance)))
        stack = Stack(Setting(instance), env.observation_space, env.action_space)
        if spaces_fit(model, stack):
            _refuse_fresh_statistics(name, env)
            doubt_bare_network(model)
            check_fit(model, stack)
            return VariantPlayer(
                ModelCaller(model, env.action_space, None, None), stack, 0, instance
            )
    passed = [kind.__name__ for kind in kinds if kind in own and may_change_actions(kind)]
    return PlainPlayer(name, policy_on(instance, name, model), wrap, passed, instance)
