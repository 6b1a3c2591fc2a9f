"""Copies of a user's wrappers that share nothing with the originals."""

import copy
import inspect
import types
from collections.abc import Iterable
from typing import Any

import gymnasium as gym

from ..errors import InputError

# Gymnasium's record of how a wrapper was made, and stable-baselines3's of its class.
_NOT_STATE = ("_saved_kwargs", "_cached_spec", "class_attributes")


class Slot:
    """Stands for an environment or a wrapper, wherever a wrapper refers to one."""


def _rebound(function: types.FunctionType, memo: dict[int, Any], known: set[int]) -> Any:
    """A function that refers to one of the `known` environments must refer to its copy."""

    def content(cell: types.CellType) -> Any:
        try:
            return cell.cell_contents
        except ValueError:
            return None

    cells, scope = function.__closure__ or (), function.__globals__
    names = [name for name in function.__code__.co_names if id(scope.get(name)) in known]
    defaults = function.__defaults__ or ()
    if not names and not known & {*map(id, defaults), *(id(content(cell)) for cell in cells)}:
        return function
    twin = types.FunctionType(
        function.__code__,
        scope | {name: memo[id(scope[name])] for name in names} if names else scope,
        function.__name__,
        tuple(memo[id(value)] if id(value) in known else value for value in defaults),
        tuple(
            types.CellType(memo[id(content(c))]) if id(content(c)) in known else c for c in cells
        ),
    )
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _copied(state: dict[str, Any], swaps: dict[int, Any], shared: Iterable[Any] = ()) -> Any:
    memo = swaps | {id(value): value for value in shared}
    return {
        name: _rebound(value, memo, set(swaps))
        if inspect.isfunction(value)
        else copy.deepcopy(value, memo)
        for name, value in state.items()
    }


class Blueprint:
    """A wrapper as it was when this was made, with its running statistics frozen."""

    def __init__(self, wrapper: Any, slots: dict[int, Slot]) -> None:
        self.kind, self.slot = type(wrapper), slots[id(wrapper)]
        state = {name: value for name, value in vars(wrapper).items() if name not in _NOT_STATE}
        try:
            self.state = _copied(state, slots)
        except (TypeError, copy.Error, RuntimeError) as error:
            raise InputError(
                f"the wrapper {self.kind.__name__} cannot be copied ({error}), and scoring must "
                "not disturb the original. Pass an environment without it, or without that part"
            ) from error

    def fill(self, wrapper: Any, objects: dict[int, Any]) -> None:
        """Give a blank wrapper this state. `objects` has what each slot stands for, by its id."""
        spaces = [value for value in self.state.values() if isinstance(value, gym.Space)]
        vars(wrapper).update(
            _copied(self.state, objects, spaces), _saved_kwargs={}, _cached_spec=None
        )
        if "venv" in self.state:
            wrapper.class_attributes = dict(inspect.getmembers(self.kind))
        if isinstance(self.state.get("training"), bool):
            wrapper.training = False
        if hasattr(self.kind, "update_running_mean") or "update_running_mean" in self.state:
            wrapper.update_running_mean = False
