"""The cells of an xlsx workbook, row by row."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from itertools import islice
from typing import Any

import openpyxl

from ...errors import InputError
from ...support.files import PathLike
from ...support.limits import MAX_FILE_BYTES

_DAMAGE = (zipfile.BadZipFile, KeyError, IndexError, ValueError, TypeError, OSError, SyntaxError)
_ZEROS = (0, datetime.time(), datetime.timedelta())
Line = tuple[int, list[Any]]


@contextmanager
def _reading(path: PathLike) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except _DAMAGE as error:
        raise InputError(f"{path}: cannot be read as an xlsx workbook ({error})") from None


def _rows(book: Any, sheet: str) -> Iterator[Any]:
    # Some programs write a wrong size, at which the rows would be cut.
    book[sheet].reset_dimensions()
    yield from book[sheet].iter_rows()


class Workbook:
    def __init__(self, path: PathLike, data: bytes) -> None:
        self._path = path
        self._data = data
        with _reading(path), zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(part.file_size for part in archive.infolist()) > 8 * MAX_FILE_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_FILE_BYTES >> 17} MB")
            self._formulas = self._load(data_only=False)
            settings = [archive.read(n) for n in archive.namelist() if n.endswith("workbook.xml")]
        # Libraries that calculate nothing save a 0 for each formula, and ask Excel to calculate.
        asks_to_calculate = re.search(rb"""fullCalcOnLoad=["'](1|true)""", b"".join(settings))
        self._is_uncalculated = asks_to_calculate is not None
        worksheets = self._formulas.worksheets
        self.sheets = [sheet.title for sheet in worksheets]
        self.hidden = {sheet.title for sheet in worksheets if sheet.sheet_state != "visible"}

    def _load(self, data_only: bool) -> Any:
        file = io.BytesIO(self._data)
        return openpyxl.load_workbook(file, read_only=True, data_only=data_only, keep_links=False)

    @cached_property
    def _results(self) -> Any:
        """The workbook with the saved results in the place of its formulas."""
        return self._load(data_only=True)

    def _value(self, cell: Any, result: Any) -> Any:
        if cell.data_type != "f":
            return cell.value
        is_missing = result.value is None and result.data_type != "str"
        if is_missing or (self._is_uncalculated and result.value in _ZEROS):
            return "formula without a saved value"
        return result.value

    def _lines(self, sheet: str) -> Iterator[Line]:
        results = None
        for number, cells in enumerate(_rows(self._formulas, sheet), 1):
            if results is None and any(cell.data_type == "f" for cell in cells):
                results = islice(_rows(self._results, sheet), number - 1, None)
            saved = cells if results is None else next(results)
            yield number, list(map(self._value, cells, saved))

    def lines(self, sheet: str) -> Iterator[Line]:
        """Yield each row's number and values, with None for an empty cell."""
        lines = self._lines(sheet)
        while True:
            with _reading(self._path):
                line = next(lines, None)
            if line is None:
                return
            yield line
