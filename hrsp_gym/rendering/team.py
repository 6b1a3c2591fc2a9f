"""A whole team on one map, with a colour for each nurse."""

import itertools
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..process.territories import territories
from .charts import RED, literal
from .scene import Scene, coming_hours, headline, places
from .timeline import draw_timeline

_MARKERS = {"home": "s", "visited": "o", "accepted": "P", "diverted": "v", "rejected": "X"}
# Beside a region, so that marks of different kinds do not hide each other.
_OFFSETS = {"visited": (0, 0), "accepted": (1, 1), "diverted": (1, -1), "rejected": (-1, 1)}
_MOST_NAMES = 20
_MOST_TIMELINES = 8


def colours(count: int) -> list[Any]:
    """All different. Red stays with rejections, for as long as other colours last."""
    if count <= 8:
        return [colormaps["tab10"](n) for n in (0, 1, 2, 4, 9, 5, 6, 8)][:count]
    return [colormaps["turbo"](0.02 + 0.88 * (n * 0.382 % 1)) for n in range(count)]


def _draw_map(axes: Any, scene: Scene) -> None:
    team = scene.instance
    points = places(scene.instance)
    width, height = np.ptp(points, axis=0)
    gap = np.sqrt(max(width * height, max(width, height) ** 2 / len(points)) / len(points)) or 1.0
    # Marks shrink with the distance between regions on the page.
    size = float(np.clip((gap * min(560 / (width + gap), 250 / (height + gap))) ** 2 / 16, 4, 45))
    axes.scatter(*points[1:].T, s=size / 3, color="0.85", linewidths=0)
    axes.set(aspect="equal", title=literal(headline(scene)))
    axes.update_datalim([points.min(axis=0) - gap / 2, points.max(axis=0) + gap / 2])
    axes.set_axis_off()

    def mark(name: str, regions: Any, colour: Any, shift: Any = 0) -> None:
        where, counts = np.unique(regions, return_counts=True)
        spots = points[1:][where.astype(int)] + 0.25 * gap * np.array(_OFFSETS[name]) + shift
        axes.scatter(*spots.T, s=size * counts, marker=_MARKERS[name], color=colour, lw=0, zorder=4)

    homes = [nurse.depot for nurse in team.nurses] or [0]
    for m, (own, colour) in enumerate(zip(scene.nurses, colours(len(homes)), strict=True)):
        regions = territories(team)[m].regions
        # Nurses who drive the same road stay apart.
        shift = 0.09 * gap * np.array([np.cos(2.4 * m), np.sin(2.4 * m)])
        spots = points[np.append(homes[m], regions + 1)] + shift
        axes.scatter(*spots[0], s=2.5 * size, marker="s", color=colour, edgecolors="0.15", zorder=5)
        if own.day is None:
            continue
        arrow = {
            "arrowstyle": "-|>",
            "color": colour,
            "linewidth": 1.2,
            "mutation_scale": size**0.5 * 1.5,
        }
        for a, b in itertools.pairwise(own.day.route):
            if (spots[a] != spots[b]).any():
                axes.annotate("", spots[b], spots[a], arrowprops=arrow)
        mark("visited", regions.repeat(own.day.served.sum(axis=0)), colour, shift)
        mark("diverted", regions.repeat(own.day.diversions.sum(axis=0)), colour, shift)
        mark("accepted", regions[own.day.decisions[:, 1]], colour, shift)
    if scene.day:
        mark("rejected", scene.day.decisions[scene.day.decisions[:, 2] == 0, 1], RED)


def _draw_loads(axes: Any, scene: Scene) -> None:
    """For each nurse, the hours expected on each coming day, under the line of her shift."""
    count = len(scene.nurses)
    for m, (own, colour) in enumerate(zip(scene.nurses, colours(count), strict=True)):
        hours = np.sum(coming_hours(own), axis=0)
        edges = m + np.linspace(-0.42, 0.42, len(hours) + 1)
        axes.stairs(hours, edges, fill=True, color=colour)
        axes.plot(edges[[0, -1]], [own.instance.shift.regular_hours] * 2, color="0.15", linewidth=1)
    named = range(count) if count <= _MOST_NAMES else ()
    names = [literal(scene.nurses[m].title.removeprefix("nurse ")[:16]) for m in named]
    axes.set_xticks(named, names)
    axes.set_ylim(0, 1.3 * max(own.instance.shift.longest_hours for own in scene.nurses))
    axes.set_ylabel("hours of visits", fontsize=8)
    axes.set_xlabel("each nurse's next ten days, and her shift", fontsize=8, labelpad=1)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)


def team_figure(scene: Scene) -> Figure:
    timed = scene.nurses[:_MOST_TIMELINES] if scene.instance.windows else ()
    extra = 0.4 * (len(timed) + 1) if timed else 0.0
    whole = Figure(figsize=(8, round(5.6 + extra, 1)), dpi=100)
    figure: Any = whole
    if timed:
        figure, below = whole.subfigures(2, height_ratios=(5.6, extra))  # type: ignore[misc]
        margins = {"left": 0.12, "right": 0.97, "top": 1, "bottom": 0.4 / extra}
        rows = below.subplots(len(timed), sharex=True, squeeze=False, gridspec_kw=margins)[:, 0]
        for axes, nurse, colour in zip(rows, timed, colours(len(scene.nurses)), strict=False):
            draw_timeline(axes, nurse, colour)
            axes.set_ylabel(literal(nurse.title[:12]), fontsize=8, rotation=0, ha="right")
            axes.label_outer()
        rows[0].set_xlim(0, max(nurse.instance.shift.longest_hours for nurse in timed))
    _draw_map(figure.add_axes((0.02, 0.31, 0.96, 0.6)), scene)
    _draw_loads(figure.add_axes((0.07, 0.08, 0.9, 0.17)), scene)
    handles = [
        Line2D(
            [], [], linestyle="", marker=marker, label=name, color=RED if marker == "X" else "0.4"
        )
        for name, marker in _MARKERS.items()
    ]
    figure.legend(
        handles=handles,
        ncols=5,
        fontsize=8,
        frameon=False,
        loc="center",
        bbox_to_anchor=(0.5, 0.28),
    )
    return whole
