"""An area from a file, in any of the formats."""

import inspect
from collections.abc import Callable
from typing import Any

from ...errors import InputError, check_choice, check_options
from ...support.files import PathLike, read_bytes
from ...support.text import read_text
from ..area import Area
from .benchmarks import read_solomon, read_vrplib
from .coordinates import read_coordinates
from .documents import read_geojson, read_hhcrsp, read_service
from .matrix import read_matrix
from .rows import Source

_Reader = Callable[..., dict[str, Any]]
SHAPES: dict[str, _Reader] = {
    "coordinates": read_coordinates,
    "matrix": read_matrix,
    "vrplib": read_vrplib,
    "solomon": read_solomon,
    "hhcrsp": read_hhcrsp,
}
_AS_JSON: dict[str, _Reader] = {"coordinates": read_geojson, "matrix": read_service}


def is_json(source: Source) -> bool:
    if read_bytes(source.path).startswith(b"PK\x03\x04"):
        return False
    start = "".join(read_text(source.path, source.encoding)[:200].split())
    return start.startswith(('{"', "[["))


def read_area(path: PathLike, /, shape: str = "coordinates", **options: Any) -> Area:
    """Read a map from a file.

    Args:
        path: A text or CSV file, an xlsx workbook, or JSON.
        shape: What it holds: "coordinates" (a table or GeoJSON), "matrix" (travel times as a
            square, a triangle, one pair a row, or a routing service's JSON), "vrplib", "solomon"
            or "hhcrsp".
        **options: `speed`, in distance units or km an hour, where the file has no times; `unit`
            ("hours", "minutes" or "seconds") where it has; `metric` for x and y; `columns`, from
            our names to the file's headings, as in `{"name": "Town"}`; `sheet`, of a workbook
            with several; `encoding`; and `decimal`, "." or ",".

    Returns:
        The area, with the depot first.

    Raises:
        InputError: If the file is wrong or ambiguous. It names the cause, and what to pass.
    """
    check_choice("shape of a map file", shape, SHAPES)
    source = Source(path, options.pop("encoding", None), options.pop("sheet", None))
    reader = _AS_JSON[shape] if shape in _AS_JSON and is_json(source) else SHAPES[shape]
    known = [*list(inspect.signature(reader).parameters)[1:], "encoding", "sheet"]
    check_options(options, known, f"option for {shape}")
    fields = reader(source, **options)
    try:
        return Area(**fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
