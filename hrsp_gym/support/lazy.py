"""Public names whose modules are imported on first use."""

import importlib
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from ..errors import MissingExtraError


def lazy_names(
    package: str, modules: Mapping[str, str], require: Callable[[str], None]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, from the module of each name.

    `require` raises if what a name needs is not installed.
    """

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        require(name)
        return getattr(importlib.import_module(f".{modules[name]}", package), name)

    def listing() -> list[str]:
        # help() fetches every name that is listed.
        names = list(vars(sys.modules[package]))
        for name in modules:
            with suppress(MissingExtraError):
                require(name)
                names.append(name)
        return names

    return find, listing
