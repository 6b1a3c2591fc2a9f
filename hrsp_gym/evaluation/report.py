"""The result of an evaluation, and its files."""

from dataclasses import asdict, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import check_choice
from ..support.files import PathLike, version_of, write_text
from ..support.latex import format_latex
from ..support.tables import format_csv
from ..support.validation import Number, record_of, validated
from .fairness import Fairness
from .report_text import paper_rows, report_methods, report_table, table_note
from .score import PART_COSTS, Score, all_compared, differences, estimate_fields
from .settings import Protocol
from .statistics import UNDEFINED
from .stored import Tabular


def _fairness_columns(fairness: Fairness | None) -> dict[str, Any]:
    """Return the CSV columns on fairness. The ones on diversions go last."""
    if fairness is None:
        return {}
    record = record_of(fairness)
    columns = {
        f"{by}_{n + 1}_{name}": value
        for by in ("distance", "service")
        for n, group in enumerate(record.pop(f"by_{by}"))
        for name, value in group.items()
    } | record
    return dict(sorted(columns.items(), key=lambda column: "_diver" in column[0]))


@validated
class Report(Tabular):
    """The result of an evaluation. Printing it gives a table.

    Args:
        instance: The instance's name or path, or "custom".
        digest: A hash of its content.
        reference: The policy that percentages are taken against.
        protocol: The settings.
        policies: Each policy's `Score`, by name.
        deterministic: False if models sampled their actions.
        variant: The names of the wrappers that changed the problem. Empty for the plain problem.
        tuned: For each baseline that was tuned on the variant, the setting that won.
        version: That of hrsp-gym. It is empty in a file from before format version 6.
        discount: The instance's, for a day. It is None in such a file.
        doubts: What might make these scores wrong, and was let pass with `allow_doubts=True`.
    """

    _KIND = "evaluation"

    instance: str
    digest: str
    reference: str
    protocol: Protocol
    policies: dict[str, Score]
    deterministic: bool = True
    variant: str = ""
    tuned: dict[str, str] = field(default_factory=dict)
    version: str = ""
    discount: Number | None = None
    doubts: tuple[str, ...] = ()

    def __str__(self) -> str:
        return self.table()

    def table(self, wide: bool = False) -> str:
        """Return the tables that printing the report shows.

        Args:
            wide: Add the paper's gap, the tours and the time for a decision, past 100 columns.
        """
        return report_table(self, wide)

    def differences(self) -> list[dict[str, Any]]:
        """Compare each part of the cost, and each figure of service, with the reference's.

        Returns:
            A row for each `policy` and `measure`, with its `value`, its `difference` from the
                reference's, and the `low` and `high` ends of that difference's paired 95% interval.
                A file from before format version 6 has only the whole cost.
        """
        reference = self.policies[self.reference]
        return [
            {"policy": name, "measure": measure, "value": value, "difference": change.mean}
            | {"low": change.low, "high": change.high}
            for name, result in self.policies.items()
            for measure, (value, change) in differences(result, reference).items()
        ]

    def tidy(self) -> list[dict[str, Any]]:
        """Return a row for each policy and episode, as `pandas.DataFrame` takes them.

        The columns are `policy`, `instance`, `seed` (the protocol's), `episode`, `cost`,
        `reference`, `reference_cost`, `variant`, and those of `Score.episodes`. A policy with
        training seeds has rows for each, and all rows then have a `training_seed`, from 0.
        """
        theirs = self.policies[self.reference].values
        has_seeds = any(result.seeds for result in self.policies.values())
        rows = []
        for name, result in self.policies.items():
            shared = {"policy": name, "instance": self.instance, "seed": self.protocol.seed}
            for number, seed in enumerate(result.seeds or [result]):
                for n, cost in enumerate(seed.values):
                    row = shared | {"episode": n, "cost": cost, "reference": self.reference}
                    row |= {"reference_cost": theirs[n], "variant": self.variant}
                    row |= {measure: figures[n] for measure, figures in seed.episodes.items()}
                    if has_seeds:
                        row["training_seed"] = number
                    rows.append(row)
        return rows

    def latex(self, width: str = "column") -> str:
        """Return a table for a paper. It needs the packages booktabs and graphicx.

        Args:
            width: "column" has the costs and the savings. "page" adds the figures of service.
        """
        rows = paper_rows(self, with_service=width == "page")
        return format_latex(rows, width, note=table_note(self))

    def methods(self) -> str:
        """Return a paragraph that says how these results were obtained."""
        return report_methods(self)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the report, atomically.

        Args:
            path: A `.json` file, which has everything and which `load` reads, or a `.csv` file
                with a row for each policy.
            overwrite: Whether to replace a file that exists. Otherwise that is an `InputError`.
        """
        suffix = Path(path).suffix.lower()
        check_choice("file type", suffix, (".json", ".csv"))
        text = (
            self.to_json() + "\n"
            if suffix == ".json"
            else format_csv(self._rows(), version_of("evaluation"))
        )
        write_text(path, text, overwrite)

    def _rows(self) -> list[dict[str, Any]]:
        shared = {"instance": self.instance, "reference": self.reference, **asdict(self.protocol)}
        rows = []
        for name, result in self.policies.items():
            row = record_of(result)
            del row["values"], row["fairness"], row["episodes"], row["seeds"]
            # Columns that came with later versions go last, for readers that count them.
            later = {key: row.pop(key) for key in estimate_fields("saving", UNDEFINED)}
            last = {key: row.pop(key) for key in ("inexact_days", "routing_gap", "variant_cost")}
            wages = {
                key: row.pop(key) for key in estimate_fields("saving_without_wages", UNDEFINED)
            }
            rows.append(
                {"policy": name, **row, **shared, **later, "deterministic": self.deterministic}
                | _fairness_columns(result.fairness)
                | last
                | {"variant": self.variant, "doubts": "; ".join(self.doubts)}
                | wages
                | {"training_seeds": len(result.seeds)}
            )
        return rows

    @classmethod
    def _from_record(cls, body: dict[str, Any]) -> "Report":
        return report_from(body)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        overwrite: bool = False,
        width: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Draw the costs by part, and the savings with their intervals.

        Args:
            path: A `.png`, `.pdf` or `.svg` file to write, if any.
            overwrite: Whether to replace a file that exists. Otherwise that is an `InputError`.
            width: "column" (3.3 inches) or "page" (6.9). PDF and SVG files default to a column.
            ax: Your own matplotlib axes, on which the savings are drawn. Two get the costs too.

        Returns:
            The matplotlib figure.
        """
        from ..rendering.report_chart import plot_report

        return plot_report(self, path, overwrite, width, ax)


def _check_episodes(name: str, result: Score, episodes: int) -> None:
    if len(result.values) != episodes:
        raise ValueError(f"{name} lacks the costs of some episodes")
    parts = [costs for part, costs in result.episodes.items() if part in PART_COSTS]
    if parts and not np.allclose(np.sum(parts, axis=0), result.values):
        raise ValueError(f"the costs of {name} are not the sums of their parts")
    for seed in result.seeds:
        _check_episodes(name, seed, episodes)
    by_seed = [seed.values for seed in result.seeds]
    if by_seed and not np.allclose(np.mean(by_seed, axis=0), result.values):
        raise ValueError(f"the costs of {name} are not the means of its training seeds")


def report_from(body: dict[str, Any]) -> Report:
    """Return a stored report. What follows from the episodes' costs is worked out again."""
    report = Report(**body)
    for name, result in report.policies.items():
        _check_episodes(name, result, report.protocol.episodes)
    return replace(report, policies=all_compared(report.policies, report.reference))
