"""The entry point."""

import io
import sys
import warnings
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from hrsp_gym import __version__
from hrsp_gym.errors import InputError, MissingExtraError, RoutingLimitError, WorkerError

from . import (
    bench,
    bound,
    curriculum,
    dataset,
    evaluate,
    examples,
    fit,
    instances,
    leaderboard,
    map,
    references,
    render,
    reproduce,
    suite,
    train,
    tune,
    verify,
)

# In the order of the manual's guides.
_GROUPS = {
    "Train": (examples, train),
    "Compare with the ALP": (evaluate, render),
    "Run a curriculum study": (curriculum,),
    "Model your own agency": (instances, map, fit, dataset),
    "Publish a score": (suite, leaderboard, verify),
    "The paper, and bounds": (reproduce, bound),
    "For maintainers": (tune, references, bench),
}


def _name(module: Any) -> str:
    return str(module.__name__.rpartition(".")[2])


class _GroupedCommands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for title, modules in _GROUPS.items():
            with formatter.section(title):
                commands = [self.commands[_name(module)] for module in modules]
                formatter.write_dl([(f"{c.name:11}", c.get_short_help_str(99)) for c in commands])


app = typer.Typer(
    cls=_GroupedCommands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _module in chain(*_GROUPS.values()):
    app.command(_name(_module))(_module.run)


def _version(asked: bool) -> None:
    if asked:
        print(f"hrsp-gym {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Dynamic home care routing and scheduling: evaluate, train and reproduce."""


def main(arguments: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected output may be a TOML file, which must be UTF-8 whatever the locale is.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="replace")
    warnings.formatwarning = lambda message, *_, **__: f"hrsp: warning: {message}\n"
    try:
        app(arguments, prog_name="hrsp")
    except (InputError, MissingExtraError, RoutingLimitError, WorkerError, OSError) as error:
        print(f"hrsp: error: {error}", *getattr(error, "__notes__", ()), file=sys.stderr)
        sys.exit(2)
