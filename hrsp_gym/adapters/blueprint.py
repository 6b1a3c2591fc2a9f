"""Copies of a user's wrappers that share nothing with the originals."""

import copy
import functools
import inspect
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator
from typing import Any

import gymnasium as gym

from ..errors import USE_SCORER, InputError, doubt
from .kinds import is_a

# Gymnasium's record of how a wrapper was made, and stable-baselines3's of its class.
_NOT_STATE = ("_saved_kwargs", "_cached_spec", "class_attributes")
_UNCOPYABLE = (TypeError, copy.Error, RuntimeError)
_LIBRARY_FOLDERS = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))


class Placeholder:
    """Stands for an environment or a wrapper, wherever a wrapper refers to one."""


def _is_users(value: Any) -> bool:
    """Whether a class or function was written in a script or notebook, or beside one."""
    module = value.__module__ or ""
    if module == "builtins" or module.partition(".")[0] == "hrsp_gym":
        return False
    path = getattr(sys.modules.get(module), "__file__", None) or ""
    return module == "__main__" or not path.startswith(_LIBRARY_FOLDERS)


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names_in(inner)


def _globals_of(function: types.FunctionType) -> dict[str, Any]:
    """The global variables that a user's function reads."""
    names = _names_in(function.__code__) if _is_users(function) else ()
    scope = function.__globals__
    return {n: scope[n] for n in names if n in scope and not inspect.ismodule(scope[n])}


def _cells_of(function: types.FunctionType) -> Iterator[types.CellType]:
    return (cell for cell in function.__closure__ or () if cell != types.CellType())


def _parts(value: Any) -> Iterable[Any]:
    """Where a function could be held."""
    if inspect.isfunction(value):
        held = (cell.cell_contents for cell in _cells_of(value))
        return *held, *_globals_of(value).values(), value.__defaults__, value.__kwdefaults__
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if inspect.ismethod(value):
        return (value.__self__,)
    if isinstance(value, dict | list | tuple):
        return value.values() if isinstance(value, dict) else value
    if not isinstance(value, type) and (_is_users(type(value)) or is_a(value, "torch.Module")):
        return getattr(value, "__dict__", {}).values()
    return ()


def _functions_in(state: dict[str, Any], memo: dict[int, Any]) -> list[types.FunctionType]:
    """Those that refer to anything outside themselves."""
    found = []
    seen = set(memo)
    todo = list(state.values())
    while todo:
        if id(value := todo.pop()) not in seen:
            seen.add(id(value))
            todo += _parts(value)
            if inspect.isfunction(value) and (value.__closure__ or _is_users(value)):
                found.append(value)
    return found


def _copy_held(value: Any, memo: dict[int, Any]) -> Any:
    if inspect.ismodule(value):
        return value
    before = dict(memo)
    try:
        return copy.deepcopy(value, memo)
    except _UNCOPYABLE:
        memo.clear()
        memo.update(before)
        doubt(
            f"a wrapper's function holds a {type(value).__name__}, which cannot be copied, so "
            "scoring uses the original and may change it"
        )
        return value


def _copied(state: dict[str, Any], swaps: dict[int, Any]) -> Any:
    """As `deepcopy`, which would leave functions, and so all that they refer to, shared."""
    memo = swaps | {id(value): value for value in state.values() if isinstance(value, gym.Space)}
    functions = _functions_in(state, memo)
    scopes = {id(f.__globals__): dict(f.__globals__) for f in functions}
    cells = {id(cell): types.CellType() for f in functions for cell in f.__closure__ or ()}
    for f in functions:
        closure = tuple(cells[id(cell)] for cell in f.__closure__ or ())
        memo[id(f)] = types.FunctionType(f.__code__, scopes[id(f.__globals__)], None, None, closure)
    for f in functions:
        twin = memo[id(f)]
        vars(twin).update(vars(f))
        for name in ("__defaults__", "__kwdefaults__"):
            setattr(twin, name, _copy_held(getattr(f, name), memo))
        for name, value in _globals_of(f).items():
            scopes[id(f.__globals__)][name] = _copy_held(value, memo)
        for cell in _cells_of(f):
            cells[id(cell)].cell_contents = _copy_held(cell.cell_contents, memo)
    return {name: copy.deepcopy(value, memo) for name, value in state.items()}


class Blueprint:
    """A wrapper as it was when this was made, with its running statistics frozen."""

    def __init__(
        self, wrapper: Any, slots: dict[int, Placeholder], skipped: Iterable[str] = ()
    ) -> None:
        self.kind = type(wrapper)
        self.slot = slots[id(wrapper)]
        left_out = {*_NOT_STATE, *skipped}
        state = {name: value for name, value in vars(wrapper).items() if name not in left_out}
        if isinstance(wrapper, gym.Wrapper):
            # Some wrappers set the spaces of the one inside, which may be left out of the copy.
            state["_observation_space"] = wrapper.observation_space
        try:
            self.state = _copied(state, slots)
        except _UNCOPYABLE as error:
            raise InputError(
                f"the wrapper {self.kind.__name__} cannot be copied ({error}), and scoring must "
                f"not disturb the original. {USE_SCORER}"
            ) from error

    def fill(self, wrapper: Any, objects: dict[int, Any]) -> None:
        """Give a blank wrapper this state. `objects` has what each slot stands for, by its id."""
        vars(wrapper).update(_copied(self.state, objects), _saved_kwargs={}, _cached_spec=None)
        if "venv" in self.state:
            wrapper.class_attributes = dict(inspect.getmembers(self.kind))
        if isinstance(self.state.get("training"), bool):
            wrapper.training = False
        if hasattr(self.kind, "update_running_mean") or "update_running_mean" in self.state:
            wrapper.update_running_mean = False
