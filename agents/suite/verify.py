"""Check a submitted result, by playing a sample of it again."""

import random
from collections.abc import Mapping
from typing import Any

import numpy as np

from hrsp_gym.baselines.registry import BASELINES
from hrsp_gym.errors import InputError, check_count, check_options
from hrsp_gym.support.parallel import Runner

from ..runs.weights import AGENT_NAMES
from . import tracks as suite
from .entries import Entry
from .references import UNREPRODUCIBLE
from .restating import as_quick, checked_tracks, our_results
from .results import Standing, SuiteResult
from .tasks import Record, Task, division_of, same_costs, stored_costs, tasks_of

# A replay may simulate so many times the mean days that a result states.
_DAYS_MARGIN = 2
# The most that our networks' scores moved between two kinds of processor; see docs/suite.md.
NETWORK_POINTS = 0.5


def _sample(
    name: str, given: Any, track: suite.Track, standing: Standing, episodes: int, size: int
) -> list[Task]:
    """Draw replays that cover every training seed. Nobody can know beforehand which they are."""
    tasks = tasks_of(
        Entry(name, given, len(standing.costs)), track, episodes, standing.deterministic
    )
    random.SystemRandom().shuffle(tasks)
    one_of_each = list({task.seed: task for task in tasks}.values())
    others = [task for task in tasks if task not in one_of_each]
    return [*one_of_each, *others][: max(size, len(one_of_each))]


def _has_our_seeds(name: str, standing: Standing, track: str, result: SuiteResult) -> bool:
    """Whether the seeds after the first have the costs of our own stored result."""
    ours = our_results(suite.LATEST)
    policies = (as_quick(ours) if result.quick else ours).tracks[track].policies
    return name in policies and standing.costs[1:] == policies[name].costs[1 : len(standing.costs)]


def _faults(task: Task, record: Record, track: suite.Track, standing: Standing) -> list[str]:
    """Where what the result says of the entry is not what the replay shows."""
    entry = task.entry
    faults = []
    found = division_of(entry, track, [record])
    if standing.uses not in ("undeclared", found["uses"]):
        faults.append(f"it uses: {found['uses']}")
    elif standing.uses != "undeclared" and found["own_word"] and not standing.own_word:
        faults.append("its division is its own word")
    if standing.seen == "undeclared":
        return faults
    # A run may simulate only some of a track's instances.
    if found["seen"] != standing.seen and not (entry.is_run and standing.seen == "per-instance"):
        faults.append(f"it has seen: {found['seen']}")
    days = found.get("per_instance_days") or 0
    if not entry.is_run and days > _DAYS_MARGIN * (standing.per_instance_days or 0):
        faults.append(f"it simulates {days:,} days")
    return faults


def _row(
    task: Task, record: Record, track: suite.Track, whole: SuiteResult, tolerance: float
) -> dict[str, Any]:
    result = whole.tracks[track.name]
    name = task.entry.name
    standing = result.policies[name]
    found = record["costs"]
    stored = stored_costs(task, standing, result.instances)
    faults = _faults(task, record, track, standing)
    reference = np.mean(result.reference_costs[result.instances.index(task.name)])
    apart = None
    seeds = f"{len(found)} of {len(standing.costs)}"
    if task.seed is not None:
        seeds = f"seed {task.seed}"
    # Only the first seed of an agent ships.
    if len(found) == 1 < len(stored) and _has_our_seeds(name, standing, track.name, whole):
        stored = stored[:1]
    if len(found) != len(stored):
        faults.append(f"only {len(found)} of its {len(stored)} seeds can be replayed")
    else:
        apart = 100 * float(np.abs(np.subtract(found, stored).mean(axis=1)).max() / reference)
        if not same_costs(found, stored) and not 0 < apart <= tolerance:
            faults.append("its costs differ")
    return {
        "track": track.name,
        "policy": task.entry.name,
        "instance": task.name,
        "seeds": seeds,
        "points apart": apart,
        "verdict": "; ".join(faults) or "agrees",
    }


def verify(
    result: SuiteResult, policies: Mapping[str, Any], size: int, tolerance: float, runner: Runner
) -> list[dict[str, Any]]:
    """A row for each of `size` replays of each policy and track, or one for each seed.

    Only `policies` are run, or else the baselines and shipped agents: never what a file names.
    """
    check_count("sample", size)
    tracks = suite.tracks_of(result.suite_version)
    ours = (*BASELINES, *AGENT_NAMES)
    names = [name for track in checked_tracks(result).values() for name in track.policies]
    check_options(policies, names, "policy of the result")
    if not policies and (unknown := [name for name in names if name not in ours]):
        raise InputError(f"say how to make {unknown[0]}, as in --policies NAME=module:function")
    given = policies or dict(zip(names, names, strict=True))
    plan = [
        (tracks[label], task)
        for label, track in result.tracks.items()
        for name, standing in track.policies.items()
        if name in given
        for task in _sample(name, given[name], tracks[label], standing, result.episodes, size)
    ]
    if not plan:
        raise InputError("the result has no policy")
    records = runner.map(Task.play, [(task,) for _, task in plan], "replaying")
    return [
        _row(task, record, track, result, tolerance)
        for (track, task), record in zip(plan, records, strict=True)
    ]


def limits_of(result: SuiteResult, rows: list[dict[str, Any]]) -> list[str]:
    """Return sentences that say what these replays leave unchecked."""
    notes = []
    replayed = {row["policy"] for row in rows}
    names = {name for track in result.tracks.values() for name in track.policies}
    if left := sorted(names - replayed):
        notes.append(f"Not checked: {', '.join(map(repr, left))}")
    notes.append(
        "Only the instances above were replayed. The costs on the others were not checked, nor "
        "were the times and the steps of training."
    )
    if any(
        row["verdict"] == "agrees" and row["seeds"].startswith("1 of ") and row["seeds"] != "1 of 1"
        for row in rows
    ):
        notes.append(
            "Only the first seed of a shipped agent was replayed. Its other seeds equal our stored "
            "results."
        )
    for (track, instance), episodes in UNREPRODUCIBLE.items():
        if track in result.tracks:
            listed = ", ".join(str(n) for n in episodes if n <= result.episodes)
            notes.append(
                f"alp-load does not reproduce the stored reference costs of episodes {listed} of "
                f"{instance}. The stored costs define the score."
            )
    if any("its costs differ" in row["verdict"] for row in rows):
        notes.append(
            "A network may break near ties differently on another processor. That moves its score "
            f"on one instance by up to about {NETWORK_POINTS} points, which --tolerance can allow."
        )
    return notes
