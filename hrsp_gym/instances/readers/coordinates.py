"""A map from a table of places and their coordinates."""

import re
from numbers import Real
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.arrays import Array
from .cells import Cell, numbers
from .labels import labels_of
from .rows import AmbiguousMapError, Source
from .sheet import Columns, NoHeaderError, read_sheet

_BOTH = ("latitude, longitude", "longitude, latitude")
_COLUMNS = {
    "name": ("region", "region name", "location", "place"),
    "x": ("x km", "xcoord", "easting"),
    "y": ("y km", "ycoord", "northing"),
    "longitude": ("lon", "lng", "long"),
    "latitude": ("lat",),
    _BOTH[0]: ("lat lon", "lat lng", "lat long"),
    _BOTH[1]: ("lon lat", "lng lat", "long lat"),
}
_NEEDS = [("x", "y"), ("latitude", "longitude"), *((name,) for name in _BOTH)]
# Nobody has meant a map that is crossed in less.
_ABSURD_HOURS = 2 / 60
_PAIR = re.compile(
    r"(?:POINT)?[\s(\[]*([-+−]?\d+(?:\.\d+)?)(?:\s*[,;]\s*|\s+)([-+−]?\d+\.\d+|(?<=[\s;])[-+−]?\d+)[\s)\]]*",
    re.I,
)


def _split(columns: dict[str, list[Cell]]) -> None:
    """Turn one column that holds both coordinates into two."""
    for both in (name for name in _BOTH if name in columns):
        for name in both.split(", "):
            columns[name] = []
        for cell in columns[both]:
            if not (pair := _PAIR.fullmatch(cell.text)):
                raise cell.error("is not two numbers with decimal points")
            for name, text in zip(both.split(", "), pair.groups(), strict=True):
                columns[name].append(cell._replace(text=text, column=name))


def _look_like_degrees(points: Array) -> bool:
    """An agency spans a few degrees at most, and lies far from 0° 0° compared with that."""
    smaller, larger = np.sort(abs(points).max(axis=0))
    extent = np.ptp(points, axis=0).max()
    return bool(smaller <= 90 and 3 * extent < larger <= 180 and 0 < extent < 5)


def read_coordinates(
    source: Source,
    speed: float | None = None,
    metric: str | None = None,
    decimal: str | None = None,
    columns: Columns = None,
) -> dict[str, Any]:
    try:
        found, delimiter, others, headings = read_sheet(
            source, _COLUMNS, _NEEDS, columns, lambda known: max(map(len, known.values()))
        )
    except NoHeaderError as error:
        raise InputError(
            f'{error} Or name "latitude" and "longitude". If one column holds both, their order '
            f'is ambiguous: name it as "{_BOTH[0]}" or as "{_BOTH[1]}".'
        ) from None
    if not {"latitude", "longitude"} <= found.keys() and (any(name in found for name in _BOTH)):
        _split(found)
        decimal = "."
    planar = {"x", "y"} <= found.keys()
    on_earth = {"latitude", "longitude"} <= found.keys() and not (planar and "x" in (columns or ()))
    chosen = any("latitude" in name for name in columns or ())
    if on_earth and ((planar and not chosen) or metric not in (None, "haversine")):
        raise InputError(
            f"{source.path}: latitude and longitude go with neither x and y nor another metric; "
            "to choose between two pairs, name one with columns"
        )
    cells = found["longitude"] + found["latitude"] if on_earth else found["x"] + found["y"]
    values = numbers(cells, delimiter, decimal)
    for cell, value in zip(cells, values, strict=True):
        if on_earth and abs(value) > (limit := 90 if cell.column == "latitude" else 180):
            raise cell.error(f"must lie within ±{limit}")
    points = np.reshape(values, (2, -1)).T
    if not on_earth and metric is None and _look_like_degrees(points):
        message = (
            f"{source.path}: the numbers under {headings['x']} and {headings['y']} look like "
            'degrees. If they are, pass metric="haversine", which takes x as the longitude. If '
            'they are distances on a flat map, pass metric="euclidean"'
        )
        if isinstance(speed, Real) and np.ptp(points, axis=0).max() < _ABSURD_HOURS * speed:
            raise InputError(message)
        raise AmbiguousMapError(message, metric="euclidean")
    labels = labels_of(len(cells) // 2, found.get("name", []), others)
    other_pair = ("x", "y") if on_earth else ("latitude", "longitude", *_BOTH)
    return {
        "shape": "coordinates",
        "coordinates": points[labels.order].tolist(),
        **labels.fields(*(headings[name] for name in other_pair if name in headings)),
        "speed": speed,
        "metric": "haversine" if on_earth else metric,
    }
