"""In a checkout, some subpackages lie beside `hrsp_gym`; only installing moves them into it."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_SUBPACKAGES = ("hrsp_gym.agents", "hrsp_gym.baselines", "hrsp_gym.examples", "hrsp_gym.scripts")


class _Finder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_ROOT)]) if name in _SUBPACKAGES else None


def find_subpackages() -> None:
    """Python that starts in a checkout imports it, even if a copy is installed."""
    if not (Path(__file__).parents[1] / "baselines" / "__init__.py").exists():
        sys.meta_path.insert(0, _Finder())
