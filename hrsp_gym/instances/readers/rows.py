"""A table's rows of text, from a CSV file as people save it, or from an Excel workbook."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...errors import InputError
from ...support.files import PathLike, read_bytes
from ...support.limits import MAX_FILE_BYTES
from ...support.text import read_text

# The last is any run of spaces, as numpy and R write.
_DELIMITERS = ",;\t| "
# Stands for the delimiter of a workbook.
WORKBOOK = "workbook"
Row = tuple[int, list[str]]


class Source(NamedTuple):
    """A file, and what a user may have to say about it."""

    path: PathLike
    encoding: str | None = None
    sheet: str | None = None


class Stored(str):
    """The text of a number that a workbook holds as one, so that its decimal mark is certain."""

    __slots__ = ()


def _clean(cell: str) -> str:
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


def _workbook_text(value: Any, formula: Any) -> str:
    if value is None:
        # A formula whose result was never saved must not pass for an empty cell.
        return "" if formula is None else "formula without a saved value"
    if isinstance(value, datetime.date):
        return value.isoformat()
    return Stored(value) if type(value) in (int, float) else _clean(str(value))


def _workbook_rows(source: Source, data: bytes) -> list[Row]:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > 8 * MAX_FILE_BYTES
        ):
            raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES >> 17} MB")
        sheets = {}
        with warnings.catch_warnings(action="ignore"):
            books = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
            for pair in zip(*(book.worksheets for book in books), strict=True):
                for sheet in pair:
                    sheet.reset_dimensions()
                lines = zip(*(sheet.values for sheet in pair), strict=True)
                rows = [
                    (n, _trimmed(list(map(_workbook_text, *line))))
                    for n, line in enumerate(lines, 1)
                ]
                sheets[pair[0].title] = [row for row in rows if row[1]]
    except (zipfile.BadZipFile, KeyError, ValueError, TypeError, OSError, SyntaxError) as error:
        raise InputError(f"{source.path}: cannot be read as an xlsx workbook ({error})") from None
    filled = [name for name, rows in sheets.items() if rows]
    if (source.sheet is None and len(filled) != 1) or (
        source.sheet is not None and source.sheet not in filled
    ):
        raise InputError(
            f"{source.path}: its sheets with data are {filled}; pass sheet with the name of one"
        )
    return sheets[source.sheet or filled[0]]


def readings(source: Source) -> Iterator[tuple[str, Iterator[Row]]]:
    """The file's non-empty rows, under each possible delimiter."""
    if (data := read_bytes(source.path)).startswith(b"PK\x03\x04"):
        yield WORKBOOK, iter(_workbook_rows(source, data))
        return
    if source.sheet is not None:
        raise InputError(f"{source.path}: sheet is for xlsx workbooks")
    text = read_text(source.path, source.encoding)
    for delimiter in _DELIMITERS:
        if delimiter in text:
            yield delimiter, _text_rows(source.path, text, delimiter)
