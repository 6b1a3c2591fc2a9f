"""hrsp leaderboard"""

import sys
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hrsp_gym.agents.suite import SuiteResult, restate
from hrsp_gym.agents.suite.restating import as_quick, load_checked, our_results
from hrsp_gym.agents.suite.results import beside_ours
from hrsp_gym.agents.suite.tracks import LATEST
from hrsp_gym.errors import InputError, check_options
from hrsp_gym.support.files import check_new

from . import options as o


def run(
    results: Annotated[list[Path] | None, Argument(help="Files that 'hrsp suite' wrote.")] = None,
    ours: Annotated[
        bool, Option("--ours", help="Add the results of our own baselines and agents.")
    ] = False,
    style: Annotated[str, Option(help="text, markdown or latex.")] = "text",
    against: Annotated[
        str | None, Option(help="Add the probability of improvement on this policy.")
    ] = None,
    plot: o.Plot = None,
    tidy: o.Tidy = None,
    latex: o.Latex = None,
    methods: o.Methods = False,
    suite: Annotated[int, Option(help="The version of the suite to restate results in.")] = LATEST,
    track: o.Tracks = "all",
    overview: Annotated[
        bool, Option("--overview", help="Only the best of each track and division.")
    ] = False,
    out: Annotated[Path | None, Option(help="Save the merged result as this JSON file.")] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Compare results of the suite, in one table and one plot."""
    if not results and not ours:
        raise InputError("name at least one result file, or --ours")
    if overview and against:
        raise InputError("--overview has no column for --against; leave one out")
    if latex and (overview or against):
        raise InputError("--latex has its own columns; for these, use --style latex")
    check_new(out, overwrite)
    o.check_paper_output(latex, tidy, overwrite)
    theirs = [restate(load_checked(path), suite) for path in results or []]
    found = [*theirs, our_results(suite)] if ours else theirs
    if len({one.quick for one in found}) > 1:
        print("hrsp: one result is quick, so all are cut to its five episodes.", file=sys.stderr)
        found = list(map(as_quick, found))
    result = reduce(SuiteResult.merged, found[: len(theirs) or 1])
    if theirs and ours:
        result = beside_ours(result, found[-1])
    if track != "all":
        check_options(o.split(track), result.tracks, "track")
        result = replace(result, tracks={name: result.tracks[name] for name in o.split(track)})
    table = result.overview(style) if overview else result.table(style, against)
    if plot:
        result.plot(plot, overwrite=overwrite)
    if out:
        result.save(out, overwrite=overwrite)
    if tidy:
        result.save_tidy(tidy, overwrite=overwrite)
    print(o.for_paper(result, table, latex, methods))
