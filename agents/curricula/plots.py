"""The plots of a study."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np

from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.evaluation.statistics import estimate
from hrsp_gym.rendering.charts import literal
from hrsp_gym.rendering.sheet import Sheet, folded, line_style, sheet
from hrsp_gym.support.arrays import Array

_UNITS = {"steps": ("thousand steps", 1000), "seconds": ("seconds of training", 1)}


def _draw_size(axes: Any, study: Any, arms: list[str], size: int, unit: str) -> list[Any]:
    """Return the line of each arm."""
    lines = []
    for number, arm in enumerate(arms):
        x = np.mean([run[unit] for run in study.runs[arm]], axis=0) / _UNITS[unit][1]
        scores = study.gaps(arm)[:, :, size].mean(axis=2)
        style = line_style(number)
        mean, _, low, high = np.array([estimate(column) for column in scores.T]).T
        lines += axes.plot(x, mean, **style)
        axes.fill_between(x, low, high, color=style["color"], alpha=0.12, linewidth=0)
    axes.axhline(0, color="0.6", linewidth=0.8)
    return lines


def plot_study(
    study: Any,
    arms: list[str],
    titles: list[str],
    unit: str,
    drawing: AbstractContextManager[Sheet],
) -> Any:
    """`titles` are those of the sizes."""
    check_choice("unit", unit, _UNITS)
    count = len(study.sizes)
    label = f"saved on {study.reference}, % (95% interval)"
    with drawing as paper:
        if len(paper.own) not in (0, 1, count):
            raise InputError(f"a study draws on one axes, or on {count}: one for each size")
        if panels := paper.own:
            for axes in panels:
                axes.set(xlabel=_UNITS[unit][0], ylabel=literal(label))
        else:
            columns = 2 if paper.is_column else min(count, 3)
            rows = -(-count // columns)
            height = 0.9 + rows * (1.2 if paper.is_column else 1.7)
            panels = list(paper.grid(height, rows, columns, sharey=True).ravel())
            while len(panels) > count:
                panels.pop().remove()
            for axes in panels[-columns:]:
                axes.set_xlabel(_UNITS[unit][0])
            paper.figure.supylabel(folded(label, 60))
            # The first checkpoints and their wide intervals would squeeze the rest together.
            means = np.hstack([study.gaps(arm).mean(axis=(0, 3)).ravel() for arm in arms])
            panels[0].set_ylim(np.quantile(means, 0.05) - 2, max(means.max(), 0) + 2)
        for size, axes in zip(
            range(count) if len(panels) > 1 else [count - 2], panels, strict=True
        ):
            lines = _draw_size(axes, study, arms, size, unit)
            axes.set_title(literal(titles[size]) + (" (unseen)" if size == count - 1 else ""))
        paper.legend(lines, arms)
    return paper.figure


def plot_transfer(study: Any, matrix: dict[str, Array], path: Path) -> None:
    """`matrix` has the final gaps by the one size that was trained on."""
    with sheet(path, True, "page", None) as paper:
        axes = paper.grid(4)[0, 0]
        cells = np.array([gaps.mean(axis=(0, 2)) for gaps in matrix.values()])
        axes.imshow(cells, cmap="RdBu", vmin=-1.5 * abs(cells).max(), vmax=1.5 * abs(cells).max())
        for (i, j), value in np.ndenumerate(cells):
            axes.text(j, i, f"{value:z.1f}", ha="center", va="center")
        axes.set_xticks(range(len(study.sizes)), study.sizes)
        axes.set_yticks(range(len(matrix)), matrix)
        title = f"Saved on {study.reference}, %"
        axes.set(xlabel="size tested", ylabel="size trained on", title=title)
