"""The result of the suite: its file, its tables and its comparisons."""

import dataclasses
import json
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.evaluation.stored import Tabular
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.files import PathLike, document
from hrsp_gym.support.latex import format_latex
from hrsp_gym.support.tables import format_table, paragraph
from hrsp_gym.support.validation import Count, NonNegative, Number, Seed, record_of, validated

from ..runs.registry import Uses
from . import aggregates
from .divisions import Seen, best_rows, by_division, label_of, policy_rows, relabelled, spread_words
from .paper import episode_rows, methods_of, note_of, paper_rows

_STYLES = {"text": "simple", "markdown": "pipe", "latex": "latex"}
NOT_OF_THE_SUITE = (
    "only results of the suite can be merged. A report of evaluate is on other patients, and that "
    "of a variant is of another problem too."
)
_Costs = Annotated[tuple[tuple[NonNegative, ...], ...], Field(min_length=1)]


@validated
class Standing:
    """One policy on one track. A score is the percent saved on an instance's best baseline.

    Args:
        score: The interquartile mean over instances and training seeds.
        score_low: The lower end of its 95% interval.
        score_high: The upper end.
        mean: The plain mean.
        worst: The lowest of the instances' means over the seeds.
        uses: What it was given. "observation" is what `HRSP-v0` returns, plain or as cells, with
            the mask and the true reward. "features" adds the compact features or shaped rewards.
            "model" adds arrival rates, distributions, the router or the simulator, or a teacher
            that had them. It may also be "undeclared".
        training_steps: The steps that one seed trained for before it met the tests, including those
            of any agent that it started from. It is None if that is not known, and for a baseline.
        training_seconds: The time that those steps took.
        seconds_per_decision: As in `Score`.
        fingerprint: A hash that tells apart different policies of one name.
        costs: The discounted cost for each training seed, instance and episode.
        deterministic: False if it sampled its actions.
        seen: "zero-shot" if it never met a test instance, "per-instance" if it was trained or tuned
            on each, or "undeclared". With `uses`, this is its division.
        per_instance_days: The mean number of days that were simulated to train or tune it on one
            instance with one seed. It is None if none were counted.
        per_instance_seconds: The mean time that this took.
        over_budget: Whether either ever passed the budget of a `Trainer`.
        may_have_trained: Whether it claims zero-shot, although it took long or simulated days.
        own_word: Whether `uses` is the entrant's own word, which the suite could not check.
    """

    score: Number
    score_low: Number
    score_high: Number
    mean: Number
    worst: Number
    uses: Uses
    training_steps: Seed | None
    training_seconds: NonNegative | None
    seconds_per_decision: NonNegative
    fingerprint: str
    costs: Annotated[tuple[_Costs, ...], Field(min_length=1)]
    deterministic: bool = True
    seen: Seen = "undeclared"
    per_instance_days: Seed | None = None
    per_instance_seconds: NonNegative | None = None
    over_budget: bool = False
    may_have_trained: bool = False
    own_word: bool = False


def standing(costs: Any, reference: Any, **facts: Any) -> Standing:
    scores = aggregates.scores_of(np.array(costs), np.array(reference))
    score, low, high = aggregates.score_interval(np.array(costs), np.array(reference))
    return Standing(
        score=score,
        score_low=low,
        score_high=high,
        mean=scores.mean(),
        worst=scores.mean(axis=0).min(),
        costs=costs,
        **facts,
    )


@validated
class TrackResult:
    """All policies on one track.

    Args:
        instances: The names of the test instances.
        references: The best baseline of each.
        reference_costs: Its discounted cost for each instance and episode.
        policies: Each policy's `Standing`, by name.
    """

    instances: tuple[str, ...]
    references: tuple[str, ...]
    reference_costs: _Costs
    policies: dict[str, Standing]

    def __post_init__(self) -> None:
        shapes = {np.shape(standing.costs)[1:] for standing in self.policies.values()}
        if shapes - {(len(self.instances), np.shape(self.reference_costs)[1])}:
            raise ValueError("costs are missing for some instances or episodes")

    def scores(self, policy: str) -> Array:
        """The percent saved on each instance's best baseline.

        Args:
            policy: The name of the policy.

        Returns:
            (training seeds, instances), as rliable takes them.
        """
        return aggregates.scores_of(*self._costs(policy))

    def worst_instance(self, policy: str) -> str:
        """Return the name of the instance on which a policy's mean over its seeds is lowest.

        Args:
            policy: The name of the policy.
        """
        return self.instances[int(self.scores(policy).mean(axis=0).argmin())]

    def _costs(self, policy: str) -> tuple[Array, Array]:
        check_choice("policy", policy, self.policies)
        return np.array(self.policies[policy].costs), np.array(self.reference_costs)

    def profile(self, policy: str, thresholds: Sequence[float] | Array) -> Array:
        """The performance profile.

        Args:
            policy: The name of the policy.
            thresholds: The scores at which the profile is wanted.

        Returns:
            (3, thresholds): the share of its scores above each, and the ends of the 95% interval.
        """
        return aggregates.profile_interval(*self._costs(policy), np.array(thresholds))

    def improvement(self, policy: str, over: str) -> tuple[float, float, float]:
        """The probability of improvement.

        Args:
            policy: The name of the policy that may be better.
            over: The name of the policy that it is compared with.

        Returns:
            The chance that a random seed of `policy` beats one of `over` on a random instance,
                and the ends of its 95% interval.
        """
        chance, low, high = aggregates.improvement_interval(
            self._costs(policy)[0], *self._costs(over)
        ).tolist()
        return chance, low, high


def rescored(track: TrackResult, standings: dict[str, Standing]) -> TrackResult:
    """With these policies, whose scores are worked out from their costs and its references."""
    policies = {}
    for name, stored in standings.items():
        fields = vars(stored).keys() - {"score", "score_low", "score_high", "mean", "worst"}
        facts = {field: getattr(stored, field) for field in fields}
        policies[name] = standing(reference=track.reference_costs, **facts)
    return dataclasses.replace(track, policies=policies)


def _with_more_seeds(first: Standing, second: Standing) -> Standing | None:
    """The one that has all seeds of the other, if either does."""
    fewer, more = sorted(
        (first, second), key=lambda standing: (len(standing.costs), standing.seen != "undeclared")
    )
    return more if set(fewer.costs) <= set(more.costs) else None


@validated
class SuiteResult(Tabular):
    """What `run_suite` gives. Printing it gives the leaderboard.

    Args:
        suite_version: The version of the suite. Scores can be compared only within one version.
        episodes: The number of episodes on each instance. A quick run has fewer than a full one.
        quick: Whether it was a quick run, whose scores are not for publication.
        versions: The versions of the packages that it ran with.
        tracks: A `TrackResult` by each track's name.
    """

    _KIND = "suite"

    suite_version: Count
    episodes: Count
    quick: bool
    versions: dict[str, str]
    tracks: dict[str, TrackResult]

    def to_json(self) -> str:
        """Return the JSON text that `save` writes."""
        return json.dumps(document(self._KIND, record_of(self)), separators=(",", ":"))

    @classmethod
    def _from_record(cls, body: dict[str, Any]) -> "SuiteResult":
        for track in body["tracks"].values():
            for name, record in track["policies"].items():
                if "own_word" not in record:
                    track["policies"][name] = relabelled(name, record)
        stored = cls(**body)
        # Format version 1 has intervals that are too narrow over training seeds.
        tracks = {label: rescored(track, track.policies) for label, track in stored.tracks.items()}
        return dataclasses.replace(stored, tracks=tracks)

    def __str__(self) -> str:
        quick = " (quick: not for publication)" if self.quick else ""
        head = (
            f"Suite {self.suite_version}{quick}. A score is the percent saved on each instance's "
            "best baseline, as an interquartile mean."
        )
        return f"{paragraph(head)}\n{self.table()}"

    def table(self, style: str = "text", against: str | None = None) -> str:
        """The leaderboard: by track and division, and within each by score.

        Args:
            style: "text", "markdown", or "latex", which needs the booktabs package.
            against: A policy's name. Adds the others' probability of improvement on it.

        Returns:
            One table of all tracks.
        """
        check_choice("style", style, _STYLES)
        if against is not None:
            known = {name for track in self.tracks.values() for name in track.policies}
            check_choice("policy", against, known)
        rows = [
            {"track": self._label(label)} | row
            for label, track in self.tracks.items()
            for row in policy_rows(track, against)
        ]
        return format_table(rows, _STYLES[style], keys=2, note=note_of(self))

    def overview(self, style: str = "text") -> str:
        """The best policy of each track and division, or "open" where there is none.

        Args:
            style: As for `table`.

        Returns:
            One table. Policies that are undeclared are left out.
        """
        check_choice("style", style, _STYLES)
        rows = [
            {"track": self._label(label)} | row
            for label, track in self.tracks.items()
            for row in best_rows(track)
        ]
        return format_table(rows, _STYLES[style], keys=2, note=note_of(self))

    def _label(self, track: str) -> str:
        return f"{track} (quick)" if self.quick else track

    def tidy(self) -> list[dict[str, Any]]:
        """Return a row for each policy, instance, seed and episode, as pandas takes them.

        The columns are `policy`, `instance`, `seed` (of training), `episode`, `cost`, `reference`,
        `reference_cost`, `track`, `uses` and `seen`.
        """
        return episode_rows(self)

    def latex(self, width: str = "column") -> str:
        """Return a table for a paper. It needs the packages booktabs and graphicx.

        Args:
            width: "column" has the scores, the means and the worst instances. "page" adds seeds.
        """
        return format_latex(paper_rows(self, is_wide=width == "page"), width, note_of(self))

    def methods(self) -> str:
        """Return a paragraph that says how these results were obtained."""
        return methods_of(self)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        overwrite: bool = False,
        width: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the scores of each track and division, with their intervals.

        Args:
            path: A `.png`, `.pdf` or `.svg` file to write, if any.
            overwrite: Whether to replace a file that exists. Otherwise that is an `InputError`.
            width: "column" or "page", as in `Report.plot`. A page adds the performance profiles.
            ax: Your own matplotlib axes, on which the scores are drawn.

        Returns:
            The matplotlib figure.
        """
        from .chart import plot_suite

        panels = {
            f"{self._label(label)}: {uses}, {seen}": (
                track,
                {
                    name: f"{label_of(name, track.policies[name])}: {spread_words(track, name)}"
                    for name in names
                },
            )
            for label, track in self.tracks.items()
            for (uses, seen), names in by_division(track).items()
        }
        return plot_suite(panels, path, overwrite, width, ax)

    def merged(self, other: "SuiteResult") -> "SuiteResult":
        """Put two results side by side, to compare their policies.

        Args:
            other: A result of the same version of the suite. Both must be quick, or both full.

        Returns:
            A result with the tracks and the policies of both. If a policy has only some of its
            training seeds in one of them, it keeps all that the other has.

        Raises:
            InputError: If they do not compare, or one name has other costs in each.
        """
        if not isinstance(other, SuiteResult):
            raise InputError(NOT_OF_THE_SUITE)
        for name in ("suite_version", "episodes"):
            if len(found := {getattr(self, name), getattr(other, name)}) > 1:
                cure = "; restate the older, as 'hrsp leaderboard --suite' does"
                raise InputError(
                    f"results with {name} {min(found)} and {max(found)} do not compare"
                    + (cure if name == "suite_version" else "")
                )
        tracks = dict(self.tracks)
        for label, theirs in other.tracks.items():
            ours = tracks.get(label, theirs)
            if ours.reference_costs != theirs.reference_costs:
                raise InputError(f"these results have different references on {label}")
            policies = ours.policies | theirs.policies
            for name in ours.policies.keys() & theirs.policies.keys():
                if not (both := _with_more_seeds(ours.policies[name], theirs.policies[name])):
                    raise InputError(
                        f"both results have a policy {name!r} on {label}, with different costs; "
                        "run one under another name"
                    )
                policies[name] = both
            tracks[label] = dataclasses.replace(ours, policies=policies)
        versions = self.versions | other.versions
        for name in self.versions.keys() & other.versions.keys():
            listed = f"{self.versions[name]}, {other.versions[name]}"
            versions[name] = ", ".join(dict.fromkeys(listed.split(", ")))
        return dataclasses.replace(self, tracks=tracks, versions=versions)


def beside_ours(result: SuiteResult, ours: SuiteResult) -> SuiteResult:
    """Both together. On another processor a shipped agent may cost otherwise, and is then shown
    twice."""
    tracks = dict(ours.tracks)
    for label in tracks.keys() & result.tracks.keys():
        theirs = result.tracks[label].policies
        policies = {}
        for name, standing in tracks[label].policies.items():
            clash = name in theirs and not _with_more_seeds(standing, theirs[name])
            policies[f"{name} (ours)" if clash else name] = standing
        tracks[label] = dataclasses.replace(tracks[label], policies=policies)
    return dataclasses.replace(ours, tracks=tracks).merged(result)
