"""The result of an evaluation, and its files."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import check_choice
from ..instances import Instance
from ..process.dynamics import GAP
from ..support.files import PathLike, version_of, write_text
from ..support.tables import format_csv, format_table, paragraph
from ..support.validation import Measure, Number, record_of, validated
from .episodes import Outcome
from .fairness import Fairness, Group
from .settings import Protocol
from .statistics import UNDEFINED, Estimate, estimate, paired_gap, paired_saving
from .stored import Stored


@validated
class Score:
    """One policy's result. For percentages, positive is better and NaN is undefined.

    Args:
        value: The mean discounted cost.
        value_se: Its standard error.
        gap_percent: The paper's statistic: the mean, over start states, of the percent saved on
            the reference.
        gap_se: Its standard error.
        gap_low: The lower end of its 95% interval.
        gap_high: The upper end.
        rejection_hours: Expected care turned away, as a plain daily mean.
        diversion_hours: Visits diverted, likewise.
        overtime_hours: Overtime, likewise.
        travel_hours: Travel, likewise.
        tour_hours: Visits plus travel, likewise.
        rejection_cost: The part of `value` that rejections make up.
        diversion_cost: That of diversions.
        overtime_cost: That of overtime.
        travel_cost: That of travel.
        employment_cost: That of a team's wages.
        seconds_per_decision: The time for a batch of up to 25 states, divided by their number.
        values: The discounted cost from each start state.
        saving_percent: The percent saved on the reference's mean cost.
        saving_se: Its standard error.
        saving_low: The lower end of its 95% interval.
        saving_high: The upper end.
        fairness: Who was accepted, and who diverted. None in a file from before format version 3.
        inexact_days: How many days, in all episodes, passed the limits of exact routing.
        routing_gap: The most by which `value` would be lower with the best routes on those days.
    """

    value: Number
    value_se: Number
    gap_percent: Measure
    gap_se: Measure
    gap_low: Measure
    gap_high: Measure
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
    saving_percent: Measure = math.nan
    saving_se: Measure = math.nan
    saving_low: Measure = math.nan
    saving_high: Measure = math.nan
    fairness: Fairness | None = None
    inexact_days: int = 0
    routing_gap: Number = 0.0


_PARTS = ("percent", "se", "low", "high")


def _fields(prefix: str, found: Estimate) -> dict[str, Any]:
    return {f"{prefix}_{part}": value for part, value in zip(_PARTS, found, strict=True)}


def estimate_of(result: Score, prefix: str) -> Estimate:
    """`prefix` is "gap" or "saving"."""
    return Estimate(*(getattr(result, f"{prefix}_{part}") for part in _PARTS))


def score(
    instance: Instance,
    outcome: Outcome,
    reference: Outcome,
    days: int,
    fairness: Fairness | None = None,
) -> Score:
    values, weights = outcome.values, instance.costs
    value = estimate(values)
    hours = outcome.daily[1:].mean(axis=1)
    prices = np.array([weights.rejection, weights.diversion, weights.overtime, weights.travel])
    parts = outcome.discounted[1:5].mean(axis=1) * prices
    return Score(
        value=value.mean,
        value_se=value.se,
        **_fields("gap", paired_gap(values, reference.values)),
        **_fields("saving", paired_saving(values, reference.values)),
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
        fairness=fairness,
        inexact_days=int(outcome.inexact_days.sum()),
        routing_gap=outcome.discounted[GAP].mean(),
    )


def _row(name: str, result: Score, wide: bool) -> dict[str, Any]:
    row = {
        "policy": name,
        "cost": f"{result.value:.1f} ± {result.value_se:.1f}",
        "saving %": format(estimate_of(result, "saving"), "z.2f" if wide else "z.1f"),
        "rejected": result.rejection_hours,
        "diverted": result.diversion_hours,
        "overtime": result.overtime_hours,
    }
    more = {
        "travel": result.travel_hours,
        "tour": result.tour_hours,
        "gap %": estimate_of(result, "gap"),
        "its SE": result.gap_se,
        "µs/decision": f"{1e6 * result.seconds_per_decision:.1f}",
    }
    return row | more if wide else row


def _inexact_note(scores: dict[str, Score]) -> str:
    rows = [
        {"policy": name, "days": result.inexact_days, "gap": f"{result.routing_gap:.3g}"}
        for name, result in scores.items()
        if result.inexact_days
    ]
    title = (
        "These days passed the limits of exact routing. With the best routes, the discounted cost "
        "would be lower by at most the gap."
    )
    return f"\n\n{paragraph(title)}\n{format_table(rows)}" if rows else ""


def _group_cell(group: Group) -> str:
    cell = f"{group.accepted_percent:.0f}%, {group.diverted_percent:.0f}%, {group.wait_days:.1f}"
    return cell.replace("nan%", "-").replace("nan", "-")


def _fairness_table(scores: dict[str, Score], wide: bool) -> str:
    known = {name: result.fairness for name, result in scores.items() if result.fairness}
    rows = [
        {"policy": name}
        | {
            # Two bands may have one label once they are rounded.
            f"{n + 1}: {group.label}": _group_cell(group)
            for groups in (own.by_distance, own.by_service if len(own.by_service) > 1 else ())
            for n, group in enumerate(groups)
        }
        for name, own in known.items()
    ]
    title = "\n\nReferrals accepted, visits diverted and days of wait, by hours away and by type.\n"
    return title + format_table(rows, wide=wide) if rows else ""


def _fairness_columns(fairness: Fairness | None) -> dict[str, Any]:
    """Those of diversions came later, and go last."""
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
class Report(Stored):
    """The result of an evaluation. Printing it gives a table.

    Args:
        instance: The instance's name or path, or "custom".
        digest: A hash of its content.
        reference: The policy that percentages are taken against.
        protocol: The settings.
        policies: Each policy's `Score`, by name.
        deterministic: False if models sampled their actions.
    """

    _KIND = "evaluation"

    instance: str
    digest: str
    reference: str
    protocol: Protocol
    policies: dict[str, Score]
    deterministic: bool = True

    def __str__(self) -> str:
        return self.table()

    def table(self, wide: bool = False) -> str:
        """What printing gives.

        Args:
            wide: Add the paper's gap, the tours and the time for a decision, past 100 columns.
        """
        rows = [_row(name, result, wide) for name, result in self.policies.items()]
        sampled = "" if self.deterministic else ", stochastic actions"
        head = (
            f"{self.instance}: {self.protocol.episodes} start states, {self.protocol.days} days"
            f"{sampled}. Discounted cost ± SE, the percent of it saved on {self.reference} with "
            "its 95% interval, and hours a day."
        )
        inexact, fairness = _inexact_note(self.policies), _fairness_table(self.policies, wide)
        return f"{paragraph(head)}\n{format_table(rows, wide=wide)}{inexact}{fairness}"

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
            del row["values"], row["fairness"]
            # Columns that came with later versions go last, for readers that count them.
            later = {key: row.pop(key) for key in _fields("saving", UNDEFINED)}
            last = {key: row.pop(key) for key in ("inexact_days", "routing_gap")}
            rows.append(
                {"policy": name, **row, **shared, **later, "deterministic": self.deterministic}
                | _fairness_columns(result.fairness)
                | last
            )
        return rows

    @classmethod
    def _from_record(cls, body: dict[str, Any]) -> "Report":
        return report_from(body)

    def plot(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Draw the costs by part, and the savings with their intervals.

        Args:
            path: A `.png`, `.pdf` or `.svg` file.
            overwrite: Whether to replace a file that exists. Otherwise that is an `InputError`.
        """
        from ..rendering.charts import plot_report

        plot_report(self, path, overwrite)


def report_from(body: dict[str, Any]) -> Report:
    """Version 1 had no saving, and a number where the gap is undefined. `values` give both."""
    if "deterministic" not in body:
        reference = np.array(body["policies"][body["reference"]]["values"], float)
        for result in body["policies"].values():
            result |= _fields("saving", paired_saving(np.array(result["values"], float), reference))
            result |= {} if reference.all() else _fields("gap", UNDEFINED)
    return Report(**body)
