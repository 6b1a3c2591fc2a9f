"""Play every entry on every test instance, and keep what is finished."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hrsp_gym.baselines.suite import tracks as suite
from hrsp_gym.baselines.suite.references import references
from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.suite_result import SuiteResult, TrackResult, standing
from hrsp_gym.instances import Instance
from hrsp_gym.support.files import PathLike, check_new, read_document, write_document
from hrsp_gym.support.parallel import Runner
from hrsp_gym.support.seeds import RANDOM_TURN

from ..versions import versions
from .entries import Entry, entries_of


def _play(entry: Entry, name: str, instance: Instance, episodes: int) -> dict[str, Any]:
    try:
        with RANDOM_TURN:
            policies = entry.policies(instance)
        outcomes = [suite.played(instance, policy, episodes) for policy in policies]
    except InputError as error:
        raise InputError(f"{entry.name} on {name}: {error}") from None
    seconds = np.mean([outcome.seconds for outcome in outcomes]) / (episodes * Protocol().days)
    return {"costs": list(map(suite.costs_of, outcomes)), "seconds": float(seconds)}


def _key(entry: Entry, instance: Instance, episodes: int) -> str:
    return f"{entry.name} {entry.facts.fingerprint} {instance.digest} {episodes}"


def _track_result(
    track: suite.Track, entries: list[Entry], done: dict[str, Any], episodes: int
) -> TrackResult:
    best, policies = references(track), {}
    costs = tuple(tuple(one["costs"][:episodes]) for one in best)
    for entry in entries:
        own = [done[_key(entry, instance, episodes)] for instance in track.tests.values()]
        if len({len(one["costs"]) for one in own}) > 1:
            raise InputError(f"{entry.name} must give as many policies for every instance")
        policies[entry.name] = standing(
            np.swapaxes([one["costs"] for one in own], 0, 1).tolist(),
            costs,
            seconds_per_decision=np.mean([one["seconds"] for one in own]),
            **vars(entry.facts),
        )
    return TrackResult(
        instances=tuple(track.tests),
        references=tuple(one["policy"] for one in best),
        reference_costs=costs,
        policies=policies,
    )


def _plan(entries: list[Entry], tracks: str | Sequence[str]) -> dict[str, list[Entry]]:
    """The entries that play each track."""
    names = (
        list(suite.TRACKS) if tracks == "all" else [tracks] if isinstance(tracks, str) else tracks
    )
    if not names:
        raise InputError("name at least one track")
    plan = {}
    for name in names:
        check_choice("track", name, suite.TRACKS)
        references(suite.TRACKS[name])
        sample = next(iter(suite.TRACKS[name].tests.values()))
        plan[name] = [entry for entry in entries if entry.fits(sample)]
    for entry in entries:
        if not any(entry in own for own in plan.values()):
            kind = "one nurse" if "teams" in plan else "teams"
            raise InputError(f"{entry.name} is for {kind}, and plays none of {', '.join(plan)}")
    return {name: own for name, own in plan.items() if own}


def _without(plan: dict[str, list[Entry]], earlier: SuiteResult) -> dict[str, list[Entry]]:
    """What the earlier result does not have yet."""

    def has(track: str, entry: Entry) -> bool:
        own = earlier.tracks[track].policies.get(entry.name) if track in earlier.tracks else None
        if own and own.fingerprint != entry.facts.fingerprint:
            raise InputError(
                f"the file has a result for {entry.name}, and this may be another policy of that "
                "name; leave it out, rename it, or choose another file"
            )
        return own is not None

    rest = {track: [entry for entry in own if not has(track, entry)] for track, own in plan.items()}
    return {track: own for track, own in rest.items() if own}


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
) -> SuiteResult:
    """Score policies on the suite. The baselines' costs ship, so only these policies are run.

    Args:
        policies: One, a list, or a dict by name, in which a list holds one method's training seeds.
            Each is the name of a baseline or a shipped agent; a run's folder, or one of `seed-*`
            folders; a model that fits all instances; or a factory, also as "module:function" or
            "file.py:function". A factory gets an `Instance`, or the plain environment if its
            parameter is called `env`. It returns whatever `evaluate` takes as a policy, or a list
            with one for each seed. Its attributes `uses`, `training_steps` and `training_seconds`
            go into the `Standing`.
        tracks: Of `TRACKS`, or "all". A baseline or agent skips those that it is not for.
        quick: Play the first 5 of the 25 episodes on each instance.
        out: A JSON file for the result. Until then, progress is kept beside it.
        resume: Keep what `out` and that progress hold, and add the rest. A factory counts as the
            same while its code is, so do not resume after changing the files that it loads.
        workers: Local processes. Scores do not depend on their number.
        scheduler: The address of a Dask scheduler to run on instead.
        progress: Whether a terminal shows a progress bar. By default it does after two seconds.

    Returns:
        A `SuiteResult`, which prints as a table.

    Raises:
        InputError: If an argument is wrong, a policy does not fit an instance, or `out` exists.

    Examples:
        >>> result = run_suite("reject-all", "shifts", quick=True)
        >>> result.tracks["shifts"].policies["reject-all"].score_high < 0
        True
    """
    runner, plan = Runner(workers, scheduler, progress), _plan(entries_of(policies), tracks)
    episodes, done = suite.QUICK_EPISODES if quick else suite.EPISODES, {}
    head: dict[str, Any] = {
        "suite_version": suite.SUITE_VERSION,
        "episodes": episodes,
        "quick": quick,
        "versions": versions(),
    }
    result, partial = SuiteResult(**head, tracks={}), Path(f"{out}.partial") if out else None
    if resume and not out:
        raise InputError("resume needs out, the file of the run")
    check_new(out, resume)
    if out and Path(out).exists():
        result = SuiteResult.load(out).merged(result)
        plan = _without(plan, result)
    if partial and partial.exists():
        if not resume:
            raise InputError(
                f"{partial} holds an unfinished run; resume it, or choose another file"
            )
        with read_document(partial, "suite-progress") as body:
            done = dict(body["done"])
    wanted = {
        _key(entry, instance, episodes): (entry, name, instance, episodes)
        for track, own in plan.items()
        for name, instance in suite.TRACKS[track].tests.items()
        for entry in own
    }
    todo = [key for key in wanted if key not in done]
    for i, record in runner.finished(_play, [wanted[key] for key in todo], "suite"):
        done[todo[i]] = record
        if partial:
            write_document(partial, "suite-progress", {"done": done}, overwrite=True)
    found = {
        name: _track_result(suite.TRACKS[name], own, done, episodes) for name, own in plan.items()
    }
    result = result.merged(SuiteResult(**head, tracks=found))
    if out and partial:
        result.save(out, overwrite=resume)
        # Progress of policies that were not named this time is kept.
        if rest := {key: record for key, record in done.items() if key not in wanted}:
            write_document(partial, "suite-progress", {"done": rest}, overwrite=True)
        else:
            partial.unlink(missing_ok=True)
    return result
