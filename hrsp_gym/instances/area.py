"""The map: where the regions are and how long travel takes."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..support.arrays import Array
from ..support.limits import MAX_REGIONS
from ..support.validation import Count, NonNegative, Number, Positive, check_fields_for, validated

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
    """The map: a generated grid, or places of your own with the depot first.

    A region is a place where patients live. Each shape takes its own fields, and no others.

    Args:
        shape: "circular", "rectangular", "coordinates" or "matrix".
        rings: For "circular": the regions are the unit squares within so many steps of the
            depot.
        rows: The number of rows of a "rectangular" grid. The depot is the vertex nearest the
            middle.
        columns: The number of its columns.
        diameter_hours: The time that it takes to cross a grid, which is `2 * rings` steps or `rows
            + columns` steps.
        metric: For "coordinates": "euclidean" (the default), "manhattan" or "haversine".
        speed: For "coordinates": coordinate units an hour, or km/h with "haversine".
        names: The names of your own places, with the depot first. Rate files and logs may refer to
            them.
        ids: (L+1,) the numbers that a map file gave its places beside their names.
        coordinates: (L+1, 2), which are (longitude, latitude) with "haversine". With "matrix"
            they are only drawn.
        travel_hours: For "matrix": (L+1, L+1) from row to column. Where a way through other
            places is quicker, the instance uses that.

    Raises:
        InputError: If a field is missing, unknown or out of range.

    Examples:
        >>> Area(shape="circular", rings=3, diameter_hours=0.5).regions
        24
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
        """L, the number of places other than the depot."""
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
        # NumPy's own versions of these differ between processors.
        sin, cos, arcsin = map(np.vectorize, (math.sin, math.cos, math.asin))
        half = sin(np.radians(offset) / 2) ** 2
        cosine = cos(np.radians(points[:, 1]))
        chord = np.sqrt(half[..., 1] + np.outer(cosine, cosine) * half[..., 0])
        distance = 2 * _EARTH_RADIUS_KM * arcsin(np.minimum(chord, 1))
    else:
        distance = np.linalg.norm(offset, ord=1 if area.metric == "manhattan" else 2, axis=2)
    return np.asarray(distance / area.speed)


def layout(travel: Array) -> Array:
    """(L+1, 2) points in hours, whose distances are near the travel times, by classical scaling."""
    squares = ((travel + travel.T) / 2) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    return np.asarray(vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0)))
