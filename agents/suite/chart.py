"""The chart of a result of the suite."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from hrsp_gym.rendering.charts import literal, new_figure, save_figure
from hrsp_gym.support.files import PathLike


def plot_suite(
    panels: dict[str, tuple[Any, dict[str, str]]], path: PathLike, overwrite: bool
) -> None:
    """A row for each title's `TrackResult` and its policies' labels by name, with the best first.

    A policy has one colour throughout, which the left panel names.
    """
    names = list(dict.fromkeys(name for _, labels in panels.values() for name in labels))
    colours = {name: colormaps["tab10"](n % 10) for n, name in enumerate(names)}
    figure, rows = new_figure(10, 0.5 + 1.7 * len(panels), len(panels), 2, squeeze=False)
    for (title, (track, labels)), (scores, profiles) in zip(panels.items(), rows, strict=True):
        ranked = [(name, track.policies[name]) for name in reversed(labels)]
        # A few hopeless scores would squeeze all others together.
        low, high = np.percentile(
            np.hstack([track.scores(n).ravel() for n, _ in ranked]), [10, 100]
        )
        levels = np.linspace(low - 1, high + 1, 120)
        for row, (name, own) in enumerate(ranked):
            scores.plot([own.score_low, own.score_high], [row, row], color=colours[name])
            scores.plot(own.score, row, "o", color=colours[name], markersize=4)
            shares, *band = track.profile(name, levels)
            profiles.plot(levels, shares, color=colours[name])
            profiles.fill_between(levels, *band, color=colours[name], alpha=0.15, linewidth=0)
        scores.set_yticks(range(len(ranked)), [literal(labels[name]) for name, _ in ranked])
        scores.set_title(literal(title), loc="left")
        scores.margins(y=0.15)
        profiles.set_ylabel("share above")
        for axes in (scores, profiles):
            axes.locator_params(axis="x", nbins=5)
            axes.axvline(0, color="0.6", linewidth=1, zorder=0)
    scores.set_xlabel("interquartile mean, with its 95% interval")
    profiles.set_xlabel("percent saved on the best baseline")
    save_figure(figure, path, overwrite)
