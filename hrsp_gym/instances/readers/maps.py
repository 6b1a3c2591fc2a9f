"""An area from a file: coordinates, a travel-time matrix, or a routing benchmark."""

import inspect
import itertools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InputError, check_choice, check_options
from ...support.files import PathLike
from ...support.limits import MAX_REGIONS
from ..area import Area
from .benchmarks import read_solomon, read_vrplib
from .labels import labels_of
from .sheet import Cell, Row, key, numbers, read_sheet, readings

_COLUMNS = {
    "name": ("region", "region name", "location", "place"),
    "x": ("x km", "xcoord", "easting"),
    "y": ("y km", "ycoord", "northing"),
    "longitude": ("lon", "lng", "long"),
    "latitude": ("lat",),
}
_PER_HOUR = {"hours": 1, "minutes": 60, "seconds": 3600}


def _check_size(path: PathLike, places: int) -> None:
    if places > MAX_REGIONS + 1:
        raise InputError(f"{path}: more than {MAX_REGIONS:,} regions, which is the limit")


def _coordinates(
    path: PathLike,
    speed: float | None = None,
    metric: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> dict[str, Any]:
    columns, delimiter, others = read_sheet(
        path, _COLUMNS, [("x", "y"), ("latitude", "longitude")], encoding
    )
    on_earth = {"latitude", "longitude"} <= columns.keys()
    if on_earth and ({"x", "y"} <= columns.keys() or metric not in (None, "haversine")):
        raise InputError(
            f"{path}: latitude and longitude go with neither x and y nor another metric"
        )
    cells = columns["longitude"] + columns["latitude"] if on_earth else columns["x"] + columns["y"]
    _check_size(path, len(cells) // 2)
    values = numbers(cells, delimiter, decimal)
    for cell, value in zip(cells, values, strict=True):
        if on_earth and abs(value) > (limit := 90 if cell.column == "latitude" else 180):
            raise cell.error(f"must lie within ±{limit}")
    labels = labels_of(len(cells) // 2, columns.get("name", []), others)
    points = np.reshape(values, (2, -1)).T[labels.order].tolist()
    return {
        "shape": "coordinates",
        "coordinates": points,
        **labels.fields(),
        "speed": speed,
        "metric": "haversine" if on_earth else metric,
    }


def _is_numeric(text: str) -> bool:
    return bool(re.fullmatch(r"[-+−\d.,eE]*\d[.,]?|nan|inf", text, re.IGNORECASE))


def _square(path: PathLike, encoding: str | None) -> tuple[str, list[Row]]:
    """The delimiter under which the last row has most numbers, and the rows without titles."""
    options = []
    for delimiter, found in readings(path, encoding):
        rows = [
            row
            for row in itertools.islice(found, MAX_REGIONS + 60)
            if not row[1][0].startswith("#")
        ]
        if rows and (width := len(rows[-1][1])) > 1:
            numeric = sum(map(_is_numeric, rows[-1][1]))
            # Commas inside numbers also split a row, so any other delimiter that works wins.
            options.append(((numeric >= width - 1, delimiter != ",", numeric), delimiter, rows))
    if not options:
        raise InputError(f"{path}: no matrix found; it needs a row and a column for each place")
    _, delimiter, rows = max(options)
    _check_size(path, len(rows[-1][1]) - 1)
    width = max(len(cells) for _, cells in rows[-2:])
    return delimiter, list(itertools.dropwhile(lambda row: len(row[1]) < max(width - 1, 2), rows))


def _matrix(
    path: PathLike, unit: str = "hours", encoding: str | None = None, decimal: str | None = None
) -> dict[str, Any]:
    check_choice("unit", unit, _PER_HOUR)
    delimiter, rows = _square(path, encoding)
    header: list[str] = []
    # A matrix starts with the depot's 0, so a first row that is not like that holds names.
    first = rows[0][1]
    if (
        not all(map(_is_numeric, first[1:]))
        or not first[0]
        or len(rows) == len(first) + 1
        or (not _is_numeric(first[0]) and not re.fullmatch(r"[0.,]+", first[1]))
    ):
        header, rows = first, rows[1:]
    count = len(rows)
    labelled = (
        bool(rows)
        and len(rows[0][1]) == count + 1
        and (bool(header) or not _is_numeric(rows[0][1][0]))
    )
    for line, cells in rows:
        if len(cells) != count + labelled:
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells, in a matrix of {count} rows; "
                "it must be square"
            )
    if len(header) not in (0, count, count + labelled):
        raise InputError(f"{path}: the header has {len(header)} names, and the matrix {count} rows")
    titles = [Cell(text, path, rows[0][0] - 1, "header") for text in header[-count:]]
    names = [Cell(cells[0], path, line, "name") for line, cells in rows] if labelled else titles
    columns = list(range(count))
    if labelled and titles:
        known = {key(title.text): i for i, title in enumerate(titles)}
        for cell in names:
            if key(cell.text) not in known:
                raise cell.error("is not in the header")
        columns = [known[key(cell.text)] for cell in names]
    entries = [
        Cell(cells[labelled + j], path, line, f"column {labelled + j + 1}")
        for line, cells in rows
        for j in columns
    ]
    hours = (
        np.reshape(numbers(entries, delimiter, decimal, least=0), (count, count)) / _PER_HOUR[unit]
    )
    for i in np.flatnonzero(hours.diagonal()):
        raise entries[i * (count + 1)].error("is the time from a place to itself, and must be 0")
    labels = labels_of(count, names)
    return {
        "shape": "matrix",
        "travel_hours": hours[np.ix_(labels.order, labels.order)].tolist(),
        **labels.fields(),
    }


_READERS: dict[str, Callable[..., dict[str, Any]]] = {
    "coordinates": _coordinates,
    "matrix": _matrix,
    "vrplib": read_vrplib,
    "solomon": read_solomon,
}


def read_area(path: PathLike, /, shape: str = "coordinates", **options: Any) -> Area:
    """Read a map from a file.

    Args:
        path: The file.
        shape: Its format: "coordinates", "matrix", "vrplib" or "solomon".
        **options: `speed`, in distance units an hour, for all but a matrix; `unit` ("hours",
            "minutes" or "seconds") for a matrix; `metric` for x and y; `encoding`; and
            `decimal`, "." or ",".

    Returns:
        The area, with the depot first.

    Raises:
        InputError: If the file is wrong or ambiguous. It names the line and the cause.
    """
    check_choice("shape of a map file", shape, _READERS)
    check_options(
        options, list(inspect.signature(_READERS[shape]).parameters)[1:], f"option for {shape}"
    )
    fields = _READERS[shape](path, **options)
    try:
        return Area(**fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
