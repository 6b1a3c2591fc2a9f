"""hrsp curriculum"""

from pathlib import Path
from typing import Annotated

from typer import Option

from hrsp_gym.agents import TrainSettings
from hrsp_gym.agents.store import require_rl

from . import options as o


def run(
    settings: o.Settings = "curriculum",
    out: Annotated[Path, Option(help="The folder for runs, results and the plot.")] = Path(
        "runs/curriculum"
    ),
    steps: o.Steps = None,
    seeds: Annotated[int, Option(help="Training seeds for each of the two ways; 3 or more.")] = 3,
    instances: Annotated[int, Option(help="Unseen test instances of each size.")] = 4,
    episodes: o.Episodes = 10,
    resume: o.Resume = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Train with a curriculum, and directly on its last stage; plot the gap to the ALP by size."""
    require_rl()
    from hrsp_gym.agents.training.experiment import compare_with_direct

    chosen = TrainSettings.load(settings, **o.given(steps=steps))
    print(
        compare_with_direct(
            chosen, out, seeds, instances, episodes, resume, o.runner(workers, scheduler)
        )
    )
