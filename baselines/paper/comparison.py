"""Our rows beside the published ones."""

import csv
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hrsp_gym.evaluation import Report
from hrsp_gym.evaluation.statistics import Estimate, paired_gap

from ..alp import VARIANTS

Row = dict[str, Any]
_PAPER_NAME = {"alp-paper": "alp", "myopic-paper": "myopic", "sb": "sb"}
_HOURS = {
    "rejected": "rejection_hours",
    "diverted": "diversion_hours",
    "overtime": "overtime_hours",
    "travel": "travel_hours",
    "tour": "tour_hours",
}


@cache
def published() -> dict[str, dict[str, dict[str, Row]]]:
    """By table, instance and policy."""
    tables: dict[str, dict[str, dict[str, Row]]] = {}
    with Path(__file__).with_name("published.csv").open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            policies = tables.setdefault(row.pop("table"), {}).setdefault(row.pop("instance"), {})
            name = row.pop("policy")
            policies[name] = {field: float(text) for field, text in row.items() if text}
    return tables


def _gap(report: Report, policy: str, reference: str) -> Estimate:
    return paired_gap(*(np.array(report.policies[name].values) for name in (policy, reference)))


def long_rows(table: str, reports: Mapping[str, Report]) -> list[Row]:
    """One row for each instance and policy, with every number, for CSV."""
    rows = []
    for name, report in reports.items():
        for policy, score in report.policies.items():
            paper = published()[table].get(name, {}).get(_PAPER_NAME.get(policy, ""), {})
            fair = _gap(report, policy, "myopic")
            fields = ["value", "gap_percent", "gap_se", "gap_low", "gap_high", *_HOURS.values()]
            rows.append(
                {"instance": name, "policy": policy}
                | {field: getattr(score, field) for field in fields}
                | {"like_for_like_gap_percent": fair.mean, "like_for_like_gap_se": fair.se}
                | {f"paper_{field}": value for field, value in paper.items()}
            )
    return rows


def gap_rows(table: str, reports: Mapping[str, Report]) -> list[Row]:
    """Gaps in percent with their standard errors, and their means over the instances."""
    numbers: dict[str, dict[str, tuple[float, float]]] = {}
    for name, report in reports.items():
        row = numbers[name] = {}
        for policy in ("alp-paper", "sb"):
            row[policy] = _gap(report, policy, "myopic-paper")[:2]
            paper = published()[table][name][_PAPER_NAME[policy]]
            row[f"paper's {_PAPER_NAME[policy].upper()}"] = paper["gap_percent"], paper["gap_se"]
        for policy in ("alp-paper", "alp", "sb"):
            row[f"{policy} to myopic"] = _gap(report, policy, "myopic")[:2]
    rows: list[Row] = [
        {"instance": name}
        | {title: f"{mean:z.1f} (SE {se:z.1f})" for title, (mean, se) in row.items()}
        for name, row in numbers.items()
    ]
    means = {
        title: np.mean([row[title][0] for row in numbers.values()]) for title in list(rows[0])[1:]
    }
    return [*rows, {"instance": "mean"} | {title: f"{mean:z.1f}" for title, mean in means.items()}]


def hour_rows(table: str, reports: Mapping[str, Report]) -> list[Row]:
    """Daily hours, each as "ours (paper's)"."""
    rows = []
    for name, report in reports.items():
        for policy, theirs in _PAPER_NAME.items():
            paper, row = published()[table][name][theirs], {"instance": name, "policy": policy}
            for title, field in _HOURS.items():
                row[title] = f"{getattr(report.policies[policy], field):z.2f}"
                row[title] += f" ({paper[field]:z.2f})" if field in paper else ""
            rows.append(row)
    return rows


def variant_rows(results: Mapping[str, Row]) -> list[Row]:
    rows = []
    for variant in VARIANTS:
        losses = [
            abs(1 - r[variant]["objective"] / r["ALP"]["objective"]) for r in results.values()
        ]
        seconds = np.mean([r[variant]["seconds"] for r in results.values()])
        rows.append(
            {
                "variant": variant,
                "instances": len(results),
                "mean ms": float(1000 * seconds),
                "largest relative loss": f"{max(losses):.0e}",
            }
        )
    return rows
