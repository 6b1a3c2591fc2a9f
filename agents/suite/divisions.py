"""The suite's divisions, and the rows of its tables. Nothing is ranked across divisions."""

from collections.abc import Collection
from itertools import product
from typing import Any, Literal, get_args

from hrsp_gym.support.entries import Entry, with_best

from ..runs.registry import Uses

Seen = Literal["zero-shot", "per-instance", "undeclared"]
Division = tuple[Uses, Seen]
DIVISIONS: tuple[Division, ...] = tuple(product(get_args(Uses), get_args(Seen)))
DECLARED = tuple(division for division in DIVISIONS if "undeclared" not in division)
# For training or tuning on one test instance, with one seed.
BUDGET_DAYS = 2_000_000
BUDGET_SECONDS = 1800
# The fingerprints of `structured-v2`, `windows` and `windows-generalist` as they shipped, and of
# the three seeds in our leaderboards. Files before format 4 list them under `observation`.
_MISLABELLED = (
    "e8a969ab2c3e6902d3dd",
    "5312484756f40f8730b5",
    "baa755ff3cbfed4a9555",
    "d9b07cd2d64ccb0119c5",
    "89866e4a042e88d17d52",
)
# Those of `accept-all`, `reject-all` and `random`.
_RULES = ("997ea25126f6e34cc199", "0b62bd26de57e331295c", "6aaf49b88ba5217c2aee")


def widest(declared: Uses, used: Collection[str]) -> Uses:
    """Return the narrowest division that covers both what was declared and what was used."""
    order: tuple[Uses, ...] = ("undeclared", "model", "features")
    return next((uses for uses in order if uses == declared or uses in used), declared)


def relabelled(name: str, record: dict[str, Any]) -> dict[str, Any]:
    """Return the record of a `Standing` from before format 4, when nothing checked `uses`."""
    is_ours = record["fingerprint"] in _MISLABELLED
    uses = record["uses"]
    if uses == "observation" and (is_ours or name in ("structured-v2", "windows-generalist")):
        uses = "model"
    own_word = uses in ("observation", "features") and record["fingerprint"] not in _RULES
    return record | {"uses": uses, "own_word": own_word}


def by_division(track: Any) -> dict[Division, list[str]]:
    """The policies of a `TrackResult`, with the best of each division first."""
    policies = track.policies
    ranked = sorted(policies, key=lambda name: -policies[name].score)
    groups = {
        division: [n for n in ranked if (policies[n].uses, policies[n].seen) == division]
        for division in DIVISIONS
    }
    return {division: names for division, names in groups.items() if names}


def label_of(name: str, standing: Any) -> str:
    """A policy's name, and what must be known to read its `Standing`."""
    marks = {
        "division by its own word": standing.own_word,
        "stochastic": not standing.deterministic,
        "over budget": standing.over_budget,
        "may have trained": standing.may_have_trained,
    }
    found = ", ".join(mark for mark, holds in marks.items() if holds)
    return f"{name} ({found})" if found else name


def effort(count: int | None, unit: str, seconds: float | None) -> str:
    parts = []
    if count:
        parts.append(f"{count:,} {unit}" if count < 1e6 else f"{count / 1e6:.3g} M {unit}")
    if seconds:
        parts.append(f"{seconds:.0f} s" if seconds < 90 else f"{seconds / 60:.0f} min")
    return ", ".join(parts)


def score_of(standing: Any) -> Entry:
    return Entry(standing.score, 1, (standing.score_low, standing.score_high))


def worst_of(track: Any, name: str) -> Entry:
    """Return a policy's score on its worst instance, with that instance's name before it."""
    return Entry(track.policies[name].worst, label=track.worst_instance(name))


def spread_words(track: Any, name: str) -> str:
    """Return what an interquartile mean hides: the mean, and the worst instance."""
    standing = track.policies[name]
    worst = f"{Entry(standing.worst)} on {track.worst_instance(name)}"
    return f"mean {Entry(standing.mean)}, worst {worst}"


def ranked_scores(track: Any) -> dict[str, Entry]:
    """Return the scores by division and rank, with the best of each division marked."""
    return {
        name: entry
        for names in by_division(track).values()
        for name, entry in zip(
            names, with_best([score_of(track.policies[name]) for name in names]), strict=True
        )
    }


def policy_rows(track: Any, against: str | None) -> list[dict[str, Any]]:
    rows = []
    for name, score in ranked_scores(track).items():
        standing = track.policies[name]
        row = {
            "policy": label_of(name, standing),
            "uses": standing.uses,
            "seen": standing.seen,
            "score (95% interval)": score,
            "mean": Entry(standing.mean),
            "worst": worst_of(track, name),
            "seeds": len(standing.costs),
            "training": effort(standing.training_steps, "steps", standing.training_seconds),
            "on each test": effort(
                standing.per_instance_days, "days", standing.per_instance_seconds
            ),
        }
        if against in track.policies and name != against:
            chance, low, high = track.improvement(name, against)
            row[f"P(beats {against})"] = Entry(chance, 2, (low, high))
        rows.append(row)
    return rows


def best_rows(track: Any) -> list[dict[str, Any]]:
    """Return the best policy of each declared division, or "open"."""
    ranked = by_division(track)
    rows = []
    for division in DECLARED:
        row: dict[str, Any] = {"division": ", ".join(division), "policy": "open"}
        if division in ranked:
            name = ranked[division][0]
            standing = track.policies[name]
            row["policy"] = label_of(name, standing)
            row["score (95% interval)"] = score_of(standing)
            row["mean"] = Entry(standing.mean)
            row["worst"] = worst_of(track, name)
        rows.append(row)
    return rows
