"""The public functions, classes and methods."""

import importlib
import inspect
import json

import gymnasium as gym

from cases import FIXTURES

NAMES = json.loads((FIXTURES / "public-names.json").read_text())


def callables():
    for module, names in NAMES.items():
        for name in names:
            value = getattr(importlib.import_module(module), name)
            if inspect.isclass(value) and not issubclass(value, Exception):
                yield name, value
                for method, function in inspect.getmembers(value, inspect.isroutine):
                    ours = (getattr(function, "__module__", None) or "").startswith("hrsp_gym")
                    if ours and callable(function) and not method.startswith("_"):
                        yield f"{name}.{method}", function
            elif inspect.isfunction(value):
                yield name, value
    for name, spec in gym.registry.items():
        if name.startswith("HRSP"):
            yield name, gym.envs.registration.load_env_creator(spec.entry_point)
            if spec.vector_entry_point:
                yield (
                    f"{name} vector",
                    gym.envs.registration.load_env_creator(spec.vector_entry_point),
                )
