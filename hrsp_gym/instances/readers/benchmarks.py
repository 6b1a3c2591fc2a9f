"""Maps from TSPLIB/VRPLIB and Solomon files. Demands, capacities and time windows are not used."""

import re
import warnings
from typing import Any

import numpy as np

from ...errors import InputError, check_choice
from ...support.arrays import Array
from ...support.files import PathLike
from ...support.limits import MAX_REGIONS
from ...support.text import read_text
from .labels import arranged
from .rows import Source

_METRICS = {
    "EUC_2D": "euclidean",
    "CEIL_2D": "euclidean",
    "FLOOR_2D": "euclidean",
    "EXACT_2D": "euclidean",
    "ATT": "euclidean",
    "MAN_2D": "manhattan",
    "GEO": "haversine",
}
_TRIANGLES = {
    "UPPER_ROW": (np.triu_indices, 1),
    "LOWER_ROW": (np.tril_indices, -1),
    "UPPER_DIAG_ROW": (np.triu_indices, 0),
    "LOWER_DIAG_ROW": (np.tril_indices, 0),
    # A symmetric matrix's columns are its rows.
    "UPPER_COL": (np.tril_indices, -1),
    "LOWER_COL": (np.triu_indices, 1),
    "UPPER_DIAG_COL": (np.tril_indices, 0),
    "LOWER_DIAG_COL": (np.triu_indices, 0),
}
# How the entries of a VRPLIB header begin that only describe the file or its layout.
_DESCRIPTIONS = ("name", "comment", "type", "dimension", "edge_weight", "node_coord", "display")


def _check_speed(path: PathLike, speed: Any) -> None:
    if isinstance(speed, bool) or not isinstance(speed, int | float) or not 0 < speed < np.inf:
        raise InputError(
            f"{path}: speed must be given, as a positive number of distance units an hour"
        )


def _explicit(layout: str, values: Array, count: int) -> Array:
    check_choice("EDGE_WEIGHT_FORMAT", layout, ["FULL_MATRIX", *_TRIANGLES])
    matrix = np.zeros((count, count))
    if layout == "FULL_MATRIX":
        matrix = values.reshape(count, count)
    else:
        cells, offset = _TRIANGLES[layout]
        if len(values) != len(cells(count, offset)[0]):
            raise ValueError(f"{len(values)} edge weights do not fill a {layout} of {count}")
        matrix[cells(count, offset)] = values
        matrix = matrix + matrix.T
    # Asymmetric files put a large number on the diagonal.
    np.fill_diagonal(matrix, 0)
    return matrix


def _section(text: str, name: str) -> list[list[str]]:
    """The rows of a section, which ends at the next keyword. vrplib would drop their ids."""
    found = re.search(rf"^\s*{name}_SECTION\s*:?(.*?)(?=^\s*[A-Z]|\Z)", text, re.M | re.S)
    rows = [line.split() for line in found[1].splitlines()] if found else []
    return [row for row in rows if row and not row[0].startswith("#")]


def _node_ids(text: str, count: int, explicit: bool) -> list[str]:
    """In the order of the coordinates, or of the rows of an explicit matrix."""
    sections = (_section(text, name) for name in ("NODE_COORD", "DISPLAY_DATA", "DEMAND"))
    ids = [int(row[0]) for row in next(filter(None, sections), [])]
    if not ids:
        first = 0 if ["0"] in _section(text, "DEPOT") else 1
        ids = list(range(first, first + count))
    if len(set(ids)) != count or len(ids) != count:
        raise ValueError(
            f"DIMENSION is {count}, and it lists {len(set(ids))} distinct nodes in {len(ids)} rows"
        )
    return [str(i) for i in (sorted(ids) if explicit else ids)]


def _from_vrplib(text: str, speed: float) -> dict[str, Any]:
    from vrplib.parse import parse_vrplib

    data = parse_vrplib(
        re.split(r"^\s*\w+_SECTION", text, flags=re.M)[0], compute_edge_weights=False
    )
    count = data["dimension"]
    kind = data["edge_weight_type"]
    depots = [str(int(n)) for row in _section(text, "DEPOT") for n in row if n != "-1"]
    if not 2 <= count <= MAX_REGIONS + 1 or len(depots) > 1:
        raise ValueError(f"it needs one depot and 1 to {MAX_REGIONS:,} regions")
    check_choice("EDGE_WEIGHT_TYPE", kind, ["EXPLICIT", *_METRICS])
    ids = _node_ids(text, count, kind == "EXPLICIT")
    nodes = _section(text, "NODE_COORD")
    if depots and depots[0] not in ids:
        raise ValueError(f"its depot {depots[0]} is none of its nodes, {ids[0]} to {ids[-1]}")
    depot = ids.index(depots[0]) if depots else 0
    names = [" ".join(row[3:]) for row in nodes if kind != "EXPLICIT" and len(row) > 3]
    if any(re.fullmatch(r"[-+\d.eE]+", name) for name in names):
        raise ValueError("its nodes have more than two coordinates")
    labels = arranged(count, depot, *((names, ids) if len(set(names)) == count else (ids,)))
    order = labels.order
    read = ("DEPOT_SECTION", "EDGE_WEIGHT_SECTION" if kind == "EXPLICIT" else "NODE_COORD_SECTION")
    unused = [name.upper() for name in data if not name.startswith(_DESCRIPTIONS)]
    unused += [name for name in re.findall(r"^\s*(\w+_SECTION)", text, re.M) if name not in read]
    if kind == "EXPLICIT":
        weights = np.array([n for row in _section(text, "EDGE_WEIGHT") for n in row], float)
        matrix = _explicit(data["edge_weight_format"], weights, count)
        return {
            "shape": "matrix",
            "travel_hours": (matrix[np.ix_(order, order)] / speed).tolist(),
            **labels.fields(*unused),
        }
    points = np.array([row[1:3] for row in nodes], float)
    if points.shape != (count, 2):
        raise ValueError(f"DIMENSION is {count}, and NODE_COORD_SECTION has shape {points.shape}")
    if kind == "ATT":
        # Its distances are the plane's, divided by this.
        points = points / np.sqrt(10)
    if kind == "GEO":
        # Latitude and longitude, each as degrees.minutes.
        points = (np.trunc(points) + (points - np.trunc(points)) * 100 / 60)[:, ::-1]
    return {
        "shape": "coordinates",
        "coordinates": points[order].tolist(),
        "speed": speed,
        "metric": _METRICS[kind],
        **labels.fields(*unused),
    }


def read_vrplib(source: Source, speed: Any = None) -> dict[str, Any]:
    _check_speed(path := source.path, speed)
    text = read_text(path, source.encoding)
    try:
        return _from_vrplib(text, speed)
    except KeyError as error:
        raise InputError(f"{path}: a VRPLIB file needs {error.args[0].upper()}") from None
    except (RuntimeError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path}: cannot be used as a VRPLIB map: {error}") from None


def read_solomon(source: Source, speed: Any = None) -> dict[str, Any]:
    from vrplib.parse import parse_solomon

    _check_speed(path := source.path, speed)
    text = read_text(path, source.encoding)
    try:
        with warnings.catch_warnings(action="ignore"):
            count = len(parse_solomon(text, compute_edge_weights=False)["node_coord"])
        # vrplib turns decimals and damaged numbers into whole ones, so they are read again.
        rows = [line.split() for line in text.splitlines() if line.strip()[:1] not in ("", "#")]
        points = np.array([row[1:3] for row in rows[-count:]], float)
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{path}: cannot be used as a Solomon map: {error}") from None
    labels = arranged(count, 0, (), [row[0] for row in rows[-count:]])
    return {
        "shape": "coordinates",
        "coordinates": points.tolist(),
        "speed": speed,
        **labels.fields("VEHICLE", "DEMAND", "READY TIME", "DUE DATE", "SERVICE TIME"),
    }


def check_benchmark_layout(source: Source, shape: str) -> None:
    """Refuse the files of benchmarks with time windows that another reader would misread."""
    try:
        text = read_text(source.path, source.encoding)
    except InputError:
        return
    lines = [line for line in text.splitlines() if line.strip()[:1] not in ("", "#")]
    count = int(lines[0]) if lines and re.fullmatch(r"\s*\d{1,4}\s*", lines[0]) else 0
    if count > 1 and [len(line.split()) for line in lines[1:]] == [count] * count + [2] * count:
        raise InputError(
            f"{source.path}: this is a TSPTW file, with a count, a matrix and a time window for "
            f"each place. Windows belong to the agency here, not to places. Keep only the {count} "
            'rows of the matrix, and pass shape="matrix" with its unit.'
        )
    # Its headings hold spaces, so they do not line up with the columns.
    has_customers = re.search(r"CUST NO\. +XCOORD", text)
    if has_customers and "VEHICLE" not in text:
        raise InputError(
            f"{source.path}: this is a TSPTW file, which lacks the VEHICLE block of a Solomon "
            "file. Windows belong to the agency here, not to places. Save its coordinates as a "
            'table with the columns x and y, and pass shape="coordinates".'
        )
    if has_customers and shape != "solomon":
        raise InputError(f'{source.path}: this is a Solomon file; pass shape="solomon"')
