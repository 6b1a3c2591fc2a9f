"""The `ansi` render mode."""

import dataclasses
import re
from collections.abc import Iterator

import numpy as np

from ..process.spaces import choices
from ..process.territories import territories
from .scene import Scene, coming_hours, headline, places

_BAR = 32


def _map(scene: Scene) -> list[str]:
    points = places(scene.instance)
    points = points - points.min(axis=0)
    gridded = scene.instance.area.diameter_hours is not None
    cells = np.rint(points * (2 if gridded else 14 / (points.max() or 1))).astype(int)
    marks = ["D", *"." * (len(points) - 1)]
    for order, place in enumerate(scene.day.route[1:-1] if scene.day else (), start=1):
        marks[place] = str(order)
    grid = np.full(cells.max(axis=0)[::-1] + 1, "", object)
    for place in sorted(range(len(marks)), key=lambda place: marks[place] != "."):
        grid[cells[place, 1], cells[place, 0]] = marks[place]
    return ["".join(f"{mark:>2}" for mark in row).rstrip() for row in grid[::-1]]


def _with_rejections(team: Scene) -> Iterator[Scene]:
    """Each nurse's scene, with the rejected referrals that she covers."""
    for scene, territory in zip(team.nurses, territories(team.instance), strict=True):
        if team.day and scene.day:
            cells = tuple(team.day.decisions[team.day.decisions[:, 2] == 0, :2].T)
            rejected = np.pad(territory.local[cells][territory.covers[cells]], ((0, 0), (0, 1)))
            decisions = np.vstack([scene.day.decisions, rejected])
            scene = scene._replace(day=dataclasses.replace(scene.day, decisions=decisions))
        yield scene


def _booking(scene: Scene, choice: int) -> str:
    window, wait = divmod(choice - 1, choices(scene.instance) - 1)
    return f"on day {wait + 1}" + (f" in window {window + 1}" if scene.instance.windows else "")


def describe(scene: Scene) -> str:
    """The map with the order of the stops, the day's decisions, and the coming days' load."""
    if scene.nurses:
        return "\n".join(map(describe, _with_rejections(scene)))
    lines = [re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", headline(scene)), *_map(scene)]
    day = scene.day
    if day:
        accepted = [f"region {l + 1} {_booking(scene, t)}" for _, l, t in day.decisions if t]
        rejected = [f"region {l + 1}" for _, l, t in day.decisions if not t]
        diverted = [f"{n} in region {l + 1}" for l, n in enumerate(day.diversions.sum(axis=0)) if n]
        lines.append("route: " + " > ".join(str(place or "D") for place in day.route))
        if day.visits is not None and day.start_hours is not None:
            starts = zip(day.visits[:, 2], day.start_hours, strict=True)
            lines.append(
                "starts: " + (", ".join(f"{l + 1} at {h:.2f} h" for l, h in starts) or "none")
            )
        for name, entries in (
            ("accepted", accepted),
            ("rejected", rejected),
            ("diverted", diverted),
        ):
            lines.append(f"{name}: {', '.join(entries) or 'none'}")
    shift = scene.instance.shift.regular_hours
    lines.append(f"hours of visits ahead (# booked, + expected, | the shift of {shift:g} h):")
    for ahead, (booked, expected) in enumerate(zip(*coming_hours(scene), strict=True), start=1):
        bar = ("#" * round(_BAR * booked / shift)).ljust(
            round(_BAR * (booked + expected) / shift), "+"
        )
        lines.append(
            f"{ahead:3} {booked + expected:5.1f} {bar[:_BAR]:{_BAR}}|{bar[_BAR : 2 * _BAR]}"
        )
    return "\n".join(lines) + "\n"
