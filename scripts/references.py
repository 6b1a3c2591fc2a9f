"""hrsp references"""

from pathlib import Path
from typing import Annotated

from typer import Option

from hrsp_gym.baselines.suite.references import regenerate
from hrsp_gym.baselines.suite.tracks import TRACKS

from . import options as o


def run(
    out: Annotated[Path, Option(help="The folder; entries that it holds are kept.")] = Path(
        "runs/references"
    ),
    track: o.Tracks = "all",
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Regenerate the suite's best baselines and their costs, which ship with the package."""
    for name in o.tracks(track):
        regenerate(TRACKS[name], out, o.runner(workers, scheduler))
    print(out)
