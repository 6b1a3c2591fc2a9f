"""An area from a file, in any of the formats."""

import inspect
from collections.abc import Callable
from typing import Any

from ...errors import InputError, check_choice, check_options
from ...support.files import PathLike, read_bytes
from ...support.text import read_text
from ..area import Area
from .benchmarks import check_benchmark_layout, read_solomon, read_vrplib
from .coordinates import read_coordinates
from .documents import read_geojson, read_hhcrsp
from .matrix import read_matrix
from .rows import Source, is_records, parsed_json, unknown_layout
from .services import is_service_reply, read_service
from .unused import warn_unused

_Reader = Callable[..., dict[str, Any]]
SHAPES: dict[str, _Reader] = {
    "coordinates": read_coordinates,
    "matrix": read_matrix,
    "vrplib": read_vrplib,
    "solomon": read_solomon,
    "hhcrsp": read_hhcrsp,
}


def _reader(source: Source, shape: str) -> _Reader:
    """JSON that is a list of records is read as any other table."""
    if shape not in ("coordinates", "matrix") or read_bytes(source.path).startswith(b"PK\x03\x04"):
        return SHAPES[shape]
    body = parsed_json(source.path, read_text(source.path, source.encoding))
    if body is None:
        return SHAPES[shape]
    if shape == "coordinates" and isinstance(body, dict) and "features" in body:
        return read_geojson
    if is_service_reply(body):
        if shape == "matrix":
            return read_service
        raise InputError(f'{source.path}: this JSON has travel times; pass shape="matrix"')
    if is_records(body):
        return SHAPES[shape]
    raise unknown_layout(
        source.path,
        body,
        'GeoJSON, a list of records, a routing service\'s table with shape="matrix", or an '
        'instance of that benchmark with shape="hhcrsp"',
    )


def read_area(path: PathLike, /, shape: str = "coordinates", **options: Any) -> Area:
    """Read a map from a file. A warning names the columns, keys or sections that were not used.

    Args:
        path: A text or CSV file, an xlsx workbook, or JSON.
        shape: What it holds: "coordinates" (a table or GeoJSON), "matrix" (travel times as a
            square, a triangle, one pair a row, or a routing service's JSON), "vrplib", "solomon"
            or "hhcrsp".
        **options: `speed`, in distance units or km an hour, where the file has no times; `unit`
            ("hours", "minutes" or "seconds") where it has; `metric` for x and y; `columns`, from
            our names to the file's headings, as in `{"name": "Town"}`; `sheet`, of a workbook
            with several; `encoding`; `decimal`, "." or ","; and `traffic`, whether to take the
            times in traffic from a reply of Google's that has both kinds.

    Returns:
        The area, with the depot first.

    Raises:
        InputError: If the file is wrong or ambiguous. It names the cause, and what to pass.
    """
    check_choice("shape of a map file", shape, SHAPES)
    source = Source(path, options.pop("encoding", None), options.pop("sheet", None))
    reader = _reader(source, shape)
    known = [*list(inspect.signature(reader).parameters)[1:], "encoding", "sheet"]
    check_options(options, known, f"option for {shape}")
    check_benchmark_layout(source, shape)
    fields = reader(source, **options)
    unused = fields.pop("unused")
    try:
        area = Area(**fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    warn_unused(path, unused)
    return area
