"""The result of an evaluation, and its files."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import check_choice
from ..files import PathLike, document, read_document, write_text
from ..instances import Instance
from ..tables import format_csv, format_table
from ..validation import Number, validated
from .episodes import Outcome
from .settings import Protocol
from .statistics import Estimate, estimate, paired_gap


@validated
class Score:
    """One policy. `value` and the `*_cost` parts are discounted sums; hours are daily means.

    A positive gap is better than the reference. `*_low` and `*_high` bound 95% intervals.
    """

    value: Number
    value_se: Number
    gap_percent: Number
    gap_se: Number
    gap_low: Number
    gap_high: Number
    rejection_hours: Number
    diversion_hours: Number
    overtime_hours: Number
    travel_hours: Number
    tour_hours: Number
    rejection_cost: Number
    diversion_cost: Number
    overtime_cost: Number
    travel_cost: Number
    employment_cost: Number
    seconds_per_decision: Number
    values: tuple[Number, ...]


def gap_text(result: Score) -> str:
    return str(Estimate(result.gap_percent, result.gap_se, result.gap_low, result.gap_high))


def score(instance: Instance, outcome: Outcome, reference: Outcome, days: int) -> Score:
    values, weights = outcome.discounted[0], instance.costs
    value, gap = estimate(values), paired_gap(values, reference.discounted[0])
    hours = outcome.daily[1:].mean(axis=1)
    prices = np.array([weights.rejection, weights.diversion, weights.overtime, weights.travel])
    parts = outcome.discounted[1:5].mean(axis=1) * prices
    return Score(
        value=value.mean,
        value_se=value.se,
        gap_percent=gap.mean,
        gap_se=gap.se,
        gap_low=gap.low,
        gap_high=gap.high,
        rejection_hours=hours[0],
        diversion_hours=hours[1],
        overtime_hours=hours[2],
        travel_hours=hours[3],
        tour_hours=hours[4],
        rejection_cost=parts[0],
        diversion_cost=parts[1],
        overtime_cost=parts[2],
        travel_cost=parts[3],
        employment_cost=max(value.mean - parts.sum(), 0.0) if instance.nurses else 0.0,
        seconds_per_decision=outcome.seconds / (len(values) * days),
        values=tuple(values.tolist()),
    )


@validated
class Report:
    """Scores by policy name. Printing it gives a table."""

    instance: str
    digest: str
    reference: str
    protocol: Protocol
    policies: dict[str, Score]

    def __str__(self) -> str:
        rows = [
            {
                "policy": name,
                "cost": f"{result.value:.1f} ± {result.value_se:.1f}",
                "gap % (95% interval)": gap_text(result),
                "SE": result.gap_se,
                "rejected": result.rejection_hours,
                "diverted": result.diversion_hours,
                "overtime": result.overtime_hours,
                "travel": result.travel_hours,
                "tour": result.tour_hours,
                "µs/decision": f"{1e6 * result.seconds_per_decision:.1f}",
            }
            for name, result in self.policies.items()
        ]
        return (
            f"{self.instance}: {self.protocol.episodes} start states, {self.protocol.days} days. "
            f"Discounted cost ± SE, gap to {self.reference} (positive is better), hours a day.\n"
            + format_table(rows)
        )

    def to_json(self) -> str:
        return json.dumps(document("evaluation", asdict(self)), indent=1)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write `.json` (everything; `load` reads it) or `.csv` (a row for each policy)."""
        suffix = Path(path).suffix.lower()
        check_choice("file type", suffix, (".json", ".csv"))
        text = self.to_json() + "\n" if suffix == ".json" else format_csv(self._rows())
        write_text(path, text, overwrite)

    def _rows(self) -> list[dict[str, Any]]:
        shared = {"instance": self.instance, "reference": self.reference, **asdict(self.protocol)}
        return [
            {"policy": name, **{k: v for k, v in asdict(result).items() if k != "values"}, **shared}
            for name, result in self.policies.items()
        ]

    @classmethod
    def load(cls, path: PathLike) -> "Report":
        with read_document(path, "evaluation") as body:
            return cls(**body)

    def plot(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Draw the costs by part, and the gaps with their intervals."""
        from ..rendering.charts import plot_report

        plot_report(self, path, overwrite)
