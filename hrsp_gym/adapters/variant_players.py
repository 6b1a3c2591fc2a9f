"""How a policy acts on a variant: on the plain observation, or on what the variant shows."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import USE_SCORER, InputError
from ..instances import Instance
from ..observations.views import View
from ..policy import Policy
from ..process.setting import Setting, setting_of
from ..support.seeds import seeded_globals
from .base import Adapter
from .changed_problem import may_change_actions
from .evidence import check_fit, doubt_bare_network, spaces_fit
from .kinds import is_a, owner_of
from .models import Memory, ModelCaller
from .policy import diversion_of, policy_on, stack_of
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


def _new_env(setting: Setting, days: int = 1, view: View | None = None) -> Env:
    return gym.wrappers.TimeLimit(bare_env(setting, view), days)


@dataclass(frozen=True)
class Variant:
    """A user's function, and the setting of the environment that it wraps for every policy."""

    wrap: Wrap
    setting: Setting

    def __call__(self, env: Env) -> Env:
        return wrapped(self.wrap, env)

    def wrappers(self) -> list[type]:
        """Return the classes of its wrappers, from the inside out."""
        return list(map(type, active_wrappers(self(_new_env(self.setting)))))

    def is_inside(self, stack: Stack) -> bool:
        """Return whether a model behind this stack was trained on the variant."""
        kinds = self.wrappers()
        is_whole_days = not (stack.setting.sequential or stack.subclass)
        return is_whole_days and bool(kinds) and stack.classes[: len(kinds)] == kinds

    def check_costs_compare(self) -> None:
        """Refuse wrappers behind which minus the reward is no cost."""
        for wrapper in active_wrappers(self(_new_env(self.setting))):
            name = type(wrapper).__name__
            if "return_rms" in vars(wrapper):
                cause = "divides rewards by running statistics, which differ between policies"
            elif is_a(wrapper, "hrsp_gym.PotentialShaping", "hrsp_gym.WorkloadShaping"):
                cause = "shapes rewards, whose sum is then no cost"
            else:
                continue
            raise InputError(
                f"{name} {cause}. Leave it out of wrap, and put it around the variant in training."
            )


def variant_on(wrap: Wrap, setting: Setting) -> Variant:
    """Return the variant around environments like this one, as every policy can play it."""
    # Shaping does not change the problem, and wider spaces would not fit a baseline's actions.
    reward = "scalar" if setting.reward == "shaped" else setting.reward
    return Variant(wrap, setting.without_limits()._replace(reward=reward, sequential=False))


def variant_of(
    wrap: Wrap, instance: Instance, models: Mapping[str, Any], env: Any = None
) -> Variant:
    """Return the variant with the options of `env`, or of the models that were trained on it."""
    if isinstance(wrap, Variant):
        return wrap
    found = []
    for stack in filter(None, map(stack_of, models.values())):
        # A function may well fail on an environment that it was not written for.
        with suppress(Exception):
            variant = variant_on(wrap, stack.setting._replace(instance=instance))
            if stack.layers and variant.is_inside(stack):
                found.append(variant)
    if env is not None and not setting_of(env).sequential:
        found.append(variant_on(wrap, setting_of(env)._replace(instance=instance)))
    if len({(one.setting.reward, one.setting.reward_scale) for one in found}) > 1:
        raise InputError(
            "these models and environments give the variant different kinds of reward, so they "
            "are not on one problem. Score them apart."
        )
    variant = found[0] if found else Variant(wrap, Setting(instance))
    variant.check_costs_compare()
    return variant


class Player(ABC):
    """`setting` is that of the environment that goes into the variant."""

    setting: Setting
    view: View | None = None

    def new_env(self, days: int) -> Env:
        return _new_env(self.setting, days, self.view)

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

    def __init__(self, name: str, policy: Policy, variant: Variant, passed: Sequence[str]) -> None:
        self._name = name
        self._policy = policy
        self._passed = passed
        self.setting = variant.setting._replace(diversion=diversion_of(policy))
        env = variant(self.new_env(1))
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

    def __init__(self, model: ModelCaller, stack: Stack, shared: int, variant: Variant) -> None:
        self._model = model
        self._stack = stack
        self._shared = shared
        common = variant.setting
        self.setting = stack.setting._replace(instance=common.instance, reward=common.reward)
        self.view = stack.env_view

    def takes_batches(self) -> bool:
        return self._model.takes_batches

    def play(self, envs: Sequence[Env], seed: int, days: int, deterministic: bool) -> float:
        tops = [WrapperCopies(self._stack, env, self._shared) for env in envs]
        seen = [top.begin() for top in tops]
        memories = [Memory() for _ in envs]
        seconds = 0.0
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


def player_for(name: str, model: Any, variant: Variant) -> Player:
    """A model that was trained on the variant sees it, and so does one that has no environment."""
    model = owner_of(model)
    instance = variant.setting.instance
    kinds = variant.wrappers()
    env = variant(_new_env(variant.setting))
    stack = stack_of(model)
    if stack and variant.is_inside(stack):
        _refuse_fresh_statistics(name, env)
        # This refuses a model whose spaces do not fit the instance.
        policy: Any = policy_on(instance, name, model)
        return VariantPlayer(policy.caller, policy.stack, len(kinds), variant)
    if kinds and not stack and not isinstance(model, Policy):
        shown = Stack(variant.setting, env.observation_space, env.action_space)
        if spaces_fit(model, shown):
            _refuse_fresh_statistics(name, env)
            doubt_bare_network(model)
            check_fit(model, shown)
            caller = ModelCaller(model, env.action_space, None, None)
            return VariantPlayer(caller, shown, 0, variant)
    behind = stack.classes if stack else []
    passed = [kind.__name__ for kind in kinds if kind in behind and may_change_actions(kind)]
    return PlainPlayer(name, policy_on(instance, name, model), variant, passed)
