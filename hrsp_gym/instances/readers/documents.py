"""Maps from JSON: GeoJSON, and the hhcrsp benchmark's format."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...errors import InputError, check_options
from ...support.arrays import Array
from ...support.files import PathLike
from ...support.text import read_text
from .cells import Cell, key
from .labels import Labels, arranged, check_size, labels_of
from .matrix import matrix_fields
from .rows import Source
from .sheet import Columns

# The usual geographic systems. For any other the user says what it is.
_EPSG_IN_DEGREES = {
    *range(4120, 4327),
    *range(4600, 4647),
    *range(4657, 4766),
    *(4490, 4937, 4979, 6318, 6319, 6668, 6706, 7843, 7844),
}
# What is read from an hhcrsp instance, and what only describes it.
_HHCRSP_KEYS = (
    *("central_offices", "departing_points", "patients", "distances"),
    *("id", "location", "distance_matrix_index", "name", "area", "metadata"),
)


@contextmanager
def json_document(source: Source, kind: str) -> Iterator[Any]:
    """What goes wrong while the block reads the document is an error in the file."""
    text = read_text(source.path, source.encoding)
    try:
        yield json.loads(text)
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"{source.path}: {kind} needs the key {error}") from None
    except (ValueError, TypeError, IndexError, AttributeError, RecursionError) as error:
        raise InputError(f"{source.path}: cannot be read as {kind} ({error})") from None


def _turned(points: Array, in_degrees: bool) -> Array:
    """With longitudes from -180 to 180, so that a shape may cross the antimeridian."""
    if in_degrees:
        points[..., 0] -= 360 * np.round(points[..., 0] / 360)
    return points


def _centre(geometry: Mapping[str, Any], in_degrees: bool) -> Array:
    """Of a point, or of the area of one or more polygons, less their holes."""
    kind = geometry["type"]
    points = geometry.get("coordinates", ())
    if kind == "Point" or (kind == "MultiPoint" and len(points) == 1):
        return np.array(points, float).ravel()[:2]
    if kind not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"a place must be a Point or a polygon, not a {kind}")
    polygons = [points] if kind == "Polygon" else points
    origin = np.array(polygons[0][0][0][:2], float)
    moment = np.zeros(2)
    total = 0.0
    for rings in polygons:
        for n, ring in enumerate(rings):
            a = _turned(np.array([point[:2] for point in ring], float) - origin, in_degrees)
            b = np.roll(a, -1, axis=0)
            cross = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
            cross *= np.sign(cross.sum()) * (-1 if n else 1)
            moment = moment + cross @ (a + b) / 3
            total = total + cross.sum()
    if not total > 0:
        raise ValueError("a polygon has no area")
    centre = np.asarray(origin + moment / total)
    return _turned(centre, in_degrees and abs(origin[0]) <= 180)


def _system(body: Mapping[str, Any]) -> str | None:
    properties = (body.get("crs") or {}).get("properties") or {}
    if "code" in properties:
        return f"EPSG:{properties['code']}"
    return str(properties["name"]) if "name" in properties else None


def _is_in_degrees(system: str) -> bool:
    if re.search(r"CRS:?(84h?|83|27)$", system, re.I):
        return True
    code = re.search(r"\d+$", system)
    return code is not None and int(code[0]) in _EPSG_IN_DEGREES


def _check_metric(path: PathLike, system: str | None, metric: str | None, points: Array) -> None:
    could_be_degrees = (np.abs(points) <= (180, 90)).all()
    if metric is None and system and not _is_in_degrees(system):
        degrees = 'for degrees pass metric="haversine", and ' if could_be_degrees else ""
        raise InputError(
            f"{path}: its coordinates are in {system}; {degrees}for a flat system pass "
            'metric="euclidean", with the speed in its units an hour'
        )
    if metric not in (None, "haversine") and could_be_degrees and system and _is_in_degrees(system):
        raise InputError(f"{path}: {system} is in degrees, which are not flat; omit metric")


def read_geojson(
    source: Source, speed: float | None = None, metric: str | None = None, columns: Columns = None
) -> dict[str, Any]:
    check_options(columns or (), ["name"], "name in columns")
    with json_document(source, "GeoJSON") as body:
        features = body["features"]
        check_size(source.path, len(features))
        in_degrees = metric in (None, "haversine")
        points = np.array(
            [_centre(f["geometry"] or {"type": "null"}, in_degrees) for f in features]
        )
        _check_metric(source.path, _system(body), metric, points)
        records = [
            {**({"id": f["id"]} if "id" in f else {}), **(f.get("properties") or {})}
            for f in features
        ]
        table = {
            title: [
                Cell(
                    str(r.get(title) if r.get(title) is not None else "").strip(),
                    source.path,
                    n,
                    title,
                )
                for n, r in enumerate(records, 1)
            ]
            for title in dict.fromkeys(title for record in records for title in record)
        }
        wanted = (columns or {}).get("name", "name")
        named = next((title for title in table if key(title) == key(wanted)), None)
        if columns and named is None:
            raise ValueError(f"no property is called {wanted!r}; there are {list(table)}")
        names = table.pop(named) if named else []
        labels = labels_of(len(points), names, list(table.values()))
    return {
        "shape": "coordinates",
        "coordinates": points[labels.order].tolist(),
        **labels.fields(),
        "speed": speed,
        "metric": metric or "haversine",
    }


def square_times(source: Source, rows: Sequence[Sequence[Any]], names: Sequence[str]) -> Array:
    check_size(source.path, len(rows))
    for i, row in enumerate(rows):
        if len(row) != len(rows):
            raise ValueError(f"row {i + 1} has {len(row)} times, and there are {len(rows)} rows")
        for j, time in enumerate(row):
            if i != j and (type(time) not in (int, float) or not 0 <= time < np.inf):
                a, b = (names[n] if names else f"place {n + 1}" for n in (i, j))
                cause = "there is no route" if time is None else f"{time!r:.30} is no time"
                raise InputError(f"{source.path}: {cause} from {a} to {b}")
    times = np.array(rows, float)
    if np.nan_to_num(times.diagonal()).any():
        raise ValueError(
            "the time from a place to itself must be 0; origins and destinations must be the same"
        )
    return np.asarray(np.nan_to_num(times))


def drawn_points(points: Sequence[Any], labels: Labels) -> dict[str, Any]:
    """Coordinates, if every place has them."""
    known = len(points) == len(labels.order) and all(
        isinstance(p, list) and len(p) == 2 for p in points
    )
    return {"coordinates": [points[i] for i in labels.order]} if known else {}


def read_hhcrsp(source: Source) -> dict[str, Any]:
    """Read the minutes between the office and the patients."""
    with json_document(source, "an hhcrsp instance") as body:
        offices = (
            body["central_offices"] if "departing_points" not in body else body["departing_points"]
        )
        if len(offices) != 1:
            raise ValueError(f"it has {len(offices)} offices, and a map has one depot")
        places = [*offices, *body["patients"]]
        rows = body["distances"]
        names = [str(place["id"]) for place in places]
        at = [place.get("distance_matrix_index", n) for n, place in enumerate(places)]
        if len(rows) != len(places) and not all(
            "distance_matrix_index" in place for place in places
        ):
            raise ValueError(f"it has {len(places)} places, and {len(rows)} rows of distances")
        labels = arranged(len(places), 0, names)
        times = square_times(source, [[rows[i][j] for j in at] for i in at], names)
        keys = (name for record in (*places, body) for name in record)
        unused = [name for name in keys if name not in _HHCRSP_KEYS]
        return matrix_fields(times, "minutes", labels, *unused) | drawn_points(
            [place.get("location") for place in places], labels
        )
