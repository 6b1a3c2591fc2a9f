"""A table's rows of text, from a CSV file as people save it, a workbook or JSON records."""

import csv
import datetime
import io
import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...errors import InputError
from ...support.files import PathLike, read_bytes
from ...support.text import read_text

# The last is any run of spaces, as numpy and R write.
_DELIMITERS = ",;\t| "
# Stands for the delimiter of a workbook, or of JSON.
_TYPED = "typed"
Row = tuple[int, list[str]]


class AmbiguousMapError(InputError):
    """A map can be read in two ways. `first_reading` has the options that choose the way in which
    an instance file of format version 1 reads it."""

    def __init__(self, message: str, **first_reading: Any) -> None:
        super().__init__(message)
        self.first_reading = first_reading


class Source(NamedTuple):
    """A file, and what a user may have to say about it."""

    path: PathLike
    encoding: str | None = None
    sheet: str | None = None


class Typed(str):
    """The text of a number that its file holds as one, so that its decimal mark is certain."""

    __slots__ = ()


class Duration(Typed):
    """The hours of a workbook's cell such as 0:25."""

    __slots__ = ()


def _clean(cell: str) -> str:
    if cell.isalnum():
        return cell
    cell = re.sub("[\u200b\u200e\u200f\ufeff]", "", cell).strip()
    # Spreadsheets keep text as text with ="..." or a leading quote.
    return re.sub(r'^="(.*)"$', r"\1", cell).removeprefix("'").strip()


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _text_rows(path: PathLike, text: str, delimiter: str) -> Iterator[Row]:
    text = re.sub(r"(?m)^ +", "", text) if delimiter == " " else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            if any("\n" in cell and delimiter in cell.split("\n")[-1] for cell in raw[-1:]):
                raise csv.Error("a quote is not closed")
            if cells := _trimmed([_clean(cell) for cell in raw]):
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def text_of(value: Any) -> str:
    """Of a value from a workbook or from JSON."""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    if isinstance(value, datetime.timedelta):
        return Duration(value.total_seconds() / 3600)
    if type(value) in (int, float):
        return Typed(value)
    return "" if value is None else _clean(str(value))


def _workbook_rows(source: Source, data: bytes) -> Iterator[Row]:
    from .workbook import Workbook

    book = Workbook(source.path, data)

    def rows(sheet: str) -> Iterator[Row]:
        cleaned = ((n, _trimmed(list(map(text_of, values)))) for n, values in book.lines(sheet))
        return (row for row in cleaned if row[1])

    filled = [sheet for sheet in book.sheets if next(rows(sheet), None)]
    shown = [sheet for sheet in filled if sheet not in book.hidden] or filled
    if source.sheet in filled or (source.sheet is None and len(shown) == 1):
        return rows(source.sheet or shown[0])
    raise InputError(
        f"{source.path}: its sheets with data are {filled}; pass sheet with the name of one"
    )


def parsed_json(path: PathLike, text: str) -> dict[str, Any] | list[Any] | None:
    """None if the text is not meant as JSON."""
    start = "".join(text[:200].split())
    try:
        return json.loads(text) if start.startswith(("{", "[")) else None
    except (ValueError, RecursionError) as error:
        if start.startswith(('{"', "[[", "[{")):
            raise InputError(f"{path}: cannot be read as JSON ({error})") from None
        return None


def is_records(body: Any) -> bool:
    return isinstance(body, list) and bool(body) and all(isinstance(one, dict) for one in body)


def unknown_layout(path: PathLike, body: Any, known: str) -> InputError:
    first = body[0] if is_records(body) else body
    keys = f", with the keys {list(first)!s:.200}" if isinstance(first, dict) else ""
    return InputError(f"{path}: this is JSON of an unknown layout{keys}. It can be {known}.")


def _record_rows(path: PathLike, body: Any) -> Iterator[Row]:
    """The keys are the header, and a record's line is its number."""
    if not is_records(body):
        raise unknown_layout(path, body, "a list of records")
    keys = list(dict.fromkeys(name for record in body for name in record))
    yield 0, keys
    for number, record in enumerate(body, 1):
        yield number, _trimmed([text_of(record.get(name)) for name in keys])


def readings(source: Source) -> Iterator[tuple[str, Iterator[Row]]]:
    """The file's non-empty rows, under each possible delimiter."""
    if (data := read_bytes(source.path)).startswith(b"PK\x03\x04"):
        yield _TYPED, _workbook_rows(source, data)
        return
    if source.sheet is not None:
        raise InputError(f"{source.path}: sheet is for xlsx workbooks")
    text = read_text(source.path, source.encoding)
    if (body := parsed_json(source.path, text)) is not None:
        yield _TYPED, _record_rows(source.path, body)
        return
    for delimiter in _DELIMITERS:
        if delimiter in text:
            yield delimiter, _text_rows(source.path, text, delimiter)
