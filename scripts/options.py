"""Flags that several subcommands share, and what they mean."""

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hrsp_gym.agents.runs.settings import RECIPE_NAMES
from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.support.files import check_new
from hrsp_gym.support.parallel import Runner
from hrsp_gym.support.tables import paragraph
from hrsp_gym.support.threads import usable_cores

InstanceName = Annotated[str, Option(help="A name from 'hrsp instances', or a TOML file.")]
Policies = Annotated[
    str,
    Option(
        help="Names with commas between them: baselines (alp, alp-load, ...), our agents "
        "(model-free, generalist-v2, team, ...), folders of runs, or module:function."
    ),
]
Tracks = Annotated[
    str, Option(help="paper, sizes, towns, shifts, teams or windows, with commas; or all.")
]
Suite = Annotated[int, Option(help="The suite's version.")]
Seed = Annotated[int, Option(help="The seed that chooses the patients.")]
Episodes = Annotated[int, Option(help="The number of episodes, each from its own start state.")]
Days = Annotated[int, Option(help="Days in each episode.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of the table.")]
Stochastic = Annotated[
    bool, Option("--stochastic", help="Agents that can do so sample their actions.")
]
Tidy = Annotated[
    Path | None, Option(help="A CSV file with a row for each policy, instance, seed and episode.")
]
Latex = Annotated[
    str | None,
    Option(metavar="WIDTH", help="Print a LaTeX table instead, for a column or for a page."),
]
Methods = Annotated[bool, Option("--methods", help="Also print a paragraph of methods.")]
Plot = Annotated[Path | None, Option(help="A .png, .pdf or .svg file to draw.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace output files that exist.")]
Resume = Annotated[bool, Option("--resume", help="Continue from the last checkpoint.")]
Workers = Annotated[int | None, Option(help="Local processes.  [default: one for each core]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
Settings = Annotated[
    str,
    Option(help=f"A TOML file, a run's folder, or a recipe: {', '.join(RECIPE_NAMES)}."),
]
Steps = Annotated[int | None, Option(help="Training steps, in place of those in the settings.")]
Columns = Annotated[
    list[str] | None,
    Option(metavar="NAME=HEADING", help="The file's own heading for a column; may repeat."),
]
SheetName = Annotated[str | None, Option(help="Of an xlsx workbook with several.")]
Encoding = Annotated[str | None, Option(help="If not Unicode or Windows-1252.")]


def headings(pairs: list[str] | None) -> dict[str, str] | None:
    for pair in pairs or ():
        if "=" not in pair:
            raise InputError(
                f"--column takes our name and the file's, as in name=Town, not {pair!r}"
            )
    return dict(pair.split("=", 1) for pair in pairs) if pairs else None


def runner(workers: int | None, scheduler: str | None) -> Runner:
    return Runner(usable_cores() if workers is None else workers, scheduler, progress=True)


@contextmanager
def shown(report: object) -> Iterator[None]:
    """Save a report in here. It is printed even if that fails, and saved even if nobody reads."""
    try:
        yield
    finally:
        print(report)


def check_paper_output(latex: str | None, tidy: Path | None, overwrite: bool) -> None:
    if latex is not None:
        check_choice("width", latex, ("column", "page"))
    check_new(tidy, overwrite)


def for_paper(result: Any, table: str, latex: str | None, methods: bool) -> str:
    """Return the usual table or the one in LaTeX, and the methods if they are wanted."""
    text = result.latex(latex) if latex else table
    if not methods:
        return text
    words = paragraph(result.methods())
    return f"{text}\n\n{textwrap.indent(words, '% ') if latex else words}"


def split(text: str) -> list[str]:
    return list(dict.fromkeys(part.strip() for part in text.split(",") if part.strip()))


def tracks(text: str) -> str | list[str]:
    return text if text == "all" else split(text)


def named_policies(text: str) -> dict[str, str]:
    """From parts like "alp" and "mine=runs/a"."""
    parts = [[part] if Path(part).exists() else part.split("=", 1) for part in split(text)]
    named = {part[0]: part[-1] for part in parts}
    if len(named) < len(parts):
        raise InputError("two policies have the same name")
    return named


def given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def policies(text: str) -> list[str]:
    if not split(text):
        raise InputError("name at least one policy")
    return split(text)
