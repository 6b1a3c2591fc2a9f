"""Errors that a user can cause, and helpers that word them."""

import difflib
import importlib.util
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any

USE_SCORER = "To be sure, play it in your own loop with hrsp_gym.baselines.Scorer."
_WARNINGS: ContextVar[list[str] | None] = ContextVar("warnings", default=None)
_DOUBTS: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


class InputError(ValueError):
    """A wrong argument, instance or file. The message names the cause."""


class UnknownArgumentError(InputError, TypeError):
    """Also the `TypeError` of a wrong keyword, which libraries catch when they probe for one."""


class DoubtError(InputError):
    """A score might not be that of the model as it was trained, and the user has not allowed it."""


class RoutingLimitError(RuntimeError):
    """A day is too large to route exactly, and `strict_routing` or the suite asks for that."""


class WorkerError(RuntimeError):
    """A worker process has died for good, or a cluster has none."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message says how to get it."""


def warn_user(message: str) -> None:
    """Warn, also from a task that runs in a worker."""
    if (kept := _WARNINGS.get()) is not None:
        kept.append(message)
    else:
        warnings.warn(message, stacklevel=4)


def with_warnings(task: Callable[[], Any]) -> tuple[Any, list[str]]:
    """Return a task's result and what it has warned of, since nobody reads a worker's warnings."""
    kept: list[str] = []
    token = _WARNINGS.set(kept)
    try:
        return task(), list(dict.fromkeys(kept))
    finally:
        _WARNINGS.reset(token)


def doubt(cause: str, cure: str = USE_SCORER) -> None:
    """Refuse a score that may be wrong for this cause, or keep the cause if doubts are allowed."""
    kept = _DOUBTS.get()
    if kept is None:
        raise DoubtError(
            f"{cause}. {cure} If it is right as it is, pass allow_doubts=True, and the result will "
            "record that."
        )
    if cause not in kept:
        kept.append(cause)


@contextmanager
def doubts_kept_in(kept: list[str] | None) -> Iterator[None]:
    """Allow doubts, and collect them in this list, unless it is None or another collects them."""
    outer = _DOUBTS.get()
    token = _DOUBTS.set(kept if outer is None else outer)
    try:
        yield
    finally:
        _DOUBTS.reset(token)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one."""
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    listed = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return InputError(f"unknown {what} {name!r}.{hint} Allowed: {listed or 'none'}.")


def check_choice(what: str, name: object, known: Iterable[str]) -> None:
    names = list(known)
    if name not in names:
        raise unknown(what, name, names)


def check_options(given: Iterable[str], known: Iterable[str], what: str = "option") -> None:
    names = list(known)
    for name in given:
        check_choice(what, name, names)


def check_arguments(owner: object, given: Iterable[str], known: Iterable[str]) -> None:
    """For the keywords of an environment. TorchRL looks for Python's own wording."""
    try:
        check_options(given, known)
    except InputError as error:
        name = next(name for name in given if name not in known)
        raise UnknownArgumentError(
            f"{type(owner).__name__}() got an unexpected keyword argument {name!r}: {error}"
        ) from None


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    number = int(value) if isinstance(value, Integral) else least
    if not whole or number < least or (most is not None and number > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r}")


def require_extra(extra: str, *modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(
                f"{module} is not installed. It comes with the {extra!r} extra of hrsp-gym: "
                f'run pip install ".[{extra}]" in a checkout.'
            )
