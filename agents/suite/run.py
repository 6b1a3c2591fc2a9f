"""Play every entry on every test instance, and keep what is finished."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hrsp_gym.errors import InputError, check_count
from hrsp_gym.instances.problems import in_words
from hrsp_gym.support.files import PathLike, check_new, read_document, write_document
from hrsp_gym.support.parallel import Runner

from ..runs.versions import versions
from . import tracks as suite
from .entries import Entry, entries_of
from .references import blank_result
from .restating import load_checked
from .results import SuiteResult
from .tasks import Task, same_costs, standing_of, stored_costs, tasks_of

# By track, the tasks of each entry that plays it.
_Plan = dict[str, list[list[Task]]]


def _plan(
    entries: list[Entry], tracks: list[suite.Track], episodes: int, deterministic: bool
) -> _Plan:
    players = {
        track.name: [entry for entry in entries if entry.fits(next(iter(track.tests.values())))]
        for track in tracks
    }
    for entry in entries:
        if not any(entry in playing for playing in players.values()):
            kinds = in_words(entry.problems)
            raise InputError(f"{entry.name} is for {kinds}, and plays none of {', '.join(players)}")
    return {
        track.name: [
            tasks_of(entry, track, episodes, deterministic) for entry in players[track.name]
        ]
        for track in tracks
    }


def _unfinished(plan: _Plan, earlier: SuiteResult, done: dict[str, Any], runner: Runner) -> _Plan:
    """The entries that `earlier` lacks, once all that is stored has proved to be theirs.

    A factory's code does not show its checkpoint or its globals. So on each track, each entry but
    a baseline plays one of its stored instances again.
    """
    rest: _Plan = {}
    stored: list[tuple[Task, Any]] = []
    for label, entries in plan.items():
        track = earlier.tracks.get(label)
        for tasks in entries:
            first = tasks[0]
            if track and (standing := track.policies.get(first.entry.name)):
                same = standing.fingerprint == first.entry.provenance.fingerprint
                if not same or standing.deterministic != first.deterministic:
                    raise _other_policy(first, "this may be another policy of that name")
                stored.append((first, stored_costs(first, standing, track.instances)))
            else:
                rest.setdefault(label, []).append(tasks)
                finished = [(task, done[task.key]["costs"]) for task in tasks if task.key in done]
                stored += finished[:1]
    stored = [(task, costs) for task, costs in stored if not task.entry.baseline]
    replays = runner.map(Task.play, [(task,) for task, _ in stored], "checking")
    for (task, costs), replay in zip(stored, replays, strict=True):
        if not same_costs(replay["costs"], costs):
            raise _other_policy(task, _cause_of_change(task, replay["costs"], runner))
    return rest


def _cause_of_change(task: Task, replayed: Any, runner: Runner) -> str:
    """Return why a task's costs are not the stored ones, as far as a second replay tells."""
    if task.seed is not None:
        again = runner.map(Task.play, [(task,)], "checking")[0]["costs"]
        if not same_costs(again, replayed):
            return "they cannot be checked, since its training does not follow from trainer.seed"
    cause = "the policy has changed, or it is a network and this is another processor"
    return f"its costs on {task.name} now differ: {cause}"


def _other_policy(task: Task, cause: str) -> InputError:
    return InputError(
        f"the file has results for {task.entry.name}, and {cause}; leave it out, rename it, or "
        "choose another file"
    )


def run_suite(
    policies: Any,
    tracks: str | Sequence[str] = "paper",
    *,
    quick: bool = False,
    out: PathLike | None = None,
    resume: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: bool | None = None,
    deterministic: bool = True,
    version: int = suite.LATEST,
    seeds: int = 3,
) -> SuiteResult:
    """Score policies on the suite. The baselines' costs ship, so only these policies are run.

    Args:
        policies: One, a list, or a dict by name, in which a list holds one method's training seeds.
            Each is the name of a baseline or a shipped agent; a run's folder, or one of `seed-*`
            folders; a model that fits all instances; or a factory, also as "module:function" or
            "file.py:function". A factory gets an `Instance`, or the plain environment if its
            parameter is called `env`. It returns whatever `evaluate` takes as a policy, or a list
            with one for each seed. If the parameter is called `trainer`, it gets a `Trainer` for
            each instance and seed, and returns what it has trained. If it is called `scorer`, the
            function is your own loop: it gets a `Scorer` for each instance, and plays all its
            episodes. A function's attributes `uses`, `seen`, `training_steps` and
            `training_seconds` go into the `Standing`, as do a model's `uses` and `seen`.
        tracks: One or more names from `SUITES[version]`, or "all". A baseline or an agent skips the
            tracks that it is not made for.
        quick: Play the first 5 of the 25 episodes on each instance.
        out: A JSON file for the result. Until then, progress is kept beside it.
        resume: Keep what `out` and that progress hold, and add the rest. On each track, each policy
            but a baseline first plays a stored instance again, and must cost the same.
        workers: Local processes. Scores do not depend on their number.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether a terminal shows a progress bar. By default it does after two seconds.
        deterministic: If false, models that can do so sample their actions. For a loop, it is only
            recorded.
        version: The version of the suite. By default it is the latest.
        seeds: The number of training seeds on each instance, for a factory that takes a `Trainer`.

    Returns:
        A `SuiteResult`, which prints as a table.

    Raises:
        InputError: If an argument is wrong, a policy does not fit an instance, or `out` exists.

    Examples:
        >>> result = run_suite("reject-all", "shifts", quick=True)
        >>> result.tracks["shifts"].policies["reject-all"].score_high < 0
        True
    """
    runner = Runner(workers, scheduler, progress)
    episodes = suite.QUICK_EPISODES if quick else suite.EPISODES
    done = {}
    check_count("seeds", seeds)
    chosen = {track.name: track for track in suite.chosen_tracks(tracks, version)}
    blank = {name: blank_result(track, version, episodes) for name, track in chosen.items()}
    plan = _plan(entries_of(policies, seeds), list(chosen.values()), episodes, deterministic)
    head: dict[str, Any] = {
        "suite_version": version,
        "episodes": episodes,
        "quick": quick,
        "versions": versions(),
    }
    result = SuiteResult(**head, tracks={})
    partial = Path(f"{out}.partial") if out else None
    if resume and not out:
        raise InputError("resume needs out, the file of the run")
    check_new(out, resume)
    if out and Path(out).exists():
        result = load_checked(out).merged(result)
    if partial and partial.exists():
        if not resume:
            raise InputError(
                f"{partial} holds an unfinished run; resume it, or choose another file"
            )
        with read_document(partial, "suite-progress") as body:
            done = dict(body["done"])
    plan = _unfinished(plan, result, done, runner)
    wanted = {task.key: task for entries in plan.values() for tasks in entries for task in tasks}
    todo = [key for key in wanted if key not in done]
    for i, record in runner.finished(Task.play, [(wanted[key],) for key in todo], "suite"):
        done[todo[i]] = record
        if partial:
            write_document(partial, "suite-progress", {"done": done}, overwrite=True)
    found = {}
    for name, entries in plan.items():
        reference = blank[name].reference_costs
        standings = {
            t[0].entry.name: standing_of(chosen[name], t, done, reference) for t in entries
        }
        found[name] = dataclasses.replace(blank[name], policies=standings)
    result = result.merged(SuiteResult(**head, tracks=found))
    if out and partial:
        result.save(out, overwrite=resume)
        # Progress of policies that were not named this time is kept.
        if rest := {key: record for key, record in done.items() if key not in wanted}:
            write_document(partial, "suite-progress", {"done": rest}, overwrite=True)
        else:
            partial.unlink(missing_ok=True)
    return result
