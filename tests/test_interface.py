"""What users' programs rely on. Entries may be added to the two fixtures; none may ever leave."""

import importlib
import inspect
import json

import typer

from cases import FIXTURES
from hrsp_gym.scripts.main import app
from interface import NAMES, callables


def arguments(function):
    """As in a signature: positional ones, then "*" and keywords. An optional one ends in "="."""
    positional, keywords = [], []
    for name, p in inspect.signature(function).parameters.items():
        if name != "self" and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            listed = keywords if p.kind is p.KEYWORD_ONLY else positional
            listed.append(name + "=" * (p.default is not p.empty))
    return " ".join([*positional, "*", *keywords])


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
