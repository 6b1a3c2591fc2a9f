"""Run every arm and seed of a study, and keep what is finished."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from hrsp_gym.baselines import make_policy
from hrsp_gym.errors import InputError, check_choice, check_count, check_options
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.episodes import play
from hrsp_gym.evaluation.statistics import paired_saving
from hrsp_gym.instances import Instance
from hrsp_gym.support.files import PathLike, read_document, write_document, write_text
from hrsp_gym.support.parallel import Runner
from hrsp_gym.support.seeds import Purpose
from hrsp_gym.support.tables import format_csv
from hrsp_gym.support.validation import plain

from ..settings import TrainSettings, stored_settings
from .ladder import Ladder, frozen_tests
from .results import ONLY, Study, plot
from .runs import Design, Factory, run
from .samplers import ARMS, Fixed, Sampler
from .scoring import reference


def _names(tests: list[list[Instance]]) -> list[str]:
    counts = [[len(i.nurses) or i.area.regions for i in size] for size in tests]
    unit = " nurses" if tests[0][0].nurses else ""
    spans = ["-".join(map(str, sorted({min(size), max(size)}))) + unit for size in counts]
    return [f"{span} ({n + 1})" if spans.count(span) > 1 else span for n, span in enumerate(spans)]


def _samplers(arms: Sequence[str] | Mapping[str, Any]) -> dict[str, Sampler]:
    named = dict(arms) if isinstance(arms, Mapping) else {name: name for name in arms}
    for name, arm in named.items():
        if isinstance(arm, str):
            check_choice("arm", arm, ARMS)
        elif isinstance(arm, type) or not (hasattr(arm, "draw") and hasattr(arm, "update")):
            raise InputError(f"the arm {name} must be an object with draw and update; see Sampler")
        if name.startswith(ONLY) or (name in ARMS and arm != name):
            raise InputError(f"the name {name!r} belongs to one of our arms")
    if not named:
        raise InputError("name at least one arm")
    return {name: ARMS[arm] if isinstance(arm, str) else arm for name, arm in named.items()}


def _claim(folder: Path, design: Design, resume: bool) -> None:
    learner = design.learner
    body = {
        "learner": plain(learner)
        if isinstance(learner, TrainSettings)
        else getattr(learner, "__qualname__", type(learner).__name__),
        "env": repr(sorted(design.env.items())),
        "tests": [instance.digest for instance in design.tests],
        "steps": design.steps,
        "checkpoints": design.checkpoints,
        "protocol": plain(design.protocol),
    }
    if resume and (folder / "design.json").exists():
        with read_document(folder / "design.json", "study-design") as earlier:
            if isinstance(earlier["learner"], dict):
                # Settings that came with a later release have their defaults.
                earlier["learner"] = plain(stored_settings(earlier["learner"]))
            if changed := [name for name in body if earlier[name] != body[name]]:
                raise InputError(f"this study was started with other {', '.join(changed)}")
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty; choose another folder, or resume the study in it")
    else:
        write_document(folder / "design.json", "study-design", body)


def _alp_load_saving(instance: Instance, protocol: Protocol, wanted: bool) -> float | None:
    start, alp = reference(instance, Purpose.EVALUATION, protocol)
    if instance.nurses or not wanted:
        return None
    costs = play(start, make_policy("alp-load", instance), protocol.days)[1].values
    return paired_saving(costs, alp).mean


def _stored_run(path: Path) -> dict[str, Any]:
    with read_document(path, "study-run") as body:
        return {name: body[name] for name in ("steps", "seconds", "gaps")}


def _write(study: Study, folder: Path) -> None:
    study.save(folder / "study.json", overwrite=True)
    rows = [
        {
            "arm": arm,
            "seed": seed,
            "steps": steps,
            "seconds": seconds,
            "size": size,
            "saving_percent": float(gaps.mean()),
        }
        for arm, runs in study.runs.items()
        for seed, (record, curve) in enumerate(zip(runs, study.gaps(arm), strict=True))
        for steps, seconds, sizes in zip(record["steps"], record["seconds"], curve, strict=True)
        for size, gaps in zip(study.sizes, sizes, strict=True)
    ]
    write_text(folder / "study.csv", format_csv(rows), overwrite=True)
    plot(study, folder)


def study_curricula(
    learner: TrainSettings | PathLike | Factory,
    folder: PathLike,
    *,
    ladder: Ladder | None = None,
    arms: Sequence[str] | Mapping[str, Any] = tuple(ARMS),
    seeds: int | Mapping[str, int] = 3,
    steps: int = 200_000,
    checkpoints: int = 10,
    instances: int = 4,
    episodes: int = 10,
    days: int = 100,
    transfer: bool = True,
    env: Mapping[str, Any] | None = None,
    resume: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
    alp_load: bool = False,
) -> Study:
    """Train one learner under several curricula, and measure it at every size along the way.

    The weights are measured as they are: nothing is selected, and none are kept.

    Args:
        learner: Settings, a recipe's name or file, or a function from an `HRSPVecEnv` and a seed
            to a stable-baselines3 model. A recipe's own `steps` and `stages` are not used.
        folder: For each finished run, `study.json`, `study.csv` and two plots.
        ladder: By default 4, 12, 24, 60 and 144 regions, and 220 that are never trained on.
        arms: Of "direct" (the largest size), "staged-steps", "staged-gap", "mixed" and "replay"; or
            a dict by name, of those and of your own `Sampler`s.
        seeds: Training seeds, 2 or more: one number, or a dict by arm in which the others get 3.
        steps: Of each run.
        checkpoints: How often a run is measured, and its sampler updated.
        instances: Frozen test instances of each size.
        episodes: Start states on each.
        days: Scored days from each start state, after 20 under Myopic.
        transfer: Also train on each smaller size alone, for the matrix of trained against tested.
        env: Keywords for the `HRSPVecEnv`. A function gets, unless these say otherwise, 64 copies
            of what `HRSPCompact-v0` shows. Episodes last 60 days.
        resume: Keep the runs that the folder has. Arms and seeds may be added.
        workers: Local processes. Only the seconds depend on their number.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether a terminal shows a progress bar. By default it does after two seconds.
        alp_load: Also score against `alp-load`, whose tuning takes about a minute a test instance.

    Returns:
        A `Study`, which prints as tables.

    Raises:
        InputError: If an argument is wrong, or the folder holds something else.
    """
    for name, value in (("steps", steps), ("checkpoints", checkpoints), ("instances", instances)):
        check_count(name, value)
    ladder, out, samplers = ladder or Ladder(), Path(folder), _samplers(arms)
    tests = frozen_tests(ladder, instances)
    sizes = _names(tests)
    if transfer:
        samplers.setdefault("direct", ARMS["direct"])
        samplers |= {ONLY + size: Fixed(rung) for rung, size in enumerate(sizes[:-2])}
    counts = dict(seeds) if isinstance(seeds, Mapping) else dict.fromkeys(samplers, seeds)
    check_options(counts, samplers, "arm")
    for count in counts.values():
        check_count("seeds", count, least=2)
    design = Design(
        learner
        if isinstance(learner, TrainSettings) or callable(learner)
        else TrainSettings.load(learner),
        dict(env or {}),
        ladder,
        [instance for size in tests for instance in size],
        steps,
        checkpoints,
        Protocol(episodes=episodes, days=days),
    )
    runner = Runner(workers, scheduler, progress)
    _claim(out, design, resume)
    paths = {
        arm: [out / "runs" / f"{quote(arm, safe='')}-{n}.json" for n in range(counts.get(arm, 3))]
        for arm in samplers
    }
    todo = [
        (path, arm, n) for arm in paths for n, path in enumerate(paths[arm]) if not path.exists()
    ]
    # This comes first, or every worker would tune the same ALPs.
    savings = runner.map(
        _alp_load_saving, [(one, design.protocol, alp_load) for one in design.tests], "tuning"
    )
    for i, record in runner.finished(
        run, [(design, samplers[arm], n) for _, arm, n in todo], "training"
    ):
        write_document(todo[i][0], "study-run", record)
    runs = {arm: tuple(map(_stored_run, paths[arm])) for arm in paths}
    known = tuple(one for one in savings if one is not None)
    # A ladder may mix teams with single nurses.
    known = known if len(known) == len(savings) else ()
    study = Study(sizes=tuple(sizes), protocol=design.protocol, runs=runs, alp_load=known)
    _write(study, out)
    return study
