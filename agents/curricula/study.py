"""Run every arm and seed of a study, and keep what is finished."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hrsp_gym import __version__
from hrsp_gym.errors import InputError, check_choice, check_count, check_options
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.statistics import paired_saving
from hrsp_gym.instances import Instance
from hrsp_gym.support.files import PathLike
from hrsp_gym.support.parallel import Runner
from hrsp_gym.support.seeds import Purpose

from ..settings import TrainSettings
from .design import Design, Factory
from .folder import claim, is_finished, keep, run_folder, stored_run, write_curves
from .ladder import SHIPPED_TESTS, Ladder, Size, frozen_tests, size_names
from .plots import plot_transfer
from .results import ONLY, Study
from .results import transfer as transfer_matrix
from .runs import Outcome, plays_out_of_sight, run
from .samplers import ARMS, FIRST_ARMS, Fixed, Sampler
from .scoring import reference as reference_side


def _ladder(ladder: Ladder | str | Sequence[Size] | None, interface: str) -> tuple[Ladder, str]:
    """Return the ladder, and its default reference."""
    if ladder is None:
        return _ladder("nurses" if interface == "gymnasium" else Ladder(), interface)
    if isinstance(ladder, str):
        return Ladder.by(ladder), "alp-load"
    if isinstance(ladder, Ladder):
        return ladder, "alp-load" if ladder.names else "alp"
    if not isinstance(ladder, Sequence) or len(ladder) < 3:
        raise InputError(
            "ladder must be a name, a Ladder, or a list of three or more generators, of which the "
            "last is only tested"
        )
    sizes: list[Any] = list(ladder)
    return Ladder(sizes[:-1], sizes[-1]), "alp-load"


def _samplers(arms: Sequence[str] | Mapping[str, Any], learner: object) -> dict[str, Sampler]:
    named = dict(arms) if isinstance(arms, Mapping) else {name: name for name in arms}
    for name, arm in named.items():
        if isinstance(arm, str):
            check_choice("arm", arm, ARMS)
        elif isinstance(arm, type) or not (hasattr(arm, "draw") and hasattr(arm, "update")):
            raise InputError(f"the arm {name} must be an object with draw and update; see Sampler")
        if name.startswith(ONLY) or (name in FIRST_ARMS and arm != name):
            raise InputError(f"the name {name!r} belongs to one of our arms")
    if not named:
        raise InputError("name at least one arm")
    samplers = {name: ARMS[arm] if isinstance(arm, str) else arm for name, arm in named.items()}
    for name, sampler in samplers.items():
        if hasattr(sampler, "observe") and plays_out_of_sight(learner):
            raise InputError(
                f"the arm {name} reads episodes, which this recipe does not report. Use a "
                'stable-baselines3 model, or a learner with interface="gymnasium".'
            )
    return samplers


def _check_interface(
    interface: str, learner: object, env: Mapping[str, Any], seconds: float | None
) -> None:
    check_choice("interface", interface, ("sb3", "gymnasium"))
    if seconds is not None and not 0 < seconds < math.inf:
        raise InputError(f"seconds must be a positive number, not {seconds!r}")
    if interface == "sb3":
        if seconds:
            raise InputError(
                'seconds goes with interface="gymnasium". The schedules of stable-baselines3 and '
                "of the recipes follow the steps."
            )
    elif not callable(learner):
        raise InputError('interface="gymnasium" takes a function of the environments and a seed')
    elif env.get("masks") == "info":
        raise InputError('predict gets no info, so pass env={"masks": "observation"} instead')


def _references(instance: Instance, design: Design, alp_load: bool) -> tuple[Any, float | None]:
    """Return the reference's costs, and what `alp-load` saves on them if that is wanted."""
    costs = reference_side(instance, Purpose.EVALUATION, design.protocol, design.reference)[1]
    if instance.nurses or not alp_load or design.reference != "alp":
        return costs.tolist(), None
    stronger = reference_side(instance, Purpose.EVALUATION, design.protocol, "alp-load")[1]
    return costs.tolist(), paired_saving(stronger, costs).mean


def _failure(failed: Mapping[tuple[str, int], Outcome], folder: Path) -> Exception:
    lines = [
        f"arm {arm!r}, seed {seed}: {one.error}" for (arm, seed), one in sorted(failed.items())
    ]
    kind = InputError if all(one.is_input_error for one in failed.values()) else RuntimeError
    error = kind(
        "\n".join([f"{len(failed)} of the study's runs failed:", *lines])
        + f"\nThe others are kept in {folder}, and resuming the study repeats only these."
    )
    error.add_note(f"The first of them:\n{failed[min(failed)].traceback}")
    return error


def study_curricula(
    learner: TrainSettings | PathLike | Factory,
    folder: PathLike,
    *,
    ladder: Ladder | str | Sequence[Size] | None = None,
    arms: Sequence[str] | Mapping[str, Any] | None = None,
    seeds: int | Mapping[str, int] = 3,
    steps: int = 200_000,
    checkpoints: int = 10,
    instances: int | None = None,
    episodes: int = 10,
    days: int = 100,
    transfer: bool = True,
    env: Mapping[str, Any] | None = None,
    resume: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
    alp_load: bool = False,
    interface: str = "sb3",
    reference: str | None = None,
    seconds: float | None = None,
) -> Study:
    """Train one learner under several curricula, and measure it at every size along the way.

    The weights are measured as they are, so no checkpoint is selected. Each run keeps its last
    weights and its TensorBoard logs in a folder of its own.

    Args:
        learner: Settings, a recipe's name or file, or a factory, which is a function of a vector
            environment and a seed. A recipe's own `steps` and `stages` are not used.
        folder: Where the runs, `study.json`, `curves.csv` and the plots are kept.
        ladder: One of the names that `Ladder.by` takes, a `Ladder`, or a list of functions from a
            seed to an instance, of which the last is only tested. The default is "nurses" with the
            Gymnasium interface, and otherwise `Ladder()`, which only adds regions.
        arms: A list of names, or a dict by name that may also hold your own `Sampler`s. The names
            are "direct", "staged-steps", "mixed", "level-replay", "learning-progress",
            "staged-gap" and "replay". The last two measure themselves against `alp`, which they
            must tune. The default is the first three, and those two if the reference is `alp`.
        seeds: Training seeds, 2 or more: one number, or a dict by arm in which the others get 3.
        steps: The length of each run, counted over all of its environments.
        checkpoints: How often a run is measured, and its sampler updated.
        instances: Frozen test instances of each size. The default is 2 on the named ladders, for
            which the reference's tuning ships, and otherwise 4.
        episodes: Start states on each test instance.
        days: Scored days from each start state, after 20 under Myopic.
        transfer: Also train on each smaller size alone, for the matrix of trained against tested.
        env: Keywords for the factory's environment, which by default has 64 copies and episodes of
            60 days. Those of `HRSPVecEnv` default to what `HRSPCompact-v0` shows, and those of
            `gym.make_vec` to `observation="cells"`.
        resume: Keep the runs that the folder has. Arms and seeds may be added.
        workers: Local processes. Only the seconds depend on their number.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether a terminal shows a progress bar. By default it does after two seconds.
        alp_load: Where the reference is `alp`, also score lone nurses against `alp-load`.
        interface: With "sb3", the factory gets an `HRSPVecEnv` and returns a stable-baselines3
            model. With "gymnasium" it gets `StudyEnvs`, and returns any object with two methods.
            `learn(steps)` trains for so many more steps. `predict(observations)` returns
            `(actions, None)` for a batch of any size, and must not remember earlier batches. If it
            has `save(path)`, that keeps its weights; otherwise it is pickled.
        reference: The baseline that scores are measured on. The default is "alp-load", except on a
            `Ladder` that was not made by `Ladder.by`, where it is "alp". Tuning either for a new
            test instance takes a minute or more.
        seconds: With the Gymnasium interface, give every run so much processor time in place of
            `steps`. Such a run cannot be repeated exactly.

    Returns:
        A `Study`, which prints as tables.

    Raises:
        InputError: If an argument is wrong, or the folder holds something else.
        RuntimeError: If a learner raised an error. All other runs are finished and kept first.
    """
    _check_interface(interface, learner, env or {}, seconds)
    if not (isinstance(learner, TrainSettings) or callable(learner)):
        learner = TrainSettings.load(learner)
    ladder, usual = _ladder(ladder, interface)
    reference = reference or usual
    check_choice("reference", reference, ("alp-load", "alp", "myopic"))
    if instances is None:
        instances = SHIPPED_TESTS if ladder.names else 4
    for name, value in (("steps", steps), ("checkpoints", checkpoints), ("instances", instances)):
        check_count(name, value)
    if arms is None:
        arms = FIRST_ARMS if reference == "alp" else ("direct", "staged-steps", "mixed")
    out, samplers, tests = Path(folder), _samplers(arms, learner), frozen_tests(ladder, instances)
    sizes = ladder.names or size_names(tests)
    if transfer:
        samplers.setdefault("direct", ARMS["direct"])
        samplers |= {ONLY + size: Fixed(rung) for rung, size in enumerate(sizes[:-2])}
    counts = dict(seeds) if isinstance(seeds, Mapping) else dict.fromkeys(samplers, seeds)
    check_options(counts, samplers, "arm")
    for count in counts.values():
        check_count("seeds", count, least=2)
    design = Design(
        learner=learner,
        interface=interface,
        env=dict(env or {}),
        ladder=ladder,
        tests=[instance for size in tests for instance in size],
        reference=reference,
        steps=steps,
        seconds=seconds,
        checkpoints=checkpoints,
        protocol=Protocol(episodes=episodes, days=days),
    )
    runner = Runner(workers, scheduler, progress)
    claim(out, design, resume)
    # This comes first, or every worker would tune the same references.
    sides = runner.map(_references, [(one, design, alp_load) for one in design.tests], "references")
    runs = _run_all(design, samplers, counts, sizes, out, runner)
    savings = [saving for _, saving in sides]
    study = Study(
        sizes=sizes,
        protocol=design.protocol,
        runs=runs,
        # A ladder may mix teams with single nurses.
        alp_load=() if None in savings else tuple(s for s in savings if s is not None),
        reference=reference,
        reference_costs=tuple(costs for costs, _ in sides),
        seconds=seconds,
        version=__version__,
    )
    study.save(out / "study.json", overwrite=True)
    study.plot(out / "curves.png", overwrite=True)
    if len(matrix := transfer_matrix(study)) > 1:
        plot_transfer(study, matrix, out / "transfer.png")
    return study


def _run_all(
    design: Design,
    samplers: Mapping[str, Sampler],
    counts: Mapping[str, int],
    sizes: Sequence[str],
    out: Path,
    runner: Runner,
) -> dict[str, tuple[dict[str, Any], ...]]:
    """Do the runs that the folder lacks, and return the records of all by arm."""
    folders = {
        (arm, seed): run_folder(out, arm, seed)
        for arm in samplers
        for seed in range(counts.get(arm, 3))
    }
    todo = [key for key, own in folders.items() if not is_finished(own)]
    is_remote = bool(runner.scheduler)
    tasks = [(design, samplers[arm], seed, folders[arm, seed], is_remote) for arm, seed in todo]
    failed = {}
    for i, outcome in runner.finished(run, tasks, "training"):
        keep(folders[todo[i]], outcome)
        if outcome.record is None:
            failed[todo[i]] = outcome
    records = {key: stored_run(own) for key, own in folders.items() if key not in failed}
    write_curves(out, sizes, records)
    if failed:
        raise _failure(failed, out)
    return {arm: tuple(one for key, one in records.items() if key[0] == arm) for arm in samplers}
