"""Groups of neighbouring environments that meet the same patients: common random numbers.

An environment's episodes follow from its seed alone, so a group only needs to share that.
"""

import inspect
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, check_count
from ..support.arrays import Array


def check_groups(num_envs: int, group_size: int) -> None:
    check_count("group_size", group_size)
    if num_envs % group_size:
        raise InputError(f"group_size {group_size} does not divide the {num_envs} environments")


def check_whole_groups(which: Array, group_size: int) -> None:
    if group_size > 1 and np.ptp(np.reshape(which, (-1, group_size)).astype(int), axis=1).any():
        raise InputError("a group meets the same patients, so it is reset as a whole")


def shared_seeds(seeds: Sequence[int | None], group_size: int, unseeded: Any) -> list[int | None]:
    """Give all members of a group its first seed. A group that has never had one draws it."""
    if group_size == 1:
        return list(seeds)
    firsts = [
        int(np.random.default_rng().integers(2**59)) if seed is None and new else seed
        for seed, new in zip(seeds[::group_size], unseeded[::group_size], strict=True)
    ]
    return [seed for seed in firsts for _ in range(group_size)]


class _Grouped(gym.vector.VectorEnv[Any, Any, Any]):
    """Sharing the seeds here also reaches wrappers that draw, such as `CurriculumWrapper`."""

    group_size = 1
    _seeded = False

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> Any:
        count = self.num_envs
        # Before Gymnasium 1.4, a vector does not know its size while it makes its environments.
        check_groups(count, self.group_size)
        check_whole_groups((options or {}).get("reset_mask", np.ones(count)), self.group_size)
        if seed is None or isinstance(seed, int):
            seed = [None] * count if seed is None else range(seed, seed + count)
        seeds: Any = shared_seeds(seed, self.group_size, [not self._seeded] * count)
        self._seeded = True
        return super().reset(seed=seeds, options=options)


class _GroupedSync(_Grouped, gym.vector.SyncVectorEnv):
    pass


class _GroupedAsync(_Grouped, gym.vector.AsyncVectorEnv):
    pass


def group_enclosing_vector(group_size: int | None) -> None:
    """Make groups of the vector that is making a single environment with `group_size`.

    In its sync and async modes, `gym.make_vec` hands all keywords to the single environments, and
    has no other way to tell the vector. That is then among the callers.
    """
    if group_size is None:
        return
    for caller in inspect.stack(0):
        if caller.function == "_async_worker":
            return
        vector = caller.frame.f_locals.get("self") if caller.function == "__init__" else None
        if isinstance(vector, _Grouped):
            return
        grouped = {gym.vector.SyncVectorEnv: _GroupedSync, gym.vector.AsyncVectorEnv: _GroupedAsync}
        if type(vector) in grouped:
            vector.__class__ = grouped[type(vector)]
            vars(vector)["group_size"] = group_size
            return
    raise InputError("group_size is for gym.make_vec and for agents.HRSPVecEnv")
