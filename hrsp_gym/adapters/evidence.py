"""What a model itself shows of the wrappers that it was trained behind."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..envs.compact import compact_view
from ..errors import InputError
from ..instances import Instance
from ..process.setting import Setting
from ..process.spaces import MASK, staff_size
from ..support.arrays import Array
from ..support.limits import MAX_DAYS_AHEAD
from .kinds import is_a, name_of
from .stack import ClosedError, Stack, read_stack

_HOW = "pass wrappers.adapt(model, env), with an env that has the wrappers of its training"


def own_env(model: Any) -> Any:
    """A stable-baselines3 algorithm keeps its environment, unless it was loaded without one."""
    return model.get_env() if is_a(model, "stable_baselines3.BaseAlgorithm") else None


def own_stack(model: Any) -> Stack | None:
    try:
        return None if own_env(model) is None else read_stack(own_env(model))
    except ClosedError:
        return None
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
    actions, seen = getattr(model, "action_space", None), getattr(model, "observation_space", None)
    masks = "observation" if MASK in getattr(seen, "spaces", ()) else None
    if not isinstance(actions, gym.Space):
        return setting._replace(masks=masks)
    days = (int(getattr(actions, "n", 0)) - 1) // staff_size(instance)
    fits = instance.wait_target_days.max() <= days <= MAX_DAYS_AHEAD
    if fits and compact_view(instance, masks, days).observation_space == seen:
        return Setting(instance, sequential=True, masks=masks, compact=days)
    chooses = not instance.nurses and actions.shape == (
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


def _looks_raw(last: Array, original: Array) -> bool:
    """Normalising gives floats on both sides of 0, and leaves no other value as it was."""
    kept = (last == original) & (original != 0) & (np.abs(original) != 10)
    return bool(last.dtype.kind != "f" or kept.any() or (last >= 0).all())


def _was_normalised(model: Any) -> bool:
    """A saved model keeps its last observation, and under `VecNormalize` a raw one too."""
    if (live := getattr(model, "_vec_normalize_env", None)) is not None:
        return bool(live.norm_obs)
    last, original = getattr(model, "_last_obs", None), getattr(model, "_last_original_obs", None)
    if original is None or last is None:
        return original is not None
    pairs = (
        [(last[key], original[key]) for key in last]
        if isinstance(last, dict)
        else [(last, original)]
    )
    return not all(_looks_raw(*pair) for pair in pairs)


def _observed(stack: Stack) -> dict[str, float]:
    """For each wrapper that normalises observations, how many its statistics have seen."""
    counts = {}
    for layer in stack.foreign:
        if (found := layer.state.get("obs_rms")) and layer.state.get("norm_obs", True):
            parts = found.values() if isinstance(found, dict) else [found]
            counts[layer.kind.__name__] = min(getattr(part, "count", np.inf) for part in parts)
    return counts


def check_fit(model: Any, stack: Stack) -> None:
    """Refuse wrappers that cannot be those of the model's training."""
    name = name_of(model)
    for what in ("observation_space", "action_space"):
        own, given = getattr(model, what, None), getattr(stack, what)
        if isinstance(own, gym.Space) and not _alike(own, given):
            raise InputError(
                f"{name} has the {what} {own!s:.200}, and would get {given!s:.200}. It was made "
                f"for other wrappers, or an instance of another shape; {_HOW}."
            )
    if not (counts := _observed(stack)) and _was_normalised(model):
        raise InputError(
            f"{name} was trained under VecNormalize, whose statistics are not part of a saved "
            "model; pass wrappers.adapt(model, VecNormalize.load(path, venv))."
        )
    # A reset alone shows one observation of each environment.
    least = max(stack.lanes, 1) + 0.5 if getattr(model, "num_timesteps", 1) else 0
    for kind, count in counts.items():
        if count < least:
            raise InputError(
                f"this {kind} has seen no step yet, so it lacks the statistics that {name} was "
                "trained with; pass the one of its training."
            )


def stack_for(model: Any, env: Any) -> Stack:
    """The wrappers of `env`; or the model's own, if those are more, or have seen more."""
    stack = read_stack(env)
    try:
        own = None if own_env(model) is env else own_stack(model)
    except InputError:
        own = None
    if own and set(own.kinds) - set(stack.kinds):
        if own.setting[1:] != stack.setting[1:] or set(stack.kinds) - set(own.kinds):
            raise InputError(
                f"{name_of(model)} trains behind {own.kinds}, and this environment has "
                f"{stack.kinds}; {_HOW}."
            )
        stack = own
    elif own and own.kinds == stack.kinds and own.setting[1:] == stack.setting[1:]:
        stack = max(stack, own, key=lambda one: sum(_observed(one).values()))
    check_fit(model, stack)
    return stack
