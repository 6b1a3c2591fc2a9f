"""What a model itself shows of the wrappers that it was trained behind."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import USE_SCORER, DoubtError, InputError, doubt
from ..instances import Instance
from ..instances.problems import problem_of
from ..observations.learner_views import make_view
from ..process.setting import Setting
from ..process.spaces import MASK, calendar_count
from ..support.limits import MAX_DAYS_AHEAD
from .kinds import is_a, name_of
from .stack import ClosedError, Stack, read_stack
from .trees import leaves

_HOW = (
    "pass wrappers.adapt(model, env), with an env that has the wrappers of its training, or use "
    "baselines.Scorer"
)


def own_env(model: Any) -> Any:
    """A stable-baselines3 algorithm keeps its environment, unless it was loaded without one."""
    return model.get_env() if is_a(model, "stable_baselines3.BaseAlgorithm") else None


def own_stack(model: Any) -> Stack | None:
    try:
        return None if own_env(model) is None else read_stack(own_env(model))
    except ClosedError:
        return None
    except DoubtError:
        raise
    except InputError as error:
        raise InputError(
            f"the environment of {name_of(model)} cannot be read: {error}. To say what the model "
            f"should see, {_HOW}."
        ) from error


def spaces_instance(model: Any) -> Instance | None:
    """The plain observation space names its instance, and is saved with a model."""
    return getattr(getattr(model, "observation_space", None), "instance", None)


def guessed_setting(model: Any, setting: Setting) -> Setting:
    """The kind of plain environment that a model's own spaces point to."""
    instance: Instance = setting.instance
    actions = getattr(model, "action_space", None)
    seen = getattr(model, "observation_space", None)
    masks = "observation" if MASK in getattr(seen, "spaces", ()) else None
    if not isinstance(actions, gym.Space):
        return setting._replace(masks=masks)
    days = (int(getattr(actions, "n", 0)) - 1) // calendar_count(instance)
    fits = instance.wait_target_days.max() <= days <= MAX_DAYS_AHEAD
    compact = Setting(instance, "optimal", True, masks, "compact", max_wait_days=days)
    if fits and make_view(compact).observation_space == seen:
        return compact
    chooses = problem_of(instance) == "single" and actions.shape == (
        instance.max_referrals + instance.arrival_rate.size,
    )
    return Setting(instance, "agent" if chooses else "optimal", actions.shape == (), masks)


def _alike(a: Any, b: Any) -> bool:
    """Upper bounds of the plain observation's parts differ between instances of one shape."""
    if isinstance(a, gym.spaces.Dict) and isinstance(b, gym.spaces.Dict):
        return a.keys() == b.keys() and all(_alike(a[key], b[key]) for key in a)
    if not (isinstance(a, gym.spaces.Box) and isinstance(b, gym.spaces.Box)):
        return bool(a == b)
    same = (a.shape, a.dtype) == (b.shape, b.dtype) and np.array_equal(a.low, b.low)
    finite = same and np.array_equal(a.bounded_above, b.bounded_above)
    return bool(finite and (len(a.shape) > 1 or a.high.max() == b.high.max()))


def _looks_raw(last: Any, original: Any) -> bool:
    """Normalising gives floats on both sides of 0, and keeps no value but its own limit."""
    last, original = (np.concatenate([np.ravel(p) for p in leaves(o)]) for o in (last, original))
    unclipped = last[(last != 0) & (np.abs(last) < np.abs(last).max())]
    return bool(last.dtype.kind != "f" or np.isin(unclipped, original).any() or (last >= 0).all())


def _was_normalised(model: Any) -> bool | None:
    """A saved model keeps its last observation, and under `VecNormalize` a raw one too.

    None if it cannot be told, since loading with an environment drops the first.
    """
    if (live := getattr(model, "_vec_normalize_env", None)) is not None:
        return bool(live.norm_obs)
    last = getattr(model, "_last_obs", None)
    original = getattr(model, "_last_original_obs", None)
    if original is None:
        return False
    if last is None:
        return None
    if isinstance(last, dict) and isinstance(original, dict):
        return not all(_looks_raw(last[key], original[key]) for key in last.keys() & original)
    return not _looks_raw(last, original)


def _count(statistics: Any) -> float:
    """How many observations they have seen; unknown, if mean and variance were set by hand."""
    count = getattr(statistics, "count", np.inf)
    return np.inf if count < 1 and np.any(statistics.mean) else float(count)


def _observed(stack: Stack) -> dict[str, float]:
    """For each wrapper that normalises observations, how many its statistics have seen."""
    counts = {}
    for layer in stack.unknown:
        if (found := layer.state.get("obs_rms")) and layer.state.get("norm_obs", True):
            counts[layer.kind.__name__] = min(map(_count, leaves(found)))
    return counts


def doubt_bare_network(model: Any, stack: Stack | None = None) -> None:
    """`model.policy` has no trace of a `VecNormalize`. `StructuredPolicy` notices one itself."""
    bare = is_a(model, "stable_baselines3.BasePolicy") and not hasattr(model, "on_instance")
    if bare and not (stack and _observed(stack)):
        doubt(
            f"{name_of(model)} is only a model's network, which does not show whether its "
            "observations were normalised",
            "Pass the model itself, or wrappers.adapt(network, env).",
        )


def _check_statistics(model: Any, stack: Stack) -> None:
    name = name_of(model)
    counts = _observed(stack)
    cure = "pass wrappers.adapt(model, VecNormalize.load(path, venv))"
    if not counts and (normalised := _was_normalised(model)) is not False:
        if normalised:
            raise InputError(
                f"{name} was trained under VecNormalize, whose statistics are not part of a saved "
                f"model; {cure}. {USE_SCORER}"
            )
        doubt(
            f"loading {name} with an environment has erased whether its observations were "
            "normalised",
            f"If they were, {cure}. Loaded without an environment, it can be checked.",
        )
    steps = getattr(model, "num_timesteps", None)
    starts = getattr(model, "_last_episode_starts", 0)
    for layer in stack.unknown:
        count = counts.get(kind := layer.kind.__name__, np.inf)
        # A reset alone shows one observation of each environment.
        unused = count < max(stack.num_envs, 1) + 0.5
        if unused and steps != 0:
            raise InputError(
                f"this {kind} has seen no step yet, so it lacks the statistics that {name} was "
                f"trained with; pass the one of its training. {USE_SCORER}"
            )
        share = 1 if layer in stack.vector_layers else 1 / np.size(starts)
        if unused or count < share * (steps or 0) / 2:
            doubt(
                f"this {kind} has seen only {count:.0f} observations, so it may lack the "
                f"statistics that the weights of {name} were trained with"
            )


def spaces_fit(model: Any, stack: Stack) -> bool:
    """Whether the spaces that a model names, if any, are those of the stack."""
    names = "observation_space", "action_space"
    pairs = ((getattr(model, name, None), getattr(stack, name)) for name in names)
    return all(_alike(own, given) for own, given in pairs if isinstance(own, gym.Space))


def check_fit(model: Any, stack: Stack) -> None:
    """Refuse wrappers that cannot be those of the model's training."""
    name = name_of(model)
    for what in ("observation_space", "action_space"):
        own = getattr(model, what, None)
        given = getattr(stack, what)
        if isinstance(own, gym.Space) and not _alike(own, given):
            raise InputError(
                f"{name} has the {what} {own!s:.200}, and would get {given!s:.200}. It was made "
                f"for other wrappers, or an instance of another shape; {_HOW}."
            )
    _check_statistics(model, stack)


def stack_for(model: Any, env: Any) -> Stack:
    """The wrappers of `env`; or the model's own, if those are more, or have seen more."""
    stack = read_stack(env)
    try:
        own = None if own_env(model) is env else own_stack(model)
    except InputError:
        own = None
    if own and set(own.kinds) - set(stack.kinds):
        if own.setting.interface != stack.setting.interface or set(stack.kinds) - set(own.kinds):
            raise InputError(
                f"{name_of(model)} trains behind {own.kinds}, and this environment has "
                f"{stack.kinds}; {_HOW}."
            )
        stack = own
    elif own and own.kinds == stack.kinds and own.setting.interface == stack.setting.interface:
        stack = max(stack, own, key=lambda one: sum(_observed(one).values()))
    return stack
