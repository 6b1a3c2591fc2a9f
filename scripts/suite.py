"""hrsp suite"""

import sys
import time
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from hrsp_gym.agents.suite import run_suite
from hrsp_gym.agents.suite.tracks import LATEST
from hrsp_gym.errors import InputError

from . import options as o


def run(
    policies: Annotated[
        str,
        Option(
            help="Baselines, shipped agents, run folders or module:function, with commas between. "
            "NAME=... gives one a name in the table."
        ),
    ],
    track: o.Tracks = "paper",
    quick: Annotated[
        bool, Option("--quick", help="5 of the 25 episodes; not for publication.")
    ] = False,
    out: Annotated[
        Path | None, Option(help="The result's JSON file.  [default: a new one in runs/]")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Keep what --out has, finished or not, and add the rest.")
    ] = False,
    suite: o.Suite = LATEST,
    seeds: Annotated[int, Option(help="For a factory that trains on each instance.")] = 3,
    stochastic: o.Stochastic = False,
    json: o.Json = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Score policies on the suite: the percent saved on each instance's best baseline."""
    if resume and out is None:
        raise InputError("--resume needs --out, the file of the run")
    path = out or Path("runs", f"suite-{time.strftime('%Y%m%d-%H%M%S')}.json")
    runner = asdict(o.runner(workers, scheduler))
    result = run_suite(
        o.named_policies(policies),
        o.tracks(track),
        quick=quick,
        out=path,
        resume=resume,
        deterministic=not stochastic,
        version=suite,
        seeds=seeds,
        **runner,
    )
    print(result.to_json() if json else result)
    print(f"The result is in {path}", file=sys.stderr)
