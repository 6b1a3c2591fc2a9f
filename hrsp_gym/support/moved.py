"""Module paths that stored files name, and where their names are today.

Saved models and pickled records name the modules of their classes, and the specs of Minari's
datasets name entry points.
"""

import importlib
import sys
from collections.abc import Mapping
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, NamedTuple


class _Preset(NamedTuple):
    """What a stored entry point stands for, where its spec may leave these options unsaid."""

    module: str
    name: str
    options: Mapping[str, Any]


def _environments(prefix: str, **options: Any) -> dict[str, Any]:
    return {
        f"{prefix}Env": _Preset("envs.single", "HRSPEnv", options),
        f"{prefix}VectorEnv": _Preset("envs.vector", "HRSPVectorEnv", options),
    }


_SEQUENTIAL = {"sequential": True, "max_days": 365}
_COMPACT = {"observation": "compact", "reward": "shaped", "reward_scale": 0.1, "masks": "info"}
# By old module, the new one of each name. "*" stands for all names that are not listed.
_MOVED: dict[str, dict[str, Any]] = {
    "state": {"*": "process.state"},
    "envs.day": {"*": "envs.single"},
    "envs.sequential": _environments("HRSPSequential", **_SEQUENTIAL),
    "envs.compact": _environments("HRSPCompact", **_SEQUENTIAL, **_COMPACT),
    "envs.team": _environments("HRSPTeam", instance="team", nurse_axis=True),
    "envs.windows": _environments("HRSPWindows", instance="windows"),
    "wrappers.observations": {
        "OccupiedCells": _Preset("wrappers.views", "OccupiedCells", {"agency": False}),
        "*": "wrappers.views",
    },
    "agents.settings": {"*": "agents.runs.settings"},
    "agents.soap": {"*": "agents.common.soap"},
    "agents.learning.soap": {"*": "agents.common.soap"},
    "agents.shared_baseline": {"*": "agents.sb3.shared_baseline"},
    "agents.shared_policy": {"*": "agents.sb3.shared_policy"},
    "agents.structured_network": {"*": "agents._retired.structured_network"},
    "agents.structured_policy": {"*": "agents._retired.structured_policy"},
    "agents.sb3.structured_network": {"*": "agents._retired.structured_network"},
    "agents.sb3.structured_policy": {"*": "agents._retired.structured_policy"},
    "agents.agency.calendars": {"*": "agents.model_free.calendars"},
    "agents.agency.network": {"*": "agents.model_free.network"},
    "agents.agency.prices": {"*": "agents.model_free.prices"},
    # The folders of those.
    "agents.agency": {},
    "agents.learning": {},
}


def _find(old_module: str, name: str) -> Any:
    names = _MOVED[old_module]
    place = names.get(name, names.get("*"))
    if place is None or name.startswith("__"):
        raise AttributeError(name)
    if isinstance(place, str):
        return getattr(importlib.import_module(f"hrsp_gym.{place}"), name)
    found = getattr(importlib.import_module(f"hrsp_gym.{place.module}"), place.name)
    return partial(found, **place.options) if place.options else found


class _MovedModules:
    """Finds and loads a module of the table, as `importlib` asks."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "hrsp_gym" or module not in _MOVED:
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=not _MOVED[module])

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find, module.__name__.removeprefix("hrsp_gym."))


def find_moved_modules() -> None:
    """Let `import` find the old paths."""
    sys.meta_path.append(_MovedModules())
