"""The chart of an evaluation."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..support.files import PathLike
from .charts import PART_COLOURS
from .sheet import Sheet, folded, sheet

_HATCHES = {
    "rejection": "",
    "diversion": "////",
    "overtime": "xxxx",
    "travel": "....",
    "employment": "\\\\\\\\",
}
_PARTS = {name: (colour, _HATCHES[name]) for name, colour in PART_COLOURS.items()}
_PARTS["variant"] = "0.8", "||||"


def _draw_costs(paper: Sheet, axes: Any, scores: list[Any]) -> None:
    """A variant may lower the cost, and its part then goes to the left of 0."""
    rows = np.arange(len(scores))
    left = np.zeros(len(scores))
    bars = {}
    for part, (colour, hatch) in _PARTS.items():
        values = np.array([getattr(score, f"{part}_cost") for score in scores])
        if values.any():
            style = {"color": colour, "hatch": hatch, "edgecolor": "black", "linewidth": 0.4}
            bars[part] = axes.barh(rows, values, 0.7, left=left * (values >= 0), **style)
            left += values.clip(0)
    axes.set_xlabel("discounted cost")
    paper.legend(list(bars.values()), list(bars))


def _draw_savings(axes: Any, scores: list[Any], reference: str) -> None:
    savings = [score.saving_percent for score in scores]
    ends = [[score.saving_low for score in scores], [score.saving_high for score in scores]]
    widths = np.abs(np.subtract(ends, savings))
    axes.axvline(0, color="0.6", linewidth=0.8)
    axes.errorbar(savings, range(len(scores)), xerr=widths, fmt="o", capsize=2, color="black")
    for row, score in enumerate(scores):
        for seed in score.seeds:
            axes.plot(seed.saving_percent, row, "|", color="0.5")
    axes.set_xlabel(folded(f"saving on {reference}, % (95% interval)", 36))


def plot_report(
    report: Any, path: PathLike | None, overwrite: bool, width: str | None, ax: Any
) -> Any:
    scores = list(report.policies.values())
    with sheet(path, overwrite, width, ax) as paper:
        names = [folded(name, 18 if paper.is_column else 28) for name in report.policies]
        title = f"{report.instance}, {report.protocol.episodes} start states"
        title += f", variant {report.variant}" if report.variant else ""
        height = 0.6 + len(names) * (0.1 + 0.13 * max(name.count("\n") + 1 for name in names))
        if len(paper.own) > 2:
            raise InputError("a report draws on one axes, or on two")
        if paper.own:
            panels = paper.own
        else:
            shape = (2 * height + 0.7, 2, 1) if paper.is_column else (height + 0.6, 1, 2)
            panels = paper.grid(*shape, sharey=True).ravel()
            paper.figure.suptitle(folded(title, 48 if paper.is_column else 100))
        if len(panels) == 2:
            _draw_costs(paper, panels[0], scores)
        _draw_savings(panels[-1], scores, report.reference)
        for axes in panels:
            axes.set_yticks(range(len(names)), names)
            axes.set_ylim(len(names) - 0.5, -0.5)
    return paper.figure
