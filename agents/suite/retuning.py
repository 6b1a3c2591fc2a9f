"""Regenerate the tuned settings that ship with the package, and measure what that costs."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from hrsp_gym.baselines.alp.pooled import tune_pooled
from hrsp_gym.baselines.alp.staffing import UPDATES, appoint
from hrsp_gym.baselines.alp.tuning import alp_entry, alp_from
from hrsp_gym.baselines.alp_load.tuning import load_entry
from hrsp_gym.baselines.names import make_policy
from hrsp_gym.baselines.registry import BASELINES
from hrsp_gym.baselines.scenario_based.tuning import sb_entry
from hrsp_gym.baselines.tuning.store import Entry, read_entries, write_entries
from hrsp_gym.instances import Instance, instance_names, load_instance
from hrsp_gym.instances.problems import problem_of
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.spaces import x_shape
from hrsp_gym.routing import rough_routes
from hrsp_gym.support.files import write_document
from hrsp_gym.support.meter import metered
from hrsp_gym.support.parallel import Runner

from ..curricula.ladder import shipped_tests
from .references import TUNING, candidates, read_tuning
from .tracks import LATEST, SUITES, Track, played

# Each takes an instance, and whether to halve the field quickly in place of the full race.
TUNERS: dict[str, Callable[[Instance, bool | None], Entry]] = {
    "alp": alp_entry,
    "alp-paper": partial(alp_entry, name="alp-paper"),
    "sb": sb_entry,
    "alp-load": lambda instance, _: load_entry(instance),
    "alp-pooled": lambda instance, _: tune_pooled(instance),
}


def _drawn() -> list[Instance]:
    """The suite's instances that have no name. They are tuned as `make_policy` would."""
    tracks = SUITES[LATEST].values()
    return [i for t in tracks for name, i in t.tests.items() if name not in t.named]


def shipped_instances(policy: str) -> list[Instance]:
    """Those whose settings ship."""
    named = {name: load_instance(name) for name in instance_names()}
    if policy == "alp-load":
        few = ("tiny", *SUITES[LATEST]["paper"].named)
        named = {
            n: instance
            for n, instance in named.items()
            if n in few or problem_of(instance) != "single"
        }
    found = [*named.values(), *(_drawn() if policy != "alp-paper" else ())]
    found += shipped_tests() if policy == "alp-load" else []
    return [instance for instance in found if problem_of(instance) in BASELINES[policy]]


@rough_routes()
def tune_afresh(policy: str, instance: Instance) -> dict[str, Entry]:
    """For `alp`, a team has one entry for each problem that Algorithm EC.2 poses to a nurse."""
    if problem_of(instance) not in BASELINES[policy]:
        return {}
    if policy != "alp" or not instance.nurses:
        quick = None if instance.windows or instance in _drawn() else False
        return {instance.digest: TUNERS[policy](instance, quick)}
    entries: dict[str, Entry] = {}

    def tuner(instance: Instance) -> Any:
        if instance.digest not in entries:
            entries[instance.digest] = alp_entry(instance)
        return alp_from(Setting(instance), entries[instance.digest])

    # The suite's teams meet only the default update, and so does a team with windows.
    for update in UPDATES[: 1 if instance.windows or instance in _drawn() else None]:
        appoint(instance, update, tuner)
    return entries


def retune(policy: str, instances: Sequence[Instance], folder: Path, runner: Runner) -> None:
    """Tune afresh into `folder`, in the shipped format. What it holds already is kept."""
    path = folder / f"{policy}.json"
    entries = read_entries(path)
    todo = [(policy, i) for i in dict.fromkeys(instances) if i.digest not in entries]
    for _, found in runner.finished(tune_afresh, todo, policy):
        entries |= found
        write_entries(path, entries)


def _timed(policy: str, instance: Instance) -> Entry:
    # Kernels are compiled before the clock starts.
    played(instance, make_policy(policy, instance), 2)
    with metered() as meter:
        tune_afresh(policy, instance)
    return {"digest": instance.digest, "days": meter.days, "seconds": round(meter.seconds, 1)}


def measure_tuning(track: Track, folder: Path, runner: Runner) -> None:
    """Tune each candidate afresh on the test of median size. What `folder` holds is kept."""
    path = folder / TUNING
    found = read_tuning(path) if path.exists() else {}
    tests = sorted(track.tests.values(), key=lambda test: math.prod(x_shape(test)))
    middle = tests[len(tests) // 2]
    measured = found.setdefault(track.name, {})
    todo = [name for name in candidates(middle) if name not in ("myopic", *measured)]
    for i, cost in runner.finished(_timed, [(name, middle) for name in todo], "tuning"):
        measured[todo[i]] = cost
        write_document(path, "suite-tuning", {"tracks": found}, overwrite=True)
