"""CSV files as spreadsheets save them: any delimiter, titles, blank rows, decimal commas."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ...errors import InputError, check_choice
from ...support.files import PathLike
from ...support.text import read_text

_DELIMITERS = ",;\t|"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
# A mark before exactly three digits could be a decimal mark or could group thousands.
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Cell(NamedTuple):
    text: str
    path: PathLike
    line: int
    column: str

    def error(self, cause: str) -> InputError:
        return InputError(
            f"{self.path}, line {self.line}, {self.column}: {self.text!r:.50} {cause}"
        )


Row = tuple[int, list[str]]


def key(text: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def _clean(cell: str) -> str:
    cell = re.sub("[\u200b\u200e\u200f\ufeff]", "", cell).strip()
    # Spreadsheets keep text as text with ="..." or a leading quote.
    return re.sub(r'^="(.*)"$', r"\1", cell).removeprefix("'").strip()


def _rows(path: PathLike, text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            cells = [_clean(cell) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if any("\n" in cell and delimiter in cell.split("\n")[-1] for cell in raw[-1:]):
                raise csv.Error("a quote is not closed")
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def readings(path: PathLike, encoding: str | None) -> Iterator[tuple[str, Iterator[Row]]]:
    """The file's non-empty rows, under each possible delimiter."""
    text = read_text(path, encoding)
    for delimiter in _DELIMITERS:
        if delimiter in text:
            yield delimiter, _rows(path, text, delimiter)


class Sheet(NamedTuple):
    columns: dict[str, list[Cell]]
    delimiter: str
    others: list[list[Cell]]  # the columns under unknown headings


def read_sheet(
    path: PathLike,
    names: Mapping[str, Sequence[str]],
    needs: Sequence[Sequence[str]],
    encoding: str | None,
) -> Sheet:
    """The columns `names` (each with its other spellings), under the first header that has all
    of one of the sets in `needs`."""
    meaning = {
        key(spelling): name for name, others in names.items() for spelling in (name, *others)
    }
    for delimiter, rows in readings(path, encoding):
        for _, (line, header) in zip(range(50), rows, strict=False):
            found = [meaning.get(key(title)) for title in header]
            if not any(set(needed) <= set(found) for needed in needs):
                continue
            if twice := [name for name in names if found.count(name) > 1]:
                raise InputError(f"{path}, line {line}: two columns could be {twice[0]}")
            labels = [name or title for name, title in zip(found, header, strict=True)]
            columns = list(zip(found, _columns(path, header, labels, rows), strict=True))
            others = [cells for name, cells in columns if not name]
            return Sheet({name: cells for name, cells in columns if name}, delimiter, others)
    wanted = " or ".join(", ".join(needed) for needed in needs)
    raise InputError(f"{path}: none of the first 50 lines is a header with the columns {wanted}")


def _columns(
    path: PathLike, header: list[str], labels: list[str], rows: Iterator[Row]
) -> list[list[Cell]]:
    columns: list[list[Cell]] = [[] for _ in header]
    for line, cells in rows:
        if len(cells) > len(header):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(header)} headings; "
                "a value that holds the delimiter needs quotes"
            )
        if cells != header and not (len(cells) == 1 and cells[0].startswith("#")):
            for column, label, text in zip(
                columns, labels, cells + [""] * len(header), strict=False
            ):
                column.append(Cell(text, path, line, label))
    if not any(columns):
        raise InputError(f"{path}: there are no rows under the header")
    return columns


def _decimal_mark(cells: Sequence[Cell], delimiter: str) -> str:
    marked = [
        cell for cell in cells if re.fullmatch(r"[+\-−]?\d*[.,]\d+([eE][+-]?\d+)?", cell.text)
    ]
    sure = {
        "," if "," in cell.text else ".": cell
        for cell in marked
        if not _EITHER.fullmatch(cell.text)
    }
    if len(sure) == 2:
        raise sure[","].error(f"has a decimal comma, but line {sure['.'].line} has a decimal point")
    usual = "," if delimiter == ";" else "."
    for cell in [] if sure else marked:
        if usual not in cell.text:
            raise cell.error('could have decimals or thousands; set decimal to "." or ","')
    return next(iter(sure), usual)


def numbers(
    cells: Sequence[Cell], delimiter: str, decimal: str | None = None, least: float = -math.inf
) -> list[float]:
    """Finite numbers. The decimal mark is the one that the cells themselves show."""
    if decimal is not None:
        check_choice("decimal", decimal, ".,")
    mark, values = decimal or _decimal_mark(cells, delimiter), []
    for cell in cells:
        text = cell.text.replace("−", "-")
        if ("." if mark == "," else ",") in text:
            raise cell.error(
                f"is not a number with the decimal mark {mark!r} and no thousands mark"
            )
        if not _NUMBER.fullmatch(text := text.replace(",", ".")) or not math.isfinite(float(text)):
            raise cell.error("is not a finite number")
        if float(text) < least:
            raise cell.error(f"must be at least {least:g}")
        values.append(float(text))
    return values


def whole_number(cell: Cell) -> int | None:
    text = cell.text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or _EITHER.fullmatch(text):
        return None
    return int(value) if (value := float(text)).is_integer() and value >= 0 else None
