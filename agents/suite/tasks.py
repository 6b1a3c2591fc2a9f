"""One entry on one test instance, and the `Standing` that its records add up to."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from hrsp_gym.errors import InputError, RoutingLimitError
from hrsp_gym.evaluation import Protocol
from hrsp_gym.instances import Instance

from . import tracks as suite
from .divisions import BUDGET_DAYS, BUDGET_SECONDS, widest
from .entries import Entry
from .references import tuning_cost
from .results import Standing, standing

# A zero-shot factory may take so many seconds on most instances, and so many on one, where it may
# import a library and compile.
_USUAL_SECONDS = 5
_MOST_SECONDS = 120
Record = dict[str, Any]


class Task(NamedTuple):
    entry: Entry
    name: str
    instance: Instance
    episodes: int
    deterministic: bool
    # For an entry that trains, each seed is a task of its own.
    seed: int | None = None

    @property
    def key(self) -> str:
        entry = self.entry
        test = f"{self.instance.digest} {self.episodes}"
        mode = "" if self.deterministic else " stochastic"
        seed = "" if self.seed is None else f" seed {self.seed}"
        return f"{entry.name} {entry.provenance.fingerprint} {test}{mode}{seed}"

    def play(self) -> Record:
        where = f"{self.entry.name} on {self.name}"
        try:
            turns = self.entry.turns(self.instance, self.episodes, self.deterministic, self.seed)
        except (InputError, RoutingLimitError) as error:
            raise type(error)(f"{where}: {error}") from error.__cause__
        except Exception as error:
            error.add_note(f"({where})")
            raise
        if days := sum(turn.outcome.inexact_days.sum() for turn in turns):
            raise RoutingLimitError(
                f"{where}: {days} days passed the limits of exact routing, and the suite scores "
                "only exact costs. Accept fewer patients for one day."
            )
        seconds = np.mean([turn.outcome.seconds for turn in turns])
        return {
            "costs": [suite.costs_of(turn.outcome) for turn in turns],
            "seconds": float(seconds / (self.episodes * Protocol().days)),
            "making": [[turn.days, turn.seconds] for turn in turns],
            "uses": sorted({use for turn in turns for use in turn.uses}),
        }


def tasks_of(entry: Entry, track: suite.Track, episodes: int, deterministic: bool) -> list[Task]:
    seeds: list[int | None] = [*entry.training_seeds] or [None]
    return [
        Task(entry, *test, episodes, deterministic, seed)
        for test in track.tests.items()
        for seed in seeds
    ]


def stored_costs(task: Task, standing: Standing, instances: tuple[str, ...]) -> list[Any]:
    """Those of a `Standing` that the task's record should equal."""
    seeds = standing.costs if task.seed is None else standing.costs[task.seed : task.seed + 1]
    return [seed[instances.index(task.name)] for seed in seeds]


def same_costs(found: Any, stored: Any) -> bool:
    return len(found) == len(stored) and np.allclose(found, stored, rtol=1e-6, atol=2e-3)


def division_of(entry: Entry, track: suite.Track, records: list[Record]) -> dict[str, Any]:
    """Return the fields of its `Standing` that say what it has used and seen, and at what cost."""
    days, seconds = np.array([effort for r in records for effort in r.get("making", [(0, 0)])]).T
    seen = entry.seen_on(track, days.any())
    is_counted = days.any() or entry.training_seeds
    # Progress from before format 4 does not record what was used.
    used = {use for record in records for use in record.get("uses", ["instance"])}
    uses = entry.provenance.uses if entry.is_named else widest(entry.provenance.uses, used)
    is_checked = entry.is_named or (entry.training_seeds and "instance" not in used)
    own_word = uses in ("observation", "features") and not is_checked
    facts: dict[str, Any] = {"uses": uses, "own_word": own_word, "seen": seen}
    if entry.baseline:
        if not (tuning := tuning_cost(entry.baseline, track)):
            return facts
        days, seconds = np.array([tuning]).T
    elif seen == "zero-shot" and not entry.is_run:
        is_slow = np.median(seconds) > _USUAL_SECONDS or seconds.max() > _MOST_SECONDS
        facts["may_have_trained"] = bool(days.any() or (is_slow and not entry.is_loop))
        is_counted = facts["may_have_trained"]
    if entry.baseline or is_counted:
        facts["per_instance_days"] = round(days.mean()) if days.any() else None
        facts["per_instance_seconds"] = seconds.mean()
        facts["over_budget"] = bool(days.max() > BUDGET_DAYS or seconds.max() > BUDGET_SECONDS)
    return facts


def _warn(entry: Entry, track: str, standing: Standing) -> None:
    causes = []
    if standing.uses != entry.provenance.uses:
        given = {
            "features": "the compact features or shaped rewards",
            "model": "a baseline, an agent or a simulator that has the model",
        }
        causes.append(
            f'declares "{entry.provenance.uses}", but used {given[standing.uses]}, so it ranks '
            f'under "{standing.uses}"'
        )
    if standing.may_have_trained:
        causes.append(
            f"claims zero-shot, but took {standing.per_instance_days or 0:,} days and "
            f"{standing.per_instance_seconds or 0:.0f} s on an instance before it played. "
            'If it learns or tunes there, it is "per-instance"'
        )
    if standing.over_budget and not entry.baseline:
        causes.append(
            f"passed the budget of {BUDGET_DAYS:,} days and {BUDGET_SECONDS} s for an instance and "
            "seed"
        )
    if entry.training_seeds and not standing.per_instance_days:
        causes.append(
            "trained on no day that could be counted. In other processes, use trainer.make"
        )
    for cause in causes:
        warnings.warn(f"on {track}, {entry.name} {cause}.", stacklevel=2)


def standing_of(
    track: suite.Track, tasks: list[Task], done: dict[str, Record], reference: Any
) -> Standing:
    entry = tasks[0].entry
    records = [done[task.key] for task in tasks]
    costs: dict[str, list[Any]] = {name: [] for name in track.tests}
    for task, record in zip(tasks, records, strict=True):
        costs[task.name] += record["costs"]
    if len(set(map(len, costs.values()))) > 1:
        raise InputError(f"{entry.name} must give as many policies for every instance")
    scored = standing(
        np.swapaxes(list(costs.values()), 0, 1).tolist(),
        reference,
        seconds_per_decision=np.mean([record["seconds"] for record in records]),
        deterministic=tasks[0].deterministic,
        **vars(entry.provenance) | division_of(entry, track, records),
    )
    _warn(entry, track.name, scored)
    return scored
