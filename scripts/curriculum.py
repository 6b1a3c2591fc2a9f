"""hrsp curriculum"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from hrsp_gym import agents
from hrsp_gym.agents.runs.weights import require_rl
from hrsp_gym.envs import EPISODE_DAYS
from hrsp_gym.errors import InputError

from . import options as o

_OUT = Path("runs/curriculum")
_ARMS_HELP = (
    "Of direct, staged-steps, mixed, level-replay, learning-progress, staged-gap and replay. An "
    "arm written as direct:5 has five seeds."
)
_SIZES_HELP = "Other sizes for the ladder, such as 1,2,4. The last is only tested."


def _ladder(dimension: str, sizes: str | None) -> agents.Ladder:
    if sizes is None:
        return agents.Ladder.by(dimension)
    words = o.split(sizes)
    if len(words) < 3 or not all(word.isdecimal() for word in words):
        raise InputError(f"--sizes takes three or more numbers, not {sizes!r}")
    *trained, beyond = map(int, words)
    return agents.Ladder.by(dimension, trained, beyond)


def _seeds_by_arm(arms: str, usual: int) -> dict[str, int]:
    seeds = {}
    for arm in o.split(arms):
        name, colon, count = arm.partition(":")
        if colon and not count.isdecimal():
            raise InputError(
                f"--arms takes names, each perhaps with its seeds as in direct:5, not {arms!r}"
            )
        seeds[name] = int(count) if colon else usual
    return seeds


def run(
    settings: o.Settings = "model-free",
    out: Annotated[Path, Option(help="The folder for runs, results and plots.")] = _OUT,
    steps: Annotated[int, Option(help="The length of each run.")] = 200_000,
    seeds: Annotated[int, Option(help="Training seeds for each arm.")] = 3,
    instances: Annotated[int, Option(help="Unseen test instances of each size.")] = 2,
    episodes: o.Episodes = 10,
    ladder: Annotated[
        str, Option(help="What grows: nurses, windows, services or demand.")
    ] = "nurses",
    sizes: Annotated[str | None, Option(help=_SIZES_HELP)] = None,
    arms: Annotated[str, Option(help=_ARMS_HELP)] = "direct,staged-steps,mixed",
    checkpoints: Annotated[int, Option(help="Measurements in a run.")] = 10,
    days: Annotated[int, Option(help="Scored days from a start state.")] = EPISODE_DAYS,
    transfer: Annotated[bool, Option(help="Also train on each size alone.")] = True,
    reference: Annotated[str, Option(help="The baseline to score on.")] = "alp-load",
    tidy: o.Tidy = None,
    latex: o.Latex = None,
    methods: o.Methods = False,
    resume: o.Resume = False,
    workers: o.Workers = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Train a recipe under several curricula, and score it at every size."""
    require_rl()
    o.check_paper_output(latex, tidy, overwrite=resume)
    seeds_by_arm = _seeds_by_arm(arms, seeds)
    study = agents.study_curricula(
        agents.TrainSettings.load(settings, steps=steps),
        out,
        ladder=_ladder(ladder, sizes),
        arms=list(seeds_by_arm),
        seeds=seeds_by_arm if ":" in arms else seeds,
        steps=steps,
        checkpoints=checkpoints,
        instances=instances,
        episodes=episodes,
        days=days,
        transfer=transfer,
        reference=reference,
        resume=resume,
        **asdict(o.runner(workers, scheduler)),
    )
    with o.shown(o.for_paper(study, str(study), latex, methods)):
        if tidy:
            study.save_tidy(tidy, overwrite=resume)
