"""The names that the manual documents, and their arguments.

A change here breaks users' programs, or adds to what they may rely on. Make it on purpose: write
the upgrade step into the changelog, and renew the fixture with `python tests/test_interface.py`.
"""

import enum
import importlib
import inspect
import json

import typer

from cases import FIXTURES
from hrsp_gym.process.setting import Setting
from hrsp_gym.scripts.main import app
from interface import NAMES, callables

ARGUMENTS = FIXTURES / "public-arguments.json"


def arguments(function):
    """As in a signature: positional ones, then "*" and keywords. An optional one ends in "="."""
    positional, keywords = [], []
    for name, p in inspect.signature(function).parameters.items():
        if name != "self" and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            listed = keywords if p.kind is p.KEYWORD_ONLY else positional
            listed.append(name + "=" * (p.default is not p.empty))
    return " ".join([*positional, "*", *sorted(keywords)])


def interface():
    # The arguments of an enumeration are Python's, and differ between its versions.
    found = {
        name: arguments(function)
        for name, function in callables()
        if not isinstance(function, enum.EnumType)
    }
    for name, command in typer.main.get_command(app).commands.items():
        flags = [p.opts[0] + "=" * (not p.required) for p in command.params]
        positional = [flag for flag in flags if not flag.startswith("-")]
        options = [flag for flag in flags if flag.startswith("-")]
        found[f"hrsp {name}"] = " ".join([*positional, "*", *sorted(options)])
    found["options of an environment"] = arguments(Setting)
    return found


def test_public_names_are_exactly_the_documented_ones():
    for name, documented in NAMES.items():
        module = importlib.import_module(name)
        assert sorted(module.__all__) == documented
        assert all(hasattr(module, public) for public in documented)


def test_arguments_and_flags_are_exactly_the_documented_ones():
    assert interface() == json.loads(ARGUMENTS.read_text())


if __name__ == "__main__":
    ARGUMENTS.write_text(json.dumps(interface(), indent=1, sort_keys=True) + "\n")
