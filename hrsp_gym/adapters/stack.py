"""Read what stands between one of our environments and a model, without disturbing it."""

import dataclasses
import pickle
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import gymnasium as gym
from gymnasium.envs.registration import EnvSpec

from ..envs.single import HRSPEnv
from ..envs.vector import HRSPVectorEnv
from ..errors import USE_SCORER, InputError, doubt
from ..observations.views import View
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
    *_classes("mo_gymnasium", "MORecordEpisodeStatistics"),
    "minari.DataCollector",
)
# These matter only to a wrapper further out that shows rewards to the model.
_REWARDS = (
    *_classes("hrsp_gym", "ScaleReward PotentialShaping WorkloadShaping DisparityCharge"),
    *_classes("gymnasium", "TransformReward ClipReward NormalizeReward"),
)
_VIEWS = _classes("hrsp_gym", "ViewWrapper CompactFeatures FlatObservation PadSpaces OccupiedCells")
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
    # Our view that the model sees through; and the same, unless it belongs to a wrapper.
    view: View | None = None
    env_view: View | None = None
    # The layers, other than the view, that can change what the model sees or does.
    unknown: list[Blueprint] = field(default_factory=list)
    # Whether the instance differs between episodes or environments.
    varied: bool = False
    # Whether a reset has switched it, and no curriculum of ours explains that.
    switched: bool = False
    # What a user's subclass of our environment adds to it.
    subclass: Blueprint | None = None
    spec: EnvSpec | None = None
    # The torch device of what the model is given, if the outermost wrapper makes tensors of it.
    device: Any = None

    @property
    def kinds(self) -> list[str]:
        return [layer.kind.__name__ for layer in self.unknown]

    @property
    def classes(self) -> list[type]:
        """Those of the user's subclass, if there is one, and of all wrappers but passive ones."""
        layers = [*filter(None, [self.subclass]), *self.layers, *self.vector_layers]
        return [layer.kind for layer in layers]


def bare_env(setting: Setting, view: View | None = None) -> HRSPEnv:
    """Return an environment whose episodes never end. A `view` may have wider spaces."""
    env = HRSPEnv(setting.instance, max_days=2**62, **setting.options)
    if view:
        env.use_view(view)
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


def _without_tensors(chain: list[Any]) -> tuple[list[Any], Any]:
    """Return the chain without a last `NumpyToTorch`, and that wrapper's device or else None."""
    active = [wrapper for wrapper in chain[1:] if not is_exactly(wrapper, *_PASSIVE)]
    if not active or not is_exactly(active[-1], "gymnasium.NumpyToTorch"):
        return chain, None
    return [layer for layer in chain if layer is not active[-1]], active[-1].device or "cpu"


def _blueprints(chain: list[Any], inner: Placeholder) -> tuple[list[Blueprint], list[Blueprint]]:
    """The wrappers that are not passive, and those of them that are unknown."""
    slots = {id(chain[0]): inner}
    kept = []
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


def _subclass(core: HRSPEnv, slot: Placeholder) -> Blueprint | None:
    """None if it shows and takes what our class does."""
    if type(core) is HRSPEnv:
        return None
    plain = bare_env(core.setting, core.view)
    spaces = "observation_space", "action_space"
    if not _overridden(core) and all(getattr(core, s) == getattr(plain, s) for s in spaces):
        return None
    plain.reset()
    return Blueprint(core, {id(core): slot}, {*vars(plain), "spec"} - {*spaces})


def _single(env: Any) -> Stack:
    chain = _chain(env, lambda e: isinstance(e, gym.Wrapper), "env")
    core = chain[0]
    if not isinstance(core, HRSPEnv):
        raise InputError(f"{type(core).__name__} is not an hrsp-gym environment")
    if core.simulator.team and not core.instance.nurses:
        raise InputError("to score a team of one, give its instance a [[nurse]] table")
    stack = Stack(core.setting, env.observation_space, env.action_space, env_view=core.view)
    chain, stack.device = _without_tensors(chain)
    stack.layers, stack.unknown = _blueprints(chain, stack.base)
    if subclass := _subclass(core, stack.base):
        stack.subclass = subclass
        stack.unknown = [subclass, *stack.unknown]
    if stack.unknown and core.spec:
        limits = (vars(w)["_max_episode_steps"] for w in chain if is_a(w, "gymnasium.TimeLimit"))
        stack.spec = dataclasses.replace(
            core.spec, kwargs={}, max_episode_steps=min(limits, default=None)
        )
    viewing = (w for w in chain if is_a(w, "hrsp_gym.ViewWrapper"))
    stack.view = next((w.view for w in viewing), core.view)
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
    if isinstance(vector, HRSPVectorEnv) or is_a(vector, "hrsp_gym.HRSPVecEnv"):
        if replaced := _overridden(vector) & _STEPPING:
            doubt(f"{type(vector).__name__} has its own {min(replaced)}, which scoring leaves out")
        compiled = getattr(vector, "vector", vector)
        stack = _single(bare_env(compiled.setting, compiled.view))
        return [dataclasses.replace(stack, varied=bool(compiled.curriculum))]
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
    return read_stack(env).classes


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
        if other.kinds != stack.kinds or other.setting.interface != stack.setting.interface:
            raise InputError(
                f"the environments of this vector differ: one has the wrappers {stack.kinds}, "
                f"and another {other.kinds}"
            )
        stack.varied |= other.setting.instance != stack.setting.instance
    chain, stack.device = _without_tensors(chain)
    stack.vector_layers, unknown = _blueprints(chain, stack.vector)
    stack.unknown = stack.unknown + unknown
    stack.num_envs = env.num_envs
    stack.sb3 = sb3
    stack.observation_space = env.observation_space if sb3 else env.single_observation_space
    stack.action_space = env.action_space if sb3 else env.single_action_space
    return stack
