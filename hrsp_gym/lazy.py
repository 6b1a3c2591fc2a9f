"""Public names whose modules are imported on first use."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any


def lazy_names(
    package: str, modules: Mapping[str, str], first: Callable[[], None] | None = None
) -> Callable[[str], Any]:
    """A package's `__getattr__`, from the module of each name. `first` runs before an import."""

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if first:
            first()
        return getattr(importlib.import_module(f".{modules[name]}", package), name)

    return find
