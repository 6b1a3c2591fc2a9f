"""What a picture shows."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..instances import Instance
from ..instances.area import layout, positions
from ..process.state import Day
from ..process.territories import own_x, territories
from ..support.arrays import Array

DAYS_AHEAD = 10


class Scene(NamedTuple):
    instance: Instance
    days: int  # finished so far
    day: Day | None
    x: Array
    title: str = ""
    nurses: tuple["Scene", ...] = ()  # of a team, each in her own indices


@lru_cache(maxsize=32)
def places(instance: Instance) -> Array:
    """(L+1, 2) coordinates. A bare matrix is laid out from its travel times."""
    points = positions(instance.area)
    if points is not None:
        squeeze = np.cos(np.radians(points[0, 1])) if instance.area.metric == "haversine" else 1
        return np.asarray(points * (squeeze, 1))
    return layout(instance.travel_hours)


def coming_hours(scene: Scene) -> tuple[Array, Array]:
    """Hours of visits on each coming day: those booked, and the follow-ups expected on top."""
    instance = scene.instance
    hours = np.zeros((2, DAYS_AHEAD))
    counts = scene.x.reshape(-1, *scene.x.shape[-4:]).sum(axis=(0, 3))
    for due, kind, done in np.argwhere(counts):
        chances = instance.survival[kind, done:] / instance.survival[kind, done]
        days = range(due, DAYS_AHEAD, instance.care_pattern_days[kind])
        for day, chance in zip(days, chances, strict=False):
            hours[int(day > due), day] += (
                counts[due, kind, done] * chance * instance.visit_hours[kind]
            )
    return hours[0], hours[1]


def headline(scene: Scene) -> str:
    start = scene.title + (": " if scene.title[-1:].strip() else "")
    day = scene.day
    if day is None:
        return f"{start}before day {scene.days + 1}"
    tour = "tours" if scene.nurses else "tour"
    return f"{start}day {scene.days}, cost {day.cost:.1f}, {tour} {day.tour_hours:.1f} h"


def with_nurses(whole: Scene) -> Scene:
    """Return a team's scene with one for each of its nurses."""
    names = [nurse.name for nurse in whole.instance.nurses] or [None]
    nurses = []
    for m, territory in enumerate(territories(whole.instance)):
        day = whole.day.nurses[m] if whole.day else None
        x = own_x(whole.x[None], m, territory)[0]
        nurses.append(Scene(territory.instance, whole.days, day, x, names[m] or f"nurse {m + 1}"))
    return whole._replace(nurses=tuple(nurses))
