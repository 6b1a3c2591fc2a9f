"""The chart of a result of the suite."""

from typing import Any

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.rendering.sheet import Sheet, folded, line_style, sheet
from hrsp_gym.support.files import PathLike

# By title, a `TrackResult` and its policies' labels by name, with the best first.
Panels = dict[str, tuple[Any, dict[str, str]]]
_SCORE = "interquartile mean, with its 95% interval"


def _draw_score(axes: Any, row: float, standing: Any, style: dict[str, Any]) -> None:
    axes.plot([standing.score_low, standing.score_high], [row, row], color=style["color"])
    axes.plot(standing.score, row, color=style["color"], marker=style["marker"])


def _ranking(paper: Sheet, panels: Panels, styles: dict[str, Any]) -> None:
    """Draw all scores on one axes, under the titles of their panels."""
    rows: list[tuple[str, str, Any]] = []
    for title, (track, labels) in panels.items():
        rows.append((folded(title, 24), "", None))
        rows += [(folded(label, 24), name, track.policies[name]) for name, label in labels.items()]
    lines = np.array([label.count("\n") + 1.3 for label, _, _ in rows])
    places = lines.cumsum() - lines / 2
    axes = paper.own[0] if paper.own else paper.grid(0.6 + 0.125 * lines.sum())[0, 0]
    axes.set_yticks(places, [label for label, _, _ in rows])
    for place, tick, (_, name, standing) in zip(places, axes.get_yticklabels(), rows, strict=True):
        if standing:
            _draw_score(axes, place, standing, styles[name])
        else:
            tick.set_fontweight("bold")
    axes.tick_params(axis="y", length=0)
    axes.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    axes.set(ylim=(lines.sum(), 0), xlabel=folded(_SCORE, 24))


def _with_profiles(paper: Sheet, panels: Panels, styles: dict[str, Any]) -> None:
    """Draw a row for each panel. Its left side names the lines of its right side."""
    names = [[folded(label, 28) for label in labels.values()] for _, labels in panels.values()]
    heights = [
        max(0.17 * len(division) * max(n.count("\n") + 1 for n in division), 0.6)
        for division in names
    ]
    grid = paper.grid(
        0.3 + sum(heights) + 0.5 * len(heights), len(panels), 2, height_ratios=heights
    )
    for (title, (track, labels)), division_names, (scores, profiles) in zip(
        panels.items(), names, grid, strict=True
    ):
        # A few hopeless scores would squeeze all others together.
        low, high = np.percentile(np.hstack([track.scores(n).ravel() for n in labels]), [10, 100])
        levels = np.linspace(low - 1, high + 1, 120)
        for row, name in enumerate(labels):
            _draw_score(scores, row, track.policies[name], style := styles[name])
            shares, *band = track.profile(name, levels)
            profiles.plot(levels, shares, markevery=20, **style)
            profiles.fill_between(levels, *band, color=style["color"], alpha=0.15, linewidth=0)
        scores.set_yticks(range(len(division_names)), division_names)
        scores.set_ylim(len(division_names) - 0.5, -0.5)
        scores.set_title(folded(title, 60), loc="left")
        profiles.set_ylabel("share above")
        for axes in (scores, profiles):
            axes.locator_params(axis="x", nbins=5)
            axes.axvline(0, color="0.6", linewidth=0.8, zorder=0)
    scores.set_xlabel(_SCORE)
    profiles.set_xlabel("percent saved on the best baseline")


def plot_suite(
    panels: Panels, path: PathLike | None, overwrite: bool, width: str | None, ax: Any
) -> Any:
    names = dict.fromkeys(name for _, labels in panels.values() for name in labels)
    styles = {name: line_style(number) for number, name in enumerate(names)}
    with sheet(path, overwrite, width, ax) as paper:
        if len(paper.own) > 1:
            raise InputError("a leaderboard draws on one axes")
        (_ranking if paper.own or paper.is_column else _with_profiles)(paper, panels, styles)
    return paper.figure
