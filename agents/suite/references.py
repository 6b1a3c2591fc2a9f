"""Each test instance's best baseline and its costs, and what the baselines' tuning costs."""

from functools import cache
from pathlib import Path
from typing import Any

from hrsp_gym.baselines.names import make_policy
from hrsp_gym.baselines.tuning.halving import Trials
from hrsp_gym.errors import InputError
from hrsp_gym.evaluation import Protocol
from hrsp_gym.instances import Instance
from hrsp_gym.support.files import read_document, write_document
from hrsp_gym.support.parallel import Runner

from .results import TrackResult
from .tracks import EPISODES, FOLDER, Track, costs_of, played

_CANDIDATES = ("alp", "alp-load", "sb", "myopic")
_TEAM_CANDIDATES = ("alp", "alp-pooled", "myopic", "alp-load")
TUNING = "tuning.json"
# By track and instance, the episodes (from 1) whose stored costs the baseline does not reproduce.
UNREPRODUCIBLE = {("shifts", "odd-visits-2"): (1, 3, 25)}


def candidates(instance: Instance) -> tuple[str, ...]:
    return _TEAM_CANDIDATES if instance.nurses else _CANDIDATES


def best_baseline(instance: Instance) -> str:
    """The winner of a race on the tuning seeds, of up to 128 episodes."""
    field = {make_policy(name, instance): name for name in candidates(instance)}
    # Short, shaped episodes can favour late bookings by a point or two where the load is light.
    # So the tracks that version 2 has raced anew play the whole year, at its true costs.
    is_new = bool(instance.nurses or instance.windows)
    days = Protocol().days if is_new else 100
    trials = Trials(instance, 8, days, shaped=not is_new)
    return field[trials.halve(list(field), blocks=16)]


def reference_of(instance: Instance) -> dict[str, Any]:
    name = best_baseline(instance)
    costs = costs_of(played(instance, make_policy(name, instance), EPISODES))
    return {"digest": instance.digest, "policy": name, "costs": costs}


def _read(path: Path) -> dict[str, dict[str, Any]]:
    with read_document(path, "suite-references") as body:
        return dict(body["instances"])


@cache
def _shipped(track: str, version: int) -> dict[str, dict[str, Any]]:
    path = FOLDER / f"v{version}" / f"{track}.json"
    return _read(path) if path.exists() or version == 1 else _shipped(track, version - 1)


def references(track: Track, version: int) -> list[dict[str, Any]]:
    """For each test instance, the `policy` and its `costs`."""
    known = _shipped(track.name, version)
    if {n: i.digest for n, i in track.tests.items()} != {n: e["digest"] for n, e in known.items()}:
        raise InputError(f"the test instances of {track.name} were changed; reinstall hrsp-gym")
    return [known[name] for name in track.tests]


def blank_result(track: Track, version: int, episodes: int) -> TrackResult:
    """With the references, and no policy yet."""
    best = references(track, version)
    return TrackResult(
        instances=tuple(track.tests),
        references=tuple(baseline["policy"] for baseline in best),
        reference_costs=tuple(tuple(baseline["costs"][:episodes]) for baseline in best),
        policies={},
    )


def regenerate(track: Track, folder: Path, runner: Runner) -> None:
    """Into `folder`, in the shipped format. What it holds already is kept."""
    path = folder / f"{track.name}.json"
    found = _read(path) if path.exists() else {}
    todo = [name for name in track.tests if name not in found]
    tasks = [(track.tests[name],) for name in todo]
    for i, entry in runner.finished(reference_of, tasks, track.name):
        found[todo[i]] = entry
        body = {"instances": dict(sorted(found.items()))}
        write_document(path, "suite-references", body, overwrite=True)


def read_tuning(path: Path) -> dict[str, dict[str, Any]]:
    with read_document(path, "suite-tuning") as body:
        return dict(body["tracks"])


def tuning_cost(policy: str, track: Track) -> tuple[int, float] | None:
    """The days and seconds that `retuning.measure_tuning` found, for a tuned candidate."""
    measured = read_tuning(FOLDER / "v2" / TUNING).get(track.name, {}).get(policy)
    return (measured["days"], measured["seconds"]) if measured else None
