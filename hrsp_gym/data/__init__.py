"""Users' own data: maps, rates and referral logs (see docs/data.md)."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .dataset import record_dataset
    from .fit import fit_instance
    from .maps import read_area
    from .rates import read_rates

__all__ = ["fit_instance", "read_area", "read_rates", "record_dataset"]

# Imported on demand: instance files are read with this package, and these modules use instances.
_MODULES = {
    "fit_instance": "fit",
    "read_area": "maps",
    "read_rates": "rates",
    "record_dataset": "dataset",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_MODULES[name]}", __name__), name)
