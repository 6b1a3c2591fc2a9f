"""What users' programs rely on. Entries may be added to the two fixtures; none may ever leave."""

import importlib
import inspect
import json

import gymnasium as gym
import typer

from cases import FIXTURES
from hrsp_gym.scripts.main import app

NAMES = json.loads((FIXTURES / "public-names.json").read_text())


def arguments(function):
    """As in a signature: positional ones, then "*" and keywords. An optional one ends in "="."""
    positional, keywords = [], []
    for name, p in inspect.signature(function).parameters.items():
        if name != "self" and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            listed = keywords if p.kind is p.KEYWORD_ONLY else positional
            listed.append(name + "=" * (p.default is not p.empty))
    return " ".join([*positional, "*", *keywords])


def callables():
    for module, names in NAMES.items():
        for name in names:
            value = getattr(importlib.import_module(module), name)
            if inspect.isclass(value) and not issubclass(value, Exception):
                yield name, value
                for method, function in inspect.getmembers(value, inspect.isroutine):
                    ours = (getattr(function, "__module__", None) or "").startswith("hrsp_gym")
                    if ours and not method.startswith("_"):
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


def interface():
    found = {name: arguments(function) for name, function in callables()}
    for name, command in typer.main.get_command(app).commands.items():
        flags = [p.opts[0] + "=" * (not p.required) for p in command.params]
        found[f"hrsp {name}"] = " ".join(
            [*(f for f in flags if f[0] != "-"), "*", *(f for f in flags if f[0] == "-")]
        )
    return found


def test_public_names_are_exactly_the_promised_ones():
    for name, promised in NAMES.items():
        module = importlib.import_module(name)
        assert sorted(module.__all__) == promised
        assert all(hasattr(module, public) for public in promised)


def test_promised_arguments_and_flags_stay_and_new_ones_are_optional():
    found = interface()
    for name, promised in json.loads((FIXTURES / "public-arguments.json").read_text()).items():
        positional, keywords = (part.split() for part in promised.split("*"))
        now = found[name].split()
        assert now[: len(positional)] == positional and set(keywords) <= set(now), name
        assert all(new.endswith("=") for new in set(now) - set(promised.split())), name
