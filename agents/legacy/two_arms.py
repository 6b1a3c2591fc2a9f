"""The preset of `hrsp curriculum` for a recipe with stages: that against direct training."""

import dataclasses
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hrsp_gym.errors import InputError, check_count
from hrsp_gym.evaluation.statistics import estimate
from hrsp_gym.instances import TeamGenerator
from hrsp_gym.rendering.charts import BLUE, ORANGE, new_figure, save_figure
from hrsp_gym.support.files import write_document, write_text
from hrsp_gym.support.parallel import Runner
from hrsp_gym.support.seeds import RANDOM_TURN, Purpose
from hrsp_gym.support.tables import format_csv, format_table
from hrsp_gym.wrappers import Curriculum

from ..curricula.scoring import stage_gap
from ..settings import TrainSettings, curriculum_of
from ..storage.store import load_agent
from ..training.loop import TrainingTask

_ARMS = {"curriculum": BLUE, "direct": ORANGE}


def _run(run: TrainingTask, curriculum: Curriculum, instances: int, episodes: int) -> list[float]:
    """Train, and return the mean gap to the ALP at each size."""
    agent_for, test = partial(load_agent, run.run()), (episodes, Purpose.EVALUATION, instances)
    with RANDOM_TURN:
        return [stage_gap(agent_for, curriculum, n, *test) for n in range(len(curriculum.stages))]


def _size(stage: Any) -> str:
    def span(low: int, high: int) -> str:
        return str(low) if low == high else f"{low}-{high}"

    if isinstance(stage, TeamGenerator):
        return f"{span(*stage.nurses)} nurses, {span(*stage.services)} type(s)"
    return (
        f"{span(*(2 * r * (r + 1) for r in stage.rings))} regions, {span(*stage.services)} type(s)"
    )


def _plot(sizes: list[str], gaps: Any, path: Path) -> None:
    figure, axes = new_figure(7.5, 4)
    for offset, (arm, colour), runs in zip((-0.08, 0.08), _ARMS.items(), gaps, strict=True):
        x, means = np.arange(len(sizes)) + offset, [estimate(column) for column in runs.T]
        axes.errorbar(
            x,
            [m.mean for m in means],
            [m.high - m.mean for m in means],
            fmt="_",
            markersize=16,
            capsize=3,
            color=colour,
            label=arm,
        )
        axes.plot(x, runs.T, ".", color=colour, alpha=0.6)
    axes.axhline(0, color="0.6", linewidth=1)
    axes.set_xticks(range(len(sizes)), sizes)
    axes.set(
        ylabel="gap to the ALP, % (positive is better)",
        title="One dot for each seed; bars are 95% intervals",
    )
    axes.legend(frameon=False)
    save_figure(figure, path, overwrite=True)


def compare_with_direct(
    settings: TrainSettings,
    folder: Path,
    seeds: int,
    instances: int,
    episodes: int,
    resume: bool,
    runner: Runner,
) -> str:
    """Writes the runs, the result as JSON and CSV, and a plot. Returns the table."""
    check_count("seeds", seeds, least=3)
    check_count("instances", instances)
    check_count("episodes", episodes, least=2)
    if len(settings.stages) < 2:
        raise InputError("the settings need at least two [[stages]]")
    if not resume and folder.exists() and any(folder.iterdir()):
        raise InputError(f"{folder} is not empty; choose another folder, or resume the runs in it")
    direct = dataclasses.replace(
        settings, stages=settings.stages[-1:], stage_steps=(), promotion_gap=None
    )
    runs = [
        TrainingTask.claimed(dataclasses.replace(base, seed=seed), folder / f"{arm}-{seed}", resume)
        for arm, base in zip(_ARMS, (settings, direct), strict=True)
        for seed in range(settings.seed, settings.seed + seeds)
    ]
    tasks = [(run, curriculum_of(settings), instances, episodes) for run in runs]
    gaps = np.reshape(runner.map(_run, tasks, "training"), (2, seeds, -1))
    sizes = list(map(_size, settings.stages))
    by_arm = dict(zip(_ARMS, gaps, strict=True))
    body = {
        "steps": settings.steps,
        "sizes": sizes,
        "gap_percent": {arm: runs.tolist() for arm, runs in by_arm.items()},
    }
    write_document(folder / "curriculum.json", "curriculum", body, overwrite=True)
    points = [
        {"training": arm, "seed": settings.seed + i, "size": sizes[j], "gap_percent": float(gap)}
        for arm, runs in by_arm.items()
        for (i, j), gap in np.ndenumerate(runs)
    ]
    write_text(folder / "curriculum.csv", format_csv(points), overwrite=True)
    _plot(sizes, gaps, folder / "curriculum.png")
    columns = by_arm | {"difference": gaps[0] - gaps[1]}
    rows = [
        {"size": size} | {name: estimate(runs[:, j]) for name, runs in columns.items()}
        for j, size in enumerate(sizes)
    ]
    return f"Gap to the ALP in %, with 95% intervals over {seeds} seeds.\n{format_table(rows)}"
