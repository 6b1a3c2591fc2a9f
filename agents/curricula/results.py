"""What a study found: its measures and tables."""

import math
from typing import Any

import numpy as np

from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.report_text import doubt_words, episode_words, length_words, release_words
from hrsp_gym.evaluation.statistics import Estimate, estimate, paired_saving
from hrsp_gym.evaluation.stored import Tabular
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.entries import Entry, with_best
from hrsp_gym.support.files import PathLike
from hrsp_gym.support.latex import Heading, format_latex
from hrsp_gym.support.tables import format_table, paragraph
from hrsp_gym.support.validation import validated

ONLY = "only-"
# Few learners match `alp-load`, so the time is given until they come this near.
_NEAR_ALP_LOAD = -10


@validated
class Study(Tabular):
    """The result of `study_curricula`. Printing it gives tables, with intervals over seeds.

    Args:
        sizes: The name of each size. The last is never trained on.
        protocol: The episodes that were played on each test instance.
        runs: By arm, a record for each seed. It has the `steps` and the `seconds` of training at
            each checkpoint, and the `gaps` there: the percent saved on the reference's mean cost on
            each test instance, size by size. `costs` has the costs of the episodes behind those.
            An arm named "only-" and a size trains on that size alone.
        alp_load: The percent that `alp-load` saves on the ALP on each test instance. Only
            some files from before format version 4 have it.
        reference: The name of the baseline that the gaps are measured on.
        reference_costs: Its cost in each episode of each test instance.
        seconds: The processor time that every run was given, if they were not given equal steps.
        version: That of hrsp-gym. It is empty in a file from before format version 3.
        reference_inexact_days: How many of the reference's test days were not routed exactly. A
            run's record has its own under `inexact_days`. Before version 4 they were not counted.
        doubts: What might make these scores wrong, and was let pass with `allow_doubts=True`.
    """

    _KIND = "study"

    sizes: tuple[str, ...]
    protocol: Protocol
    runs: dict[str, tuple[dict[str, Any], ...]]
    alp_load: tuple[float, ...] = ()
    reference: str = "alp"
    reference_costs: tuple[tuple[float, ...], ...] = ()
    seconds: float | None = None
    version: str = ""
    reference_inexact_days: int | None = None
    doubts: tuple[str, ...] = ()

    @classmethod
    def _from_record(cls, body: dict[str, Any]) -> "Study":
        """The scores are worked out again, where the file has the costs behind them."""
        references = body.get("reference_costs", ())
        for runs in body["runs"].values():
            for run in (run for run in runs if "costs" in run):
                run["gaps"] = [_savings(costs, references) for costs in run["costs"]]
        return cls(**body)

    def gaps(self, arm: str) -> Array:
        """An arm's gaps as (seeds, checkpoints, sizes, instances).

        Args:
            arm: The name of the arm.
        """
        found = np.array([run["gaps"] for run in self.runs[arm]])
        return found.reshape(*found.shape[:2], len(self.sizes), -1)

    def time_to(self, arm: str, score: float, unit: str = "seconds") -> Array:
        """Return (seeds, sizes) when a checkpoint first reaches a score, or infinity if none does.

        Args:
            arm: The name of the arm.
            score: The percent saved on the reference, averaged over a size's test instances.
            unit: "seconds" of training, or "steps".
        """
        check_choice("unit", unit, ("seconds", "steps"))
        when = np.array([run[unit] for run in self.runs[arm]])[:, :, None]
        return np.asarray(np.where(self.gaps(arm).mean(axis=3) >= score, when, np.inf).min(axis=1))

    def tidy(self) -> list[dict[str, Any]]:
        """Return a row for each arm, test instance, seed and episode, at the last checkpoint.

        The columns are `policy` (the arm), `instance`, `seed` (of training), `episode`, `cost`,
        `reference`, `reference_cost`, `size`, `step` and `seconds`.

        Raises:
            InputError: If a run is from before format version 3, which first kept its episodes.
        """
        if not all("costs" in run for runs in self.runs.values() for run in runs):
            raise InputError("runs from before format version 3 kept only each instance's mean")
        each = len(self.reference_costs) // len(self.sizes)
        return [
            {"policy": arm, "instance": f"{with_unit(self.sizes[i // each])}, test {i % each + 1}"}
            | {"seed": seed, "episode": episode, "cost": cost, "reference": self.reference}
            | {"reference_cost": self.reference_costs[i][episode], "size": self.sizes[i // each]}
            | {"step": run["steps"][-1], "seconds": run["seconds"][-1]}
            for arm, runs in self.runs.items()
            for seed, run in enumerate(runs)
            for i, costs in enumerate(run["costs"][-1])
            for episode, cost in enumerate(costs)
        ]

    def latex(self, width: str = "column") -> str:
        """Return the final scores as a table for a paper. It needs booktabs and graphicx.

        Args:
            width: "column" lists the arms under each size. "page" has a column for each arm.
        """
        rows: list[dict[str, Any]] = []
        for i, size in enumerate(map(with_unit, self.sizes)):
            found = [estimate(self.gaps(arm)[:, -1, i].mean(axis=1)) for arm in arms_of(self)]
            entries = with_best([Entry(score.mean, 1, (score.low, score.high)) for score in found])
            scores = dict(zip(arms_of(self), entries, strict=True))
            if width == "page":
                rows.append({"Size": size} | scores)
            else:
                heading = f"Saved on {self.reference}, % (95% CI)"
                rows += [
                    {"Arm": Heading(size)},
                    *({"Arm": a, heading: s} for a, s in scores.items()),
                ]
        return format_latex(rows, width, f"Trained for {_length(self)}. {_test_words(self)}")

    def methods(self) -> str:
        """Return a paragraph that says how these results were obtained."""
        arms = arms_of(self)
        *trained, unseen = map(with_unit, self.sizes)
        return (
            f"Results are from {release_words(self.version)}. The arms, with their numbers of "
            f"training seeds, were {', '.join(f'{arm} ({len(self.runs[arm])})' for arm in arms)}. "
            f"Each run took {_length(self)} on a ladder of {', '.join(trained)}, and its last "
            f"weights were tested on those sizes and on {unseen}. Each size had "
            f"{self.gaps(arms[0]).shape[3]} fixed test instances, each with "
            f"{episode_words(self.protocol)}, and all runs met the same patients. A score is the "
            f"percentage by which the mean discounted cost lies below that of {self.reference}, "
            "averaged over the test instances. Its 95% confidence interval is Student's over the "
            "training seeds, so it does not cover the choice of the instances and the episodes. "
            f"The scores rest on {_length_of_tests(self)}{doubt_words(self.doubts)}"
        )

    def plot(
        self,
        path: PathLike | None = None,
        *,
        overwrite: bool = False,
        width: str | None = None,
        ax: Any = None,
        unit: str | None = None,
    ) -> Any:
        """Draw each arm's learning curve at every size, with its interval over the seeds.

        Args:
            path: A `.png`, `.pdf` or `.svg` file to write, if any.
            overwrite: Whether to replace a file that exists. Otherwise that is an `InputError`.
            width: "column" or "page", as in `Report.plot`.
            ax: Your own matplotlib axes for the largest size trained on, or one for each size.
            unit: "steps" or "seconds". The default is whichever the runs had equal shares of.

        Returns:
            The matplotlib figure.
        """
        from hrsp_gym.rendering.sheet import sheet

        from .plots import plot_study

        unit = unit or ("seconds" if self.seconds else "steps")
        titles = list(map(with_unit, self.sizes))
        return plot_study(self, arms_of(self), titles, unit, sheet(path, overwrite, width, ax))

    def __str__(self) -> str:
        parts = [
            f"{paragraph(title)}\n{format_table(rows)}" for title, rows in tables(self).items()
        ]
        return "\n\n".join([*parts, paragraph(_test_words(self))])


def with_unit(size: str) -> str:
    return size if size[-1].isalpha() or "nurses" in size else f"{size} regions"


def _savings(costs: Any, references: Any) -> list[float]:
    pairs = zip(costs, references, strict=True)
    return [paired_saving(np.array(ours), np.array(theirs)).mean for ours, theirs in pairs]


def _length(study: Study) -> str:
    """Return how long the runs really were. A learner may overshoot its budget by a rollout."""
    unit = "seconds" if study.seconds else "steps"
    lengths = [run[unit][-1] for arm in arms_of(study) for run in study.runs[arm]]
    style = ",.1f" if study.seconds else ","
    least = format(min(lengths), style)
    most = format(max(lengths), style)
    return f"{most} {unit}" if least == most else f"{least} to {most} {unit}"


def _length_of_tests(study: Study) -> str:
    protocol = study.protocol
    counts = [run.get("inexact_days") for runs in study.runs.values() for run in runs]
    counts.append(study.reference_inexact_days)
    if None in counts:
        return (
            f"{protocol.episodes} episodes of {protocol.days} days. Inexact days were not counted."
        )
    return length_words(protocol.episodes, protocol.days, sum(filter(None, counts)))


def _test_words(study: Study) -> str:
    return f"Each test instance had {_length_of_tests(study)}{doubt_words(study.doubts)}"


def _short(samples: Array) -> str:
    found: Estimate = estimate(samples)
    return f"{found.mean:z.1f} ± {found.high - found.mean:z.1f}"


def arms_of(study: Study) -> list[str]:
    return [arm for arm in study.runs if not arm.startswith(ONLY)]


def _at_time(study: Study, arm: str, seconds: float) -> Array:
    """(seeds, sizes, instances), interpolated between checkpoints."""
    return np.array(
        [
            np.apply_along_axis(
                lambda curve, run=run: np.interp(seconds, run["seconds"], curve), 0, gaps
            )
            for run, gaps in zip(study.runs[arm], study.gaps(arm), strict=True)
        ]
    )


def _by_size(study: Study, gaps: Array) -> dict[str, str]:
    return {size: _short(gaps[:, i].mean(axis=1)) for i, size in enumerate(study.sizes)}


def _summary(study: Study, finals: dict[str, Array]) -> list[dict[str, Any]]:
    rows = []
    direct = finals.get("direct")
    for arm, gaps in finals.items():
        trained = np.sort(gaps[:, :-1].reshape(len(gaps), -1), axis=1)
        row = {"arm": arm, "seeds": len(gaps), **_by_size(study, gaps)}
        row["worst tenth"] = _short(trained[:, : math.ceil(trained.shape[1] / 10)].mean(axis=1))
        if direct is not None and arm != "direct":
            # Runs with the same number start from the same weights, so they are paired.
            both = min(len(gaps), len(direct))
            row[f"difference from direct at {study.sizes[-2]}"] = _short(
                (gaps[:both] - direct[:both])[:, -2].mean(axis=1)
            )
        rows.append(row)
    return rows


def _until_reached(study: Study, arm: str, score: float) -> dict[str, str]:
    """Return the median over seeds by size. A seed that never gets there counts as the latest."""
    cells = {}
    steps, seconds = (study.time_to(arm, score, u).T for u in ("steps", "seconds"))
    for size, own_steps, own_seconds in zip(study.sizes, steps, seconds, strict=True):
        when = f"{np.median(own_steps):,.0f}, {np.median(own_seconds):z.0f} s"
        reached = f"({np.isfinite(own_steps).sum()}/{len(own_steps)})"
        cells[size] = f"{when if np.median(own_steps) < np.inf else 'never'} {reached}"
    return cells


def transfer(study: Study) -> dict[str, Array]:
    """By the one size trained on, the final (seeds, sizes, instances) gaps."""
    arms = {size: ONLY + size for size in study.sizes[:-2]} | {study.sizes[-2]: "direct"}
    return {size: study.gaps(arm)[:, -1] for size, arm in arms.items() if arm in study.runs}


def tables(study: Study) -> dict[str, list[dict[str, Any]]]:
    arms = arms_of(study)
    shortest = min(run["seconds"][-1] for arm in arms for run in study.runs[arm])
    length = _length(study)
    title = f"Percent saved on {study.reference} after {length}, ± the 95% interval over seeds"
    found = {title: _summary(study, {arm: study.gaps(arm)[:, -1] for arm in arms})}
    # Nothing is known of a run before its first checkpoint.
    is_measured = all(run["seconds"][0] <= shortest for arm in arms for run in study.runs[arm])
    if not study.seconds and is_measured:
        found[f"The same after {shortest:z.0f} seconds of training"] = _summary(
            study, {arm: _at_time(study, arm, shortest) for arm in arms}
        )
    score = _NEAR_ALP_LOAD if study.reference == "alp-load" else 0
    found[f"Median steps and time until a score of {score}, and the seeds that reach it"] = [
        {"arm": arm} | _until_reached(study, arm, score) for arm in arms
    ]
    if study.alp_load:
        theirs = 100 - np.reshape(study.alp_load, (len(study.sizes), -1))
        found[f"Saved on alp-load, after {length}"] = [
            {"arm": arm} | _by_size(study, 100 - 100 * (100 - study.gaps(arm)[:, -1]) / theirs)
            for arm in arms
        ]
    if len(matrix := transfer(study)) > 1:
        found["Trained on one size, and tested on each"] = [
            {"trained on": size} | _by_size(study, gaps) for size, gaps in matrix.items()
        ]
    return found
