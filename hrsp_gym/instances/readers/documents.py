"""Maps from JSON: GeoJSON, the answers of routing services, and the hhcrsp benchmark's format."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...errors import InputError, check_options
from ...support.arrays import Array
from ...support.text import read_text
from .cells import Cell, key
from .labels import Labels, arranged, check_size, labels_of
from .matrix import matrix_fields
from .rows import Source
from .sheet import Columns


@contextmanager
def _document(source: Source, kind: str) -> Iterator[Any]:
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


def _centre(geometry: Mapping[str, Any]) -> Array:
    """Of a point, or of the area of one or more polygons, less their holes."""
    kind, points = geometry["type"], geometry.get("coordinates", ())
    if kind == "Point" or (kind == "MultiPoint" and len(points) == 1):
        return np.array(points, float).ravel()[:2]
    if kind not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"a place must be a Point or a polygon, not a {kind}")
    polygons = [points] if kind == "Polygon" else points
    origin, moment, total = np.array(polygons[0][0][0][:2], float), np.zeros(2), 0.0
    for rings in polygons:
        for n, ring in enumerate(rings):
            a = np.array([point[:2] for point in ring], float) - origin
            b = np.roll(a, -1, axis=0)
            cross = a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
            cross *= np.sign(cross.sum()) * (-1 if n else 1)
            moment, total = moment + cross @ (a + b) / 3, total + cross.sum()
    if not total > 0:
        raise ValueError("a polygon has no area")
    return np.asarray(origin + moment / total)


def read_geojson(
    source: Source, speed: float | None = None, metric: str | None = None, columns: Columns = None
) -> dict[str, Any]:
    check_options(columns or (), ["name"], "name in columns")
    with _document(source, "GeoJSON") as body:
        features = body["features"]
        check_size(source.path, len(features))
        points = np.array(
            [_centre(feature["geometry"] or {"type": "null"}) for feature in features]
        )
        system = str((body.get("crs") or {}).get("properties", {}).get("name", "CRS84"))
        if metric in (None, "haversine") and not system.endswith(("CRS84", "4326", "4269", "4258")):
            raise ValueError(
                f'its coordinates are in {system}; for a flat system pass metric="euclidean"'
            )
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


def _square(source: Source, rows: Sequence[Sequence[Any]], names: Sequence[str]) -> Array:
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


def _service_times(body: Any) -> tuple[Any, str | None]:
    """The times, and their unit if the service's format fixes it."""
    if isinstance(body, list):
        return body, None
    if "durations" in body or "times" in body:
        # OSRM, openrouteservice and Mapbox; GraphHopper.
        return body.get("durations") or body["times"], "seconds"
    if "sources_to_targets" in body:
        rows = body["sources_to_targets"]
        return rows["durations"] if isinstance(rows, dict) else [
            [pair.get("time") for pair in row] for row in rows
        ], "seconds"
    if "rows" in body:
        return [
            [pair.get("duration", {}).get("value") for pair in row["elements"]]
            for row in body["rows"]
        ], "seconds"
    hint = '; for the hhcrsp format pass shape="hhcrsp"' if "patients" in body else ""
    raise ValueError(
        f"it has the keys {list(body)}, and no durations, times, rows or sources_to_targets{hint}"
    )


def _drawn(points: Sequence[Any], labels: Labels) -> dict[str, Any]:
    """Coordinates, if every place has them."""
    known = len(points) == len(labels.order) and all(
        isinstance(p, list) and len(p) == 2 for p in points
    )
    return {"coordinates": [points[i] for i in labels.order]} if known else {}


def read_service(source: Source, unit: str | None = None) -> dict[str, Any]:
    with _document(source, "a routing service's table") as body:
        rows, fixed = _service_times(body)
        if unit and fixed and unit != fixed:
            raise ValueError(f"its times are in {fixed}, and unit is {unit}")
        ends: list[Any] = [
            body.get(side, []) if isinstance(body, dict) else []
            for side in ("sources", "destinations")
        ]
        points = [
            [place.get("location") for place in side if isinstance(place, dict)] for side in ends
        ]
        if all(points) and points[0] != points[1]:
            raise ValueError("its sources and destinations differ")
        labels = arranged(len(rows), 0, ())
        return matrix_fields(_square(source, rows, ()), unit or fixed or "hours", labels) | _drawn(
            points[0], labels
        )


def read_hhcrsp(source: Source) -> dict[str, Any]:
    """Minutes between the office and the patients. Time windows and caregivers are not used."""
    with _document(source, "an hhcrsp instance") as body:
        offices = (
            body["central_offices"] if "departing_points" not in body else body["departing_points"]
        )
        if len(offices) != 1:
            raise ValueError(f"it has {len(offices)} offices, and a map has one depot")
        places, rows = [*offices, *body["patients"]], body["distances"]
        names = [str(place["id"]) for place in places]
        at = [place.get("distance_matrix_index", n) for n, place in enumerate(places)]
        if len(rows) != len(places) and not all(
            "distance_matrix_index" in place for place in places
        ):
            raise ValueError(f"it has {len(places)} places, and {len(rows)} rows of distances")
        labels = arranged(len(places), 0, names)
        times = _square(source, [[rows[i][j] for j in at] for i in at], names)
        return matrix_fields(times, "minutes", labels) | _drawn(
            [place.get("location") for place in places], labels
        )
