"""The `rgb_array` and `human` render modes."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..support.arrays import Array
from .charts import BLUE, GREEN, ORANGE, RED, literal
from .scene import Scene, coming_hours, headline, places
from .team import team_figure
from .timeline import draw_timeline

_MARKS: dict[str, dict[str, Any]] = {
    "visited": {"marker": "o", "color": BLUE},
    "accepted": {"marker": "P", "color": GREEN},
    "rejected": {"marker": "X", "color": RED},
    "diverted": {"marker": "v", "color": ORANGE},
}
_WIDTH = 1600


def _draw_map(axes: Any, scene: Scene) -> None:
    points = places(scene.instance)
    day = scene.day
    span = float(np.ptp(points, axis=0).max()) or 1.0
    axes.scatter(*points[1:].T, s=14, color="0.8")
    axes.scatter(*points[0], s=70, marker="s", color="0.15", zorder=5)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    low = centre - 0.6 * span
    high = centre + 0.6 * span
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    axes.set_title(literal(headline(scene)), fontsize=10)
    if day is None:
        return
    arrow = {"arrowstyle": "-|>", "color": BLUE, "shrinkA": 4, "shrinkB": 6, "linewidth": 1.3}
    for a, b in itertools.pairwise(day.route if len(day.route) > 2 else ()):
        axes.annotate("", points[b], points[a], arrowprops=arrow)
    regions = day.decisions[:, 1]
    booked = day.decisions[:, 2] > 0
    for name, counts, offset in (
        ("visited", day.served.sum(axis=0), (0, 0)),
        ("accepted", np.bincount(regions[booked], minlength=len(points) - 1), (1, 1)),
        ("rejected", np.bincount(regions[~booked], minlength=len(points) - 1), (-1, 1)),
        ("diverted", day.diversions.sum(axis=0), (1, -1)),
    ):
        where = points[1:][counts > 0] + 0.045 * span * np.array(offset)
        axes.scatter(
            *where.T, s=25 + 35 * counts[counts > 0], zorder=4, linewidths=0, **_MARKS[name]
        )


def _draw_load(axes: Any, scene: Scene) -> None:
    booked, expected = coming_hours(scene)
    shift = scene.instance.shift
    days = np.arange(1, len(booked) + 1)
    axes.bar(days, booked, color=BLUE, label="booked")
    axes.bar(days, expected, bottom=booked, color=BLUE, alpha=0.35, label="expected")
    axes.axhline(shift.regular_hours, color="0.15", linewidth=1, label="shift")
    if shift.overtime_hours:
        axes.axhline(shift.longest_hours, color="0.15", linewidth=1, linestyle=":")
    axes.set(ylim=(0, 1.6 * shift.longest_hours), xticks=days)
    axes.set_xlabel("days ahead", fontsize=8, labelpad=1)
    axes.set_ylabel("hours of visits", fontsize=8)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(ncols=3, fontsize=7, frameon=False, loc="upper right", borderaxespad=0)


def _own_figure(scene: Scene) -> Figure:
    extra = 1.12 if scene.instance.windows else 0.0
    figure = Figure(figsize=(4, 5.6 + extra), dpi=100)

    def height(share: float, above: float = 0.0) -> float:
        """From a share of the figure without a timeline, and inches above that."""
        return (5.6 * share + above) / (5.6 + extra)

    _draw_map(figure.add_axes((0.04, height(0.33, extra), 0.92, height(0.59))), scene)
    _draw_load(figure.add_axes((0.14, height(0.07), 0.82, height(0.2))), scene)
    if extra:
        draw_timeline(figure.add_axes((0.06, height(0.27, 0.5), 0.9, height(0.11))), scene)
    handles = [Line2D([], [], linestyle="", label=name, **style) for name, style in _MARKS.items()]
    figure.legend(
        handles=handles,
        ncols=4,
        fontsize=8,
        frameon=False,
        loc="center",
        bbox_to_anchor=(0.5, height(0.31, extra)),
        handletextpad=0,
        columnspacing=1,
    )
    return figure


def _panel(scene: Scene) -> Array:
    canvas: Any = FigureCanvasAgg(team_figure(scene) if scene.nurses else _own_figure(scene))
    canvas.draw()
    return np.array(canvas.buffer_rgba())[..., :3]


def picture(scenes: Sequence[Scene]) -> Array:
    """(height, width, 3) uint8: a panel for each scene, 400 × 560 pixels, or 800 wide for a team.

    With time windows, a timeline for each of up to eight nurses makes it higher.
    """
    panels = [_panel(scene) for scene in scenes]
    row = _WIDTH // panels[0].shape[1]
    if len(panels) > row:
        panels += [np.full_like(panels[0], 255)] * (-len(panels) % row)
    return np.vstack([np.hstack(panels[i : i + row]) for i in range(0, len(panels), row)])


class Viewer:
    def __init__(self, frames_per_second: float) -> None:
        from matplotlib import pyplot

        self._pyplot = pyplot
        self._pause = 1 / frames_per_second
        self._figure = pyplot.figure()
        self._image: Any = None

    def show(self, frame: Array) -> None:
        if self._image is None:
            self._figure.set_size_inches(frame.shape[1] / 100, frame.shape[0] / 100)
            self._image = self._figure.add_axes(
                (0, 0, 1, 1), frameon=False, xticks=[], yticks=[]
            ).imshow(frame)
        self._image.set_data(frame)
        self._pyplot.pause(self._pause)

    def close(self) -> None:
        self._pyplot.close(self._figure)
