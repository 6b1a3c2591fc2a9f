"""Read what stands between one of our environments and a model, without disturbing it."""

import dataclasses
import pickle
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from ..envs.base import BaseEnv
from ..envs.compact import HRSPCompactEnv
from ..envs.day import HRSPEnv
from ..envs.sequential import HRSPSequentialEnv
from ..envs.team import HRSPTeamEnv, HRSPTeamVectorEnv
from ..envs.vector import HRSPVectorEnv
from ..envs.windows import HRSPWindowsEnv
from ..errors import USE_SCORER, InputError, warn_doubt
from ..features.views import View
from ..process.setting import Setting, setting_of
from .blueprint import Blueprint, Placeholder
from .kinds import is_a, is_exactly


def _classes(package: str, names: str) -> tuple[str, ...]:
    return tuple(f"{package}.{name}" for name in names.split())


# These watch an episode or decide how it starts and ends. A model's view does not depend on them.
_PASSIVE = (
    *_classes("gymnasium", "TimeLimit OrderEnforcing PassiveEnvChecker Autoreset"),
    *_classes("gymnasium", "RecordEpisodeStatistics RecordVideo RenderCollection HumanRendering"),
    *_classes("stable_baselines3", "Monitor VecMonitor VecVideoRecorder VecCheckNan"),
    *_classes("hrsp_gym", "WarmStart ReplayArrivals CurriculumWrapper RecordEpisodes"),
    "hrsp_gym.VariantCost",
    "minari.DataCollector",
)
# These matter only to a wrapper further out that shows rewards to the model.
_REWARDS = (
    *_classes("hrsp_gym", "ScaleReward PotentialShaping WorkloadShaping DisparityCharge"),
    *_classes("gymnasium", "TransformReward ClipReward NormalizeReward"),
)
_VIEWS = _classes("hrsp_gym", "ViewWrapper CompactFeatures FlatObservation PadSpaces OccupiedCells")
_OURS = (HRSPEnv, HRSPCompactEnv, HRSPSequentialEnv, HRSPTeamEnv, HRSPWindowsEnv)
_STEPPING = {"step", "step_async", "step_wait", "reset", "action_masks"}


class ClosedError(InputError):
    """The wrappers were in worker processes that have ended."""


@dataclass
class Stack:
    """One environment and its wrappers, from the inside out; then those of its vector."""

    setting: Setting
    observation_space: gym.Space[Any]
    action_space: gym.Space[Any]
    base: Placeholder = field(default_factory=Placeholder)
    layers: list[Blueprint] = field(default_factory=list)
    vector: Placeholder = field(default_factory=Placeholder)
    vector_layers: list[Blueprint] = field(default_factory=list)
    # The size of the vector, and whether it has stable-baselines3's interface or Gymnasium's.
    num_envs: int = 0
    sb3: bool = False
    view: View | None = None
    # The layers, other than the view, that can change what the model sees or does.
    unknown: list[Blueprint] = field(default_factory=list)
    # Whether the instance differs between episodes or environments.
    varied: bool = False
    # Whether a reset has switched it, and no curriculum of ours explains that.
    switched: bool = False
    # What a user's subclass of our environment adds to it.
    subclass: Blueprint | None = None
    spec: EnvSpec | None = None

    @property
    def kinds(self) -> list[str]:
        return [layer.kind.__name__ for layer in self.unknown]


def bare_env(setting: Setting) -> BaseEnv:
    instance, diversion, sequential, masks, compact, view = setting
    if compact:
        return HRSPCompactEnv(instance, 2**62, masks=masks, max_wait_days=compact)
    if sequential:
        return HRSPSequentialEnv(instance, max_days=2**62, masks=masks)
    env = HRSPEnv(instance, diversion, masks=masks)
    if view:
        env._use_view(view)  # noqa: SLF001
    return env


def _chain(env: Any, wrapper: Any, link: str) -> list[Any]:
    """The innermost environment, then its wrappers."""
    chain = [env]
    while wrapper(chain[0]):
        chain.insert(0, getattr(chain[0], link))
    return chain


def active_wrappers(env: gym.Env[Any, Any]) -> list[Any]:
    """Return a single environment's wrappers that are not passive, from the inside out."""
    chain = _chain(env, lambda e: isinstance(e, gym.Wrapper), "env")
    return [wrapper for wrapper in chain[1:] if not is_exactly(wrapper, *_PASSIVE)]


def _blueprints(chain: list[Any], inner: Placeholder) -> tuple[list[Blueprint], list[Blueprint]]:
    """The wrappers that are not passive, and those of them that are unknown."""
    slots, kept = {id(chain[0]): inner}, []
    for wrapper in chain[1:]:
        if not is_exactly(wrapper, *_PASSIVE):
            kept.append(wrapper)
            inner = Placeholder()
        slots[id(wrapper)] = inner
    layers = [Blueprint(wrapper, slots) for wrapper in kept]
    return layers, [
        layer
        for layer, w in zip(layers, kept, strict=True)
        if not is_exactly(w, *_REWARDS, *_VIEWS)
    ]


def _overridden(env: Any) -> set[str]:
    """The methods of ours that a user's subclass replaces."""
    ours = next(cls for cls in type(env).__mro__ if cls.__module__.startswith("hrsp_gym."))
    names = {name for name in dir(ours) if not name.startswith("__")}
    return {name for name in names if getattr(type(env), name) is not getattr(ours, name)}


def _subclass(core: BaseEnv, slot: Placeholder) -> Blueprint | None:
    """None if it shows and takes what our class does."""
    if type(core) in _OURS:
        return None
    plain, spaces = bare_env(setting_of(core)), ("observation_space", "action_space")
    if not _overridden(core) and all(getattr(core, s) == getattr(plain, s) for s in spaces):
        return None
    plain.reset()
    return Blueprint(core, {id(core): slot}, {*vars(plain), "spec"} - {*spaces})


def _single(env: Any) -> Stack:
    chain = _chain(env, lambda e: isinstance(e, gym.Wrapper), "env")
    core = chain[0]
    if not isinstance(core, _OURS):
        raise InputError(f"{type(core).__name__} is not an hrsp-gym environment")
    if isinstance(core, HRSPTeamEnv) and not core.instance.nurses:
        raise InputError("to score a team of one, give its instance a [[nurse]] table")
    stack = Stack(setting_of(core), env.observation_space, env.action_space)
    stack.layers, stack.unknown = _blueprints(chain, stack.base)
    if subclass := _subclass(core, stack.base):
        stack.subclass, stack.unknown = subclass, [subclass, *stack.unknown]
    if stack.unknown and core.spec:
        limits = (vars(w)["_max_episode_steps"] for w in chain if is_a(w, "gymnasium.TimeLimit"))
        stack.spec = dataclasses.replace(
            core.spec, kwargs={}, max_episode_steps=min(limits, default=None)
        )
    viewing = (w for w in chain if is_a(w, "hrsp_gym.ViewWrapper", "hrsp_gym.HRSPCompactEnv"))
    stack.view = next((vars(w)["_view"] for w in viewing), core.view)
    stack.varied = any(is_a(wrapper, "hrsp_gym.CurriculumWrapper") for wrapper in chain)
    stack.switched = core.has_switched and not stack.varied
    return stack


def _pickled(env: Any) -> bytes:
    """Runs in a worker process, which any exception would end."""
    try:
        return bytes(cloudpickle.dumps(_single(env)))
    except Exception as error:
        return pickle.dumps(InputError(f"a worker's wrappers cannot be read: {error}"))


def _members(vector: Any) -> list[Stack]:
    """The single environments of a vector; one for all, if it is native."""
    native = isinstance(vector, HRSPVectorEnv) or is_a(vector, "hrsp_gym.HRSPVecEnv")
    if native and (replaced := _overridden(vector) & _STEPPING):
        warn_doubt(f"{type(vector).__name__} has its own {min(replaced)}, which scoring leaves out")
    if isinstance(vector, HRSPTeamVectorEnv) and not vector.view:
        return [_single(HRSPTeamEnv(vector.instance, masks=vector.masks))]
    if isinstance(vector, HRSPVectorEnv):
        stack = _single(bare_env(setting_of(vector)))
        return [dataclasses.replace(stack, varied=bool(vector.curriculum))]
    if is_a(vector, "hrsp_gym.HRSPVecEnv"):
        (stack,) = vector.env_method("show_wrappers", _single, indices=0)
        return [dataclasses.replace(stack, varied=bool(vector.curriculum))]
    if hasattr(vector, "envs"):
        return [_single(env) for env in vector.envs]
    if not is_a(vector, "stable_baselines3.SubprocVecEnv", "gymnasium.AsyncVectorEnv"):
        raise InputError(f"the environments inside {type(vector).__name__} cannot be reached")
    if vector.closed:
        raise ClosedError(
            f"this {type(vector).__name__} is closed, and its wrappers are gone with its workers. "
            "Adapt the model before closing it, or pass an environment with the same wrappers."
        )
    setting_of(vector)
    call = vector.env_method if hasattr(vector, "env_method") else vector.call
    members = [pickle.loads(data) for data in call("show_wrappers", _pickled)]
    for member in members:
        if isinstance(member, Exception):
            raise member
    return members


def wrapper_classes(env: Any) -> list[type]:
    """Return the classes of an environment and its wrappers, even if they cannot be copied."""
    if isinstance(env, gym.Env):
        return list(map(type, _chain(env, lambda e: isinstance(e, gym.Wrapper), "env")))
    stack = read_stack(env)
    layers = [*filter(None, [stack.subclass]), *stack.layers, *stack.vector_layers]
    return [layer.kind for layer in layers]


def read_stack(env: Any) -> Stack:
    """From an environment of Gymnasium or stable-baselines3, or from an instance."""
    sb3 = is_a(env, "stable_baselines3.VecEnv")
    if isinstance(env, gym.Env):
        return _single(env)
    if not sb3 and not isinstance(env, gym.vector.VectorEnv):
        if hasattr(env, "reset"):
            raise InputError(
                f"what a {type(env).__name__} does to observations cannot be read. {USE_SCORER}"
            )
        return _single(bare_env(setting_of(env)))
    wrappers = "stable_baselines3.VecEnvWrapper", "gymnasium.VectorWrapper"
    chain = _chain(env, lambda e: is_a(e, *wrappers), "venv" if sb3 else "env")
    stack, *others = _members(chain[0])
    for other in others:
        if other.kinds != stack.kinds or other.setting[1:-1] != stack.setting[1:-1]:
            raise InputError(
                f"the environments of this vector differ: one has the wrappers {stack.kinds}, "
                f"and another {other.kinds}"
            )
        stack.varied |= other.setting.instance != stack.setting.instance
    stack.vector_layers, unknown = _blueprints(chain, stack.vector)
    stack.unknown, stack.num_envs, stack.sb3 = stack.unknown + unknown, env.num_envs, sb3
    stack.observation_space = env.observation_space if sb3 else env.single_observation_space
    stack.action_space = env.action_space if sb3 else env.single_action_space
    return stack
