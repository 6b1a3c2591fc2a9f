"""Run every arm and seed of a study, and keep what is finished."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hrsp_gym import __version__
from hrsp_gym.envs import EPISODE_DAYS
from hrsp_gym.errors import InputError, check_choice, check_count, check_options, doubts_kept_in
from hrsp_gym.evaluation import Protocol
from hrsp_gym.instances import Instance
from hrsp_gym.instances.problems import check_problem
from hrsp_gym.support.files import PathLike
from hrsp_gym.support.parallel import Runner
from hrsp_gym.support.seeds import Purpose

from ..runs.registry import ALGORITHMS, check_trainable
from ..runs.selection import reference as reference_side
from ..runs.settings import TrainSettings
from .design import Design, Factory
from .folder import StudyFolder, is_finished, keep, stored_run, write_curves
from .ladder import SHIPPED_TESTS, Generator, Ladder, frozen_tests, size_names
from .plots import plot_transfer
from .results import ONLY, Study
from .results import transfer as transfer_matrix
from .runs import Outcome, plays_out_of_sight, run, trial
from .samplers import ARMS, Fixed, Sampler

_USUAL_ARMS = ("direct", "staged-steps", "mixed")


def _ladder(ladder: Ladder | str | Sequence[Generator]) -> Ladder:
    if isinstance(ladder, str):
        return Ladder.by(ladder)
    if isinstance(ladder, Ladder):
        return ladder
    if not isinstance(ladder, Sequence) or len(ladder) < 3:
        raise InputError(
            "ladder must be a name, a Ladder, or a list of three or more generators, of which the "
            "last is only tested"
        )
    sizes: list[Any] = list(ladder)
    return Ladder(sizes[:-1], sizes[-1])


def _samplers(arms: Sequence[str] | Mapping[str, Any], learner: object) -> dict[str, Sampler]:
    named = dict(arms) if isinstance(arms, Mapping) else {name: name for name in arms}
    for name, arm in named.items():
        if not isinstance(name, str):
            raise InputError(f"an arm's name must be a string, not {name!r}; pass a dict by name")
        if isinstance(arm, str):
            check_choice("arm", arm, ARMS)
        elif isinstance(arm, type) or not (hasattr(arm, "draw") and hasattr(arm, "update")):
            raise InputError(f"the arm {name} must be an object with draw and update; see Sampler")
        if name.startswith(ONLY) or (name == "direct" and arm != name):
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


def _check_recipe_fits(recipe: TrainSettings, tests: Sequence[Sequence[Instance]]) -> None:
    check_trainable(recipe.algorithm, recipe.observation)
    kinds = ALGORITHMS[recipe.algorithm].trains_on
    advice = "choose another ladder, or the recipe 'model-free'"
    for size in tests[:-1]:
        for instance in size:
            check_problem(f"the algorithm {recipe.algorithm!r}", kinds, instance, advice)


def _references(instance: Instance, design: Design) -> tuple[list[float], int]:
    """Return the reference's cost in each episode, and the number of its inexact days."""
    outcome = reference_side(instance, Purpose.EVALUATION, design.protocol, design.reference)[1]
    return outcome.values.tolist(), int(outcome.inexact_days.sum())


def _failure(failed: Mapping[tuple[str, int], Outcome], folder: Path) -> Exception:
    lines = [
        f"arm {arm!r}, seed {seed}: {outcome.error}"
        for (arm, seed), outcome in sorted(failed.items())
    ]
    kind = (
        InputError if all(outcome.is_input_error for outcome in failed.values()) else RuntimeError
    )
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
    ladder: Ladder | str | Sequence[Generator] = "nurses",
    arms: Sequence[str] | Mapping[str, Any] = _USUAL_ARMS,
    seeds: int | Mapping[str, int] = 3,
    steps: int = 200_000,
    checkpoints: int = 10,
    instances: int | None = None,
    episodes: int = 10,
    days: int = EPISODE_DAYS,
    transfer: bool = True,
    env: Mapping[str, Any] | None = None,
    resume: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
    interface: str = "sb3",
    reference: str = "alp-load",
    seconds: float | None = None,
    allow_doubts: bool = False,
) -> Study:
    """Train one learner under several curricula, and measure it at every size along the way.

    The weights are measured as they are, so no checkpoint is selected. Each run keeps its last
    weights and its TensorBoard logs in a folder of its own.

    Args:
        learner: Settings, a recipe's name or file, or a factory, which is a function of a vector
            environment and a seed. A recipe's own `steps` and `stages` are not used.
        folder: Where the runs, `study.json`, `curves.csv` and the plots are kept.
        ladder: One of the names that `Ladder.by` takes, a `Ladder`, or a list of functions from a
            seed to an instance, of which the last is only tested.
        arms: A list of names, or a dict by name that may also hold your own `Sampler`s. The names
            are "direct", "staged-steps", "mixed", "level-replay", "learning-progress",
            "staged-gap" and "replay". The last two measure themselves against `alp`, which they
            must tune. The default is the first three.
        seeds: Training seeds, 2 or more: one number, or a dict by arm in which the others get 3.
        steps: The length of each run, counted over all of its environments.
        checkpoints: How often a run is measured, and its sampler updated.
        instances: Frozen test instances of each size. The default is 2 on the named ladders, for
            which the reference's tuning ships, and otherwise 4.
        episodes: Start states on each test instance.
        days: Scored days from each start state, after 20 under Myopic.
        transfer: Also train on each smaller size alone, for the matrix of trained against tested.
        env: Keywords for the factory's environment, which by default has 64 copies and episodes of
            60 days from full calendars. Those of `HRSPVecEnv` default to what `HRSPCompact-v0`
            shows, and those of `gym.make_vec` to `observation="cells"`.
        resume: Keep the runs that the folder has. Arms and seeds may be added. A short run first
            shows that the learner is still the same.
        workers: Local processes. Only the seconds depend on their number.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether a terminal shows a progress bar. By default it does after two seconds.
        interface: With "sb3", the factory gets an `HRSPVecEnv` and returns a stable-baselines3
            model. With "gymnasium" it gets `StudyEnvs`, and returns any object with two methods.
            `learn(steps)` trains for so many more steps. `predict(observations)` returns
            `(actions, None)` for a batch of any size, and must not remember earlier batches. If it
            has `save(path)`, that keeps its weights; otherwise it is pickled.
        reference: The baseline that scores are measured on. It is "alp-load", "alp" or "myopic".
            Tuning the first two for a new test instance can take a minute or more.
        seconds: With the Gymnasium interface, give every run so much processor time in place of
            `steps`. Such a run cannot be repeated exactly.
        allow_doubts: Whether to go on with a learner that trains behind wrappers of observations or
            actions, or that cannot be shown to be that of the stored runs. The study records that.

    Returns:
        A `Study`, which prints as tables.

    Raises:
        InputError: If an argument is wrong, or the folder holds something else.
        RuntimeError: If a learner raised an error in a run. All other runs are finished and kept
            first, and the failed one keeps its weights and its checkpoints so far.
    """
    _check_interface(interface, learner, env or {}, seconds)
    if not (isinstance(learner, TrainSettings) or callable(learner)):
        learner = TrainSettings.load(learner)
    ladder = _ladder(ladder)
    check_choice("reference", reference, ("alp-load", "alp", "myopic"))
    if instances is None:
        instances = SHIPPED_TESTS if ladder.names else 4
    for name, value in (("steps", steps), ("checkpoints", checkpoints), ("instances", instances)):
        check_count(name, value)
    out = Path(folder)
    samplers = _samplers(arms, learner)
    tests = frozen_tests(ladder, instances)
    if isinstance(learner, TrainSettings):
        _check_recipe_fits(learner, tests)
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
        allow_doubts=allow_doubts,
    )
    runner = Runner(workers, scheduler, progress)
    stored = StudyFolder(out, design, samplers, resume)
    wanted = [(arm, seed) for arm in samplers for seed in range(counts.get(arm, 3))]
    todo = [key for key in wanted if not is_finished(stored.run_folder(*key))]
    # This comes first, or every worker would tune the same references.
    sides = runner.map(_references, [(test, design) for test in design.tests], "references")
    if todo or not stored.has_runs_before_version_3:
        (numbers,) = runner.map(trial, [(design,)], "trial run")
        with doubts_kept_in(stored.doubts if allow_doubts else None):
            stored.claim(numbers)
    runs = _run_all(design, samplers, todo, sizes, stored, runner)
    costs, inexact_days = zip(*sides, strict=True)
    doubts = [cause for arm in runs.values() for run in arm for cause in run.get("doubts", ())]
    study = Study(
        sizes=sizes,
        protocol=design.protocol,
        runs=runs,
        reference=reference,
        reference_costs=costs,
        seconds=seconds,
        version=__version__,
        reference_inexact_days=sum(inexact_days),
        doubts=tuple(dict.fromkeys([*stored.doubts, *doubts])),
    )
    study.save(out / "study.json", overwrite=True)
    study.plot(out / "curves.png", overwrite=True)
    if len(matrix := transfer_matrix(study)) > 1:
        plot_transfer(study, matrix, out / "transfer.png")
    return study


def _run_all(
    design: Design,
    samplers: Mapping[str, Sampler],
    todo: Sequence[tuple[str, int]],
    sizes: Sequence[str],
    folder: StudyFolder,
    runner: Runner,
) -> dict[str, tuple[dict[str, Any], ...]]:
    """Do these runs, and return by arm the records of all that the folder then has."""
    is_remote = bool(runner.scheduler)
    tasks = [
        (design, samplers[arm], seed, folder.run_folder(arm, seed), is_remote) for arm, seed in todo
    ]
    failed = {}
    for i, outcome in runner.finished(run, tasks, "training"):
        keep(folder.run_folder(*todo[i]), outcome)
        if outcome.record is None:
            failed[todo[i]] = outcome
    runs = {}
    for arm in folder.arms:
        seeds = range(folder.finished_seeds(arm))
        runs[arm] = tuple(stored_run(folder.run_folder(arm, seed)) for seed in seeds)
    write_curves(folder.path, sizes, runs)
    if failed:
        raise _failure(failed, folder.path)
    # An arm that was stopped earlier, and is not named now, may have too few seeds for an interval.
    return {arm: records for arm, records in runs.items() if len(records) > 1}
