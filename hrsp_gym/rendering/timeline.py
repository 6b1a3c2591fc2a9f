"""The last day's visits along its windows."""

from typing import Any

from .charts import BLUE, literal
from .scene import Scene


def draw_timeline(axes: Any, scene: Scene, colour: Any = BLUE) -> None:
    """A bar for each visit, with its region, and a line for each drive. The gaps are waiting."""
    instance = scene.instance
    day = scene.day
    shift = instance.shift
    travel = instance.travel_hours
    for s, window in enumerate(instance.windows):
        opens = window.opens_hours
        closes = min(window.closes_hours, shift.longest_hours)
        axes.axvspan(opens, closes, color="0.94" if s % 2 else "0.86", linewidth=0.5)
        name = literal((window.name or str(s + 1))[:12])
        axes.text((opens + closes) / 2, 0.85, name, ha="center", va="center", fontsize=7)
    if shift.overtime_hours:
        axes.axvline(shift.regular_hours, color="0.15", linewidth=1)
    axes.set(xlim=(0, shift.longest_hours), ylim=(0, 1), yticks=[])
    axes.set_xlabel("hours of the shift", fontsize=8, labelpad=1)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right", "left"]].set_visible(False)
    if day is None or day.visits is None or day.start_hours is None:
        return
    here = 0
    free = 0.0
    for (_, kind, region), start in zip(day.visits, day.start_hours, strict=True):
        hours = instance.visit_hours[kind]
        axes.plot([free, free + travel[here, region + 1]], [0.4, 0.4], color="0.15", linewidth=1)
        axes.barh(0.4, hours, 0.5, start, color=colour, edgecolor="white", linewidth=0.5)
        label = {"ha": "center", "va": "center", "fontsize": 6, "color": "white"}
        axes.text(start + hours / 2, 0.4, str(region + 1), **label)
        here = region + 1
        free = start + hours
    axes.plot([free, free + travel[here, 0]], [0.4, 0.4], color="0.15", linewidth=1)
