"""How kernels are compiled and cached.

Kernels allocate nothing and keep no reference counts: callers own all memory. That makes them
quick to compile and safe to run on several threads without the interpreter lock.
"""

import gc
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from ..errors import InputError
from .files import cache_dir
from .kernel_cache import KernelCache

if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, and hrsp-gym's kernels exist only as compiled code. Unset it; "
        "to debug a function of your own, call its py_func."
    )

F = TypeVar("F", bound=Callable[..., Any])
_OPTIONS = {"_nrt": False, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


_CORE = Path(__file__).parents[1]
# The parts of the core that have kernels or their constants, from the bottom up.
_PARTS = ("support", "routing", "process", "features", "cells.py", "observations")
_LAYERS = [_CORE / name for name in _PARTS]
# Files without kernels whose constants kernels read.
_CONSTANTS = ("cells.py", "limits.py", "scratch.py", "model.py", "jit.py", "sums.py")


@cache
def _kernel_files(layer: Path) -> list[Path]:
    found = [layer] if layer.is_file() else sorted(layer.rglob("*.py"))
    return [path for path in found if path.name in _CONSTANTS or b"jit import" in path.read_bytes()]


def reachable_sources(folder: Path) -> list[Path]:
    """All that a kernel in this folder can call into: its own layer, and those below."""
    for count, layer in enumerate(_LAYERS, 1):
        if folder.is_relative_to(layer):
            layers = _LAYERS[:count]
            break
    else:
        # Outside the core, the layer is `baselines` or `agents`.
        top = folder.parent
        layers = list(dict.fromkeys([*_LAYERS, top.parent / "baselines", top]))
    return [path for layer in layers for path in _kernel_files(layer)]


@cache
def _cache_folder(source_folder: Path) -> str | None:
    """A writable folder named after all sources that a kernel can call into.

    numba itself watches only a kernel's own file, and would run stale code after an update.
    Nor does it keep code with index checks apart from code without.
    """
    digest = hashlib.sha256(b"checked" if numba.config.BOUNDSCHECK else b"")
    for path in reachable_sources(source_folder):
        digest.update(path.read_bytes())
    for root in (os.environ.get("NUMBA_CACHE_DIR"), cache_dir(), source_folder / "__pycache__"):
        if root:
            folder = Path(root, "kernels", digest.hexdigest()[:16])
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return str(folder)
    return None


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    """Keep the function's machine code on disk, where that is possible."""
    if folder := _cache_folder(Path(function.__code__.co_filename).parent):
        before = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = folder
        try:
            vars(compiled)["_cache"] = KernelCache(function)
        finally:
            numba.config.CACHE_DIR = before
    return compiled


def kernel(function: F) -> F:
    """A kernel that Python calls."""
    return cast(F, _cached(numba.njit(**_OPTIONS)(function), function))


class _LinkOnly(JITCodeLibrary):  # type: ignore[misc]
    """Code that is optimised and turned into machine code only as a part of its callers.

    numba would do both for every function, and then again for each caller up the chain.
    """

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _InnerCompiler(Compiler):  # type: ignore[misc]
    def _compile_core(self) -> Any:
        state = self.state
        state.library = _LinkOnly(state.targetctx.codegen(), state.func_id.func_qualname)
        state.flags.no_compile = True
        # Python never calls it. Any new built-in method serves as the key by which callers find it.
        result = super()._compile_core()._replace(entry_point=object().__sizeof__)
        state.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


INNER_OPTIONS = _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _InnerCompiler}


def _inner(function: F, forceinline: bool = False, **options: Any) -> F:
    dispatcher = numba.njit(**INNER_OPTIONS, forceinline=forceinline, **options)(function)
    template = dispatcher.get_call_template
    # Otherwise numba compiles the function again for each constant that it is called with.
    dispatcher.get_call_template = lambda args, kws: template(
        tuple(map(numba.types.unliteral, args)), kws
    )
    return cast(F, dispatcher)


def inner(function: F) -> F:
    """A kernel that only other kernels call."""
    return _inner(function)


def hot(function: F) -> F:
    """An inner kernel that is worth compiling into each of its callers."""
    return _inner(function, forceinline=True)


def inlined(function: F) -> F:
    """An inner kernel that is pasted into its callers, which lets it return a view.

    It also saves compiling all that it calls once more.
    """
    return _inner(function, inline="always")


def bind(function: Callable[..., Any], *arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments of exactly these types, without the type dispatch."""
    dispatcher: Any = function
    compiled: Callable[..., Any] = dispatcher.compile(tuple(map(numba.typeof, arguments)))
    return compiled


def compile_callback(function: Callable[[Any], None], record: Any) -> Any:
    """Compile `function(record)` apart, for `call_address`, so that callers need not link it."""
    signature = (numba.from_dtype(record),), numba.void
    options = {"_nrt": False, "error_model": "numpy"}
    callback = _cached(CFunc(function, signature, {}, options), function)
    with global_compiler_lock, _COMPILING:
        callback.compile()
    return callback


def _call_address(context: Any, address: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.FunctionType(ir.VoidType(), [arguments[1].type]).as_pointer()
        builder.call(builder.inttoptr(arguments[0], pointer), [arguments[1]])
        return context.get_dummy_value()

    return numba.void(address, record), generate


call_address: Callable[[int, Any], None] = intrinsic(_call_address)


def _fetch_add(context: Any, array: Any, index: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", builder.gep(data, [arguments[1]]), arguments[2], "seq_cst")

    return numba.int64(array, numba.int64, numba.int64), generate


# Atomically add to an entry of an int64 vector, and return what it held.
fetch_add: Callable[[Any, int, int], int] = intrinsic(_fetch_add)


def _prefetch(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        place = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        # For reading, into every level of the cache, as data.
        options = [cgutils.int32_t(option) for option in (0, 3, 1)]
        kind = ir.FunctionType(ir.VoidType(), [place.type, *(o.type for o in options)])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch")
        builder.call(fetch, [place, *options])
        return context.get_dummy_value()

    return numba.void(array, numba.int64), generate


# Ask the processor to bring an entry of a vector into its cache, without waiting for it.
prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)


class _Compiling(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow, and pauses the garbage collector meanwhile.

    numba makes millions of objects, and looking through them would take a sixth of its time.
    """

    _told = False
    _collects = False
    _depth = 0

    def __enter__(self) -> None:
        if self._depth == 0:
            self._collects = gc.isenabled()
            gc.disable()
        self._depth += 1

    def __exit__(self, *error: object) -> None:
        self._depth -= 1
        if self._depth == 0 and self._collects:
            gc.enable()

    @staticmethod
    def _is_ours(compilation: Any) -> bool:
        # This hears of every function that numba compiles, and some have no module.
        module = getattr(compilation.data.get("dispatcher"), "__module__", None)
        return str(module).startswith("hrsp_gym.")

    def on_start(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            self.__enter__()
            if not self._told:
                self._told = True
                print("hrsp-gym: compiling kernels; later runs reuse them.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        if self._is_ours(compilation):
            self.__exit__()


_COMPILING = _Compiling()
event.register("numba:compile", _COMPILING)
