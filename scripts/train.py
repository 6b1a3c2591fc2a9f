"""hrsp train"""

import dataclasses
import time
from pathlib import Path
from typing import Annotated

from typer import Option

from hrsp_gym.errors import InputError, check_count

from . import options as o


def run(
    settings: o.Settings = "model-free-base",
    out: Annotated[
        Path | None, Option(help="The run's folder.  [default: a new one in runs/]")
    ] = None,
    instance: Annotated[str | None, Option(help="An instance, in place of the recipe's.")] = None,
    steps: o.Steps = None,
    seed: Annotated[int | None, Option(help="A seed, in place of the recipe's.")] = None,
    seeds: Annotated[int, Option(help="Train this many seeds, each in a folder of its own.")] = 1,
    resume: o.Resume = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Train one of our agents from a recipe, with checkpoints and TensorBoard logs."""
    from hrsp_gym.agents import TrainSettings, train

    check_count("seeds", seeds)
    if resume and out is None:
        raise InputError("--resume needs --out, the folder of the run")
    chosen = TrainSettings.load(settings, **o.given(instance=instance, steps=steps, seed=seed))
    folder = out or Path("runs", time.strftime(f"{Path(settings).stem}-%Y%m%d-%H%M%S"))
    if seeds == 1 and scheduler is None:
        print(train(chosen, folder, resume=resume, progress=True))
        return
    from hrsp_gym.agents.runs.loop import TrainingTask

    runner = o.runner(workers, scheduler)
    tasks = []
    for s in range(chosen.seed, chosen.seed + seeds):
        own = folder / f"seed-{s}" if seeds > 1 else folder
        tasks.append((TrainingTask.claimed(dataclasses.replace(chosen, seed=s), own, resume),))
    print(*runner.map(TrainingTask.run, tasks, "training"), sep="\n")
