"""hrsp evaluate"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from hrsp_gym.baselines import evaluate
from hrsp_gym.baselines.names import imported_function
from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.evaluation import Protocol
from hrsp_gym.support.files import check_new

from . import options as o


def run(
    instance: o.InstanceName = "base",
    policies: o.Policies = "alp,myopic",
    reference: Annotated[
        str | None,
        Option(
            help="The policy that savings are taken on.  [default: alp, with alp-load beside it]"
        ),
    ] = None,
    seed: o.Seed = 0,
    episodes: o.Episodes = 25,
    days: o.Days = 365,
    warm_up_days: Annotated[int, Option(help="Days under Myopic first; 0 starts empty.")] = 20,
    stochastic: o.Stochastic = False,
    wrap: Annotated[
        str | None,
        Option(metavar="MODULE:FUNCTION", help="Score the variant that this wraps HRSP-v0 into."),
    ] = None,
    tune: Annotated[
        bool | None,
        Option(help="Tune the baselines' scalar settings on the variant first.  [default: tune]"),
    ] = None,
    allow_doubts: Annotated[
        bool, Option("--allow-doubts", help="Score what is in doubt, and record that.")
    ] = False,
    wide: Annotated[bool, Option("--wide", help="Print all columns, past 100 characters.")] = False,
    json: o.Json = False,
    out: Annotated[
        list[Path] | None, Option(help="A .json or .csv file to write; may repeat.")
    ] = None,
    plot: o.Plot = None,
    tidy: o.Tidy = None,
    latex: o.Latex = None,
    methods: o.Methods = False,
    overwrite: o.Overwrite = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Score policies by the paper's protocol, on the same patients."""
    protocol = Protocol(episodes=episodes, warm_up_days=warm_up_days, days=days, seed=seed)
    runner = o.runner(workers, scheduler)
    o.check_paper_output(latex, tidy, overwrite)
    if json and (latex or methods):
        raise InputError("--json prints JSON alone; leave out --latex and --methods")
    for path in out or ():
        check_choice("file type", path.suffix.lower(), (".json", ".csv"))
        check_new(path, overwrite)
    if plot:
        from hrsp_gym.rendering.charts import check_plot_path

        check_plot_path(plot, overwrite)
    report = evaluate(
        o.split(policies),
        instance,
        reference=reference,
        deterministic=not stochastic,
        wrap=None if wrap is None else imported_function(wrap),
        tune=tune,
        allow_doubts=allow_doubts,
        **asdict(protocol),
        **asdict(runner),
    )
    text = report.to_json() if json else o.for_paper(report, report.table(wide), latex, methods)
    with o.shown(text):
        if tidy:
            report.save_tidy(tidy, overwrite=overwrite)
        for path in out or ():
            report.save(path, overwrite=overwrite)
        if plot:
            report.plot(plot, overwrite=overwrite)
