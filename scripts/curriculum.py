"""hrsp curriculum"""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from hrsp_gym import agents
from hrsp_gym.agents.curricula.ladder import DIMENSIONS
from hrsp_gym.agents.storage.weights import require_rl
from hrsp_gym.errors import InputError
from hrsp_gym.instances import TeamGenerator

from . import options as o


def _ladder(text: str, teams: bool) -> agents.Ladder:
    if text in DIMENSIONS and not teams:
        return agents.Ladder.by(text)
    if not all(size.isdecimal() for size in o.split(text)) or len(o.split(text)) < 3:
        raise InputError(
            f"--ladder takes one of {', '.join(DIMENSIONS)}, or else three or more numbers of "
            f"regions (of nurses with --teams), not {text!r}"
        )
    numbers = map(int, o.split(text))
    *sizes, beyond = (TeamGenerator(nurses=(n, n)) if teams else n for n in numbers)
    return agents.Ladder(sizes, beyond)


def _arms(text: str, seeds: int) -> dict[str, Any]:
    parts = [arm.partition(":") for arm in o.split(text)]
    if not all(count.isdecimal() for _, mark, count in parts if mark):
        raise InputError(
            f"--arms takes names, each perhaps with its seeds as in direct:5, not {text!r}"
        )
    counts = {name: int(count) for name, mark, count in parts if mark}
    names = [name for name, _, _ in parts]
    return {"arms": names, "seeds": dict.fromkeys(names, seeds) | counts if counts else seeds}


def run(
    settings: o.Settings = "model-free",
    out: Annotated[Path, Option(help="The folder for runs, results and plots.")] = Path(
        "runs/curriculum"
    ),
    steps: Annotated[int | None, Option(help="The length of each run.  [default: 200,000]")] = None,
    seeds: Annotated[int, Option(help="Training seeds for each arm.")] = 3,
    instances: Annotated[
        int | None,
        Option(help="Unseen test instances of each size.  [default: 2 on a named ladder, else 4]"),
    ] = None,
    episodes: o.Episodes = 10,
    ladder: Annotated[
        str | None,
        Option(
            help="What grows: nurses, windows, services or demand. Or numbers of regions, of which "
            "the last is only tested.  [default: nurses]"
        ),
    ] = None,
    arms: Annotated[
        str | None,
        Option(
            help="Of direct, staged-steps, mixed, level-replay, learning-progress, staged-gap and "
            "replay. An arm written as direct:5 has five seeds."
        ),
    ] = None,
    checkpoints: Annotated[int | None, Option(help="Measurements in a run.  [default: 10]")] = None,
    days: Annotated[
        int | None, Option(help="Scored days from a start state.  [default: 365]")
    ] = None,
    transfer: Annotated[
        bool | None, Option(help="Also train on each size alone.  [default: transfer]")
    ] = None,
    teams: Annotated[
        bool, Option("--teams", help="The ladder counts nurses.  [its default: 1,2,4,8]")
    ] = False,
    alp_load: Annotated[
        bool | None, Option(help="Also tune alp-load, and score against it.  [default: no]")
    ] = None,
    reference: Annotated[
        str | None,
        Option(help="The baseline to score on.  [default: alp-load]"),
    ] = None,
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
    chosen = agents.TrainSettings.load(settings, **o.given(steps=steps))
    runner = o.runner(workers, scheduler)
    ladder = ladder or ("1,2,4,8" if teams else None)
    rungs = ladder and _ladder(ladder, teams)
    options = o.given(
        ladder=rungs, checkpoints=checkpoints, days=days, transfer=transfer, alp_load=alp_load
    )
    options |= o.given(reference=reference)
    options |= (
        o.given(steps=steps) | (_arms(arms, seeds) if arms else {"seeds": seeds}) | asdict(runner)
    )
    study = agents.study_curricula(
        chosen, out, instances=instances, episodes=episodes, resume=resume, **options
    )
    with o.shown(o.for_paper(study, str(study), latex, methods)):
        if tidy:
            study.save_tidy(tidy, overwrite=resume)
