"""The versions that a stored result records."""

import platform
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version

from hrsp_gym import __version__

_PACKAGES = ("gymnasium", "numpy", "numba", "torch", "stable-baselines3")


def versions(*more: str) -> dict[str, str]:
    """Ours, Python's, and those of the usual packages and of `more` that are installed."""
    found = {"hrsp-gym": __version__, "python": platform.python_version()}
    for name in (*_PACKAGES, *more):
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found
