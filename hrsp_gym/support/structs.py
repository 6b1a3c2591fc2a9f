"""Named tuples of arrays as kernels' objects: they can have methods, and stand side by side."""

import inspect
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload_method

from .arrays import stacked_padded
from .jit import INNER_OPTIONS

T = TypeVar("T")
# By name and class.
_METHODS: dict[str, dict[Any, Any]] = {}


def _register(name: str, method: Any) -> None:
    """numba finds a method by its name alone, so one entry serves all classes that have it."""

    def implementation(self: Any, *arguments: Any) -> Any:
        return _METHODS[name].get(getattr(self, "instance_class", None))

    vars(implementation)["__signature__"] = inspect.signature(method.py_func)
    options = INNER_OPTIONS | {"forceinline": method.targetoptions["forceinline"]}
    overload_method(types.BaseTuple, name, jit_options=options, strict=False)(implementation)


def with_methods(kind: type[T]) -> type[T]:
    """Let kernels call the `inner` and `hot` methods of a named tuple.

    A kernel is compiled once for each class that it is given, so the choice costs nothing. Methods
    of one name must have the same parameters, and the same decorator.
    """
    for name, method in vars(kind).items():
        if hasattr(method, "py_func"):
            if name not in _METHODS:
                _register(name, method)
            _METHODS.setdefault(name, {})[kind] = method.py_func
    return kind


def stacked(parts: Sequence[Any]) -> Any:
    """Return one named tuple whose arrays have a new first axis. Each is padded with zeros."""
    if isinstance(parts[0], tuple):
        return type(parts[0])(*map(stacked, zip(*parts, strict=True)))
    if np.ndim(parts[0]) == 0:
        return np.array(parts)
    return stacked_padded([np.array(part, order="C") for part in parts])


def _part_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        return kind.dtype if kind.ndim == 1 else kind.copy(ndim=kind.ndim - 1)
    return types.BaseTuple.from_types(list(map(_part_type, kind)), kind.instance_class)


def _part_of(context: Any, whole: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def part(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                row = context.get_function(operator.getitem, _part_type(kind)(kind, types.intp))
                return row(builder, (value, arguments[1]))
            fields = map(part, kind, cgutils.unpack_tuple(builder, value))
            return context.make_tuple(builder, _part_type(kind), list(fields))

        return part(whole, arguments[0])

    return _part_type(whole)(whole, types.intp), generate


# In a kernel, `part_of(whole, i)` undoes `stacked`: it has row i of each array.
part_of: Callable[[Any, int], Any] = intrinsic(_part_of)
