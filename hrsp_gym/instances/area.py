"""The map: where the regions are and how long travel takes."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..arrays import Array
from ..limits import MAX_REGIONS
from ..validation import Count, NonNegative, Number, Positive, check_fields_for, validated

_EARTH_RADIUS_KM = 6371.0088
_Short = Field(min_length=2, max_length=MAX_REGIONS + 1)
_FIELDS = {
    "circular": ({"rings", "diameter_hours"}, set()),
    "rectangular": ({"rows", "columns", "diameter_hours"}, set()),
    "coordinates": ({"coordinates", "speed"}, {"metric", "names", "ids"}),
    "matrix": ({"travel_hours"}, {"coordinates", "names", "ids"}),
}


@validated
class Area:
    """A generated grid or the user's own map. In a user's map the depot comes first.

    `speed` is in coordinate units an hour; with the `haversine` metric the coordinates are
    (longitude, latitude) and the speed is in km/h. A matrix's `coordinates` are only drawn.
    `ids` are the numbers that a map file gave its places beside their `names`.
    """

    shape: Literal["circular", "rectangular", "coordinates", "matrix"]
    rings: Count | None = None
    rows: Count | None = None
    columns: Count | None = None
    diameter_hours: Positive | None = None
    metric: Literal["euclidean", "manhattan", "haversine"] | None = None
    speed: Positive | None = None
    names: Annotated[tuple[str, ...], _Short] | None = None
    ids: Annotated[tuple[str, ...], _Short] | None = None
    coordinates: Annotated[tuple[tuple[Number, Number], ...], _Short] | None = None
    travel_hours: Annotated[tuple[tuple[NonNegative, ...], ...], _Short] | None = None

    def __post_init__(self) -> None:
        check_fields_for(self, self.shape, *_FIELDS[self.shape])
        places = self.regions + 1
        if self.regions > MAX_REGIONS:
            raise ValueError(f"has {self.regions:,} regions; the limit is {MAX_REGIONS:,}")
        for i, row in enumerate(self.travel_hours or ()):
            if len(row) != places:
                raise ValueError(f"travel_hours must be square; row {i} has {len(row)} of {places}")
            if row[i] != 0:
                raise ValueError(f"travel_hours[{i}][{i}] must be 0, not {row[i]}")
        for field in ("names", "ids", "coordinates"):
            values = getattr(self, field)
            if values is not None and len(values) != places:
                raise ValueError(f"{field} must have {places} entries, the depot's first")
        if self.names and len(set(self.names)) < places:
            raise ValueError("names must differ from one another")
        if self.metric == "haversine" and (np.abs(self.coordinates or ()) > (180, 90)).any():
            raise ValueError("coordinates must be (longitude, latitude) within ±180 and ±90")

    @property
    def regions(self) -> int:
        if self.rings:
            return 2 * self.rings * (self.rings + 1)
        if self.rows and self.columns:
            return self.rows * self.columns
        return len(self.travel_hours or self.coordinates or ()) - 1


def positions(area: Area) -> Array | None:
    """(L+1, 2) places to draw, the depot first. Grids count from the depot outwards."""
    if area.shape in ("coordinates", "matrix"):
        return None if area.coordinates is None else np.array(area.coordinates)
    width, height = (area.columns, area.rows) if area.rings is None else (2 * area.rings,) * 2
    assert width and height
    centres = [
        (i - width // 2 + 0.5, j - height // 2 + 0.5) for i in range(width) for j in range(height)
    ]
    inside = [c for c in centres if area.rings is None or abs(c[0]) + abs(c[1]) <= area.rings]
    return np.array([(0.0, 0.0), *sorted(inside, key=lambda c: (abs(c[0]) + abs(c[1]), c))])


def travel_matrix(area: Area) -> Array:
    """(L+1, L+1) hours of the quickest way between two places, perhaps through others."""
    if area.travel_hours is not None:
        hours = np.array(area.travel_hours)
        for via in range(len(hours)):
            detour = hours[:, via, None] + hours[via]
            np.copyto(hours, detour, where=detour < hours - 1e-12)
        return hours
    points = positions(area)
    assert points is not None
    offset = points[:, None] - points
    if area.diameter_hours is not None:
        span = 2 * area.rings if area.rings else (area.rows or 0) + (area.columns or 0)
        return np.asarray(np.abs(offset).sum(axis=2) * (area.diameter_hours / span))
    if area.metric == "haversine":
        half = np.sin(np.radians(offset) / 2) ** 2
        cosine = np.cos(np.radians(points[:, 1]))
        chord = np.sqrt(half[..., 1] + np.outer(cosine, cosine) * half[..., 0])
        distance = 2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(chord, 1))
    else:
        distance = np.linalg.norm(offset, ord=1 if area.metric == "manhattan" else 2, axis=2)
    return np.asarray(distance / area.speed)
