"""Random legal actions."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..process.spaces import best_choices, factor_sizes
from ..support.arrays import Array


def _masks(env: Any) -> Array:
    if hasattr(env, "env_method"):
        return np.stack(env.env_method("action_masks"))
    if hasattr(env, "single_action_space"):
        return np.stack(env.unwrapped.call("action_masks"))
    if hasattr(env, "has_wrapper_attr") and env.has_wrapper_attr("action_masks"):
        return np.asarray(env.get_wrapper_attr("action_masks")())
    raise InputError(f"{env} has no action_masks")


def sample_action(env: Any, rng: np.random.Generator | None = None) -> Any:
    """A random legal action for an environment's current state.

    Args:
        env: Any of our environments, perhaps wrapped: single, Gymnasium's vector, or a `VecEnv`.
        rng: The source of randomness. By default it is that of `env.action_space`, which
            `env.action_space.seed` seeds.

    Returns:
        What `env.step` takes. Each factor's legal values are equally likely.

    Raises:
        InputError: If the environment has no masks that fit its action space.
    """
    masks = _masks(env)
    space = getattr(env, "single_action_space", env.action_space)
    sizes = factor_sizes(space)
    if masks.shape[-1] != sizes.sum():
        raise InputError(f"the masks do not fit {space}; a wrapper has changed the actions")
    draws = (rng or env.action_space.np_random).random(masks.shape)
    return best_choices(np.where(masks, draws, -1), sizes).reshape(masks.shape[:-1] + space.shape)[
        ()
    ]
