"""hrsp references"""

from pathlib import Path
from typing import Annotated

from typer import Option

from hrsp_gym.agents.suite.references import regenerate
from hrsp_gym.agents.suite.retuning import measure_tuning
from hrsp_gym.agents.suite.tracks import LATEST, chosen_tracks

from . import options as o


def run(
    out: Annotated[Path, Option(help="The folder; entries that it holds are kept.")] = Path(
        "runs/references"
    ),
    track: o.Tracks = "all",
    suite: o.Suite = LATEST,
    tuning: Annotated[
        bool, Option("--tuning", help="Measure what tuning the baselines costs, instead.")
    ] = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Regenerate the suite's best baselines and their costs, which ship with the package."""
    job = measure_tuning if tuning else regenerate
    for chosen in chosen_tracks(o.tracks(track), suite):
        job(chosen, out, o.runner(workers, scheduler))
    print(out)
