"""Maps from TSPLIB/VRPLIB and Solomon files. Demands, capacities and time windows are not used."""

import re
import warnings
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, check_choice
from ..files import PathLike
from ..limits import MAX_REGIONS
from .text import read_text

_METRICS = {
    "EUC_2D": "euclidean",
    "CEIL_2D": "euclidean",
    "FLOOR_2D": "euclidean",
    "EXACT_2D": "euclidean",
    "MAN_2D": "manhattan",
    "GEO": "haversine",
}
_TRIANGLES = {
    "UPPER_ROW": (np.triu_indices, 1),
    "LOWER_ROW": (np.tril_indices, -1),
    "UPPER_DIAG_ROW": (np.triu_indices, 0),
    "LOWER_DIAG_ROW": (np.tril_indices, 0),
}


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


def _from_vrplib(text: str, speed: float) -> dict[str, Any]:
    from vrplib.parse import parse_vrplib

    # vrplib reads only two layouts of edge weights, so that section is taken out for `_explicit`.
    weights = re.search(
        r"^\s*EDGE_WEIGHT_SECTION\s*:?([^A-DF-Z]*?)(?=^\s*[A-Z]|\Z)", text, re.MULTILINE
    )
    data = parse_vrplib(
        text.replace(weights[0], "") if weights else text, compute_edge_weights=False
    )
    count, kind, depots = data["dimension"], data["edge_weight_type"], data.get("depot", [0])
    if not 2 <= count <= MAX_REGIONS + 1 or len(depots) != 1 or not 0 <= depots[0] < count:
        raise ValueError(f"it needs one depot and 1 to {MAX_REGIONS:,} regions")
    check_choice("EDGE_WEIGHT_TYPE", kind, ["EXPLICIT", *_METRICS])
    order = [depots[0], *(i for i in range(count) if i != depots[0])]
    names = [str(i + 1) for i in order]
    if kind == "EXPLICIT":
        matrix = _explicit(
            data["edge_weight_format"],
            np.array(weights[1].split() if weights else [], float),
            count,
        )
        return {
            "shape": "matrix",
            "travel_hours": (matrix[np.ix_(order, order)] / speed).tolist(),
            "names": names,
        }
    points = np.array(data["node_coord"], float)
    if points.shape != (count, 2):
        raise ValueError(f"DIMENSION is {count}, and NODE_COORD_SECTION has shape {points.shape}")
    if kind == "GEO":
        # Latitude and longitude, each as degrees.minutes.
        points = (np.trunc(points) + (points - np.trunc(points)) * 100 / 60)[:, ::-1]
    return {
        "shape": "coordinates",
        "coordinates": points[order].tolist(),
        "speed": speed,
        "metric": _METRICS[kind],
        "names": names,
    }


def read_vrplib(path: PathLike, speed: Any = None, encoding: str | None = None) -> dict[str, Any]:
    _check_speed(path, speed)
    text = read_text(path, encoding)
    try:
        return _from_vrplib(text, speed)
    except KeyError as error:
        raise InputError(f"{path}: a VRPLIB file needs {error.args[0].upper()}") from None
    except (RuntimeError, ValueError, TypeError, IndexError) as error:
        raise InputError(f"{path}: cannot be used as a VRPLIB map: {error}") from None


def read_solomon(path: PathLike, speed: Any = None, encoding: str | None = None) -> dict[str, Any]:
    from vrplib.parse import parse_solomon

    _check_speed(path, speed)
    text = read_text(path, encoding)
    try:
        with warnings.catch_warnings(action="ignore"):
            count = len(parse_solomon(text, compute_edge_weights=False)["node_coord"])
        # vrplib turns decimals and damaged numbers into whole ones, so they are read again.
        rows = [line.split() for line in text.splitlines() if line.strip()[:1] not in ("", "#")]
        points = np.array([row[1:3] for row in rows[-count:]], float)
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{path}: cannot be used as a Solomon map: {error}") from None
    return {"shape": "coordinates", "coordinates": points.tolist(), "speed": speed}
