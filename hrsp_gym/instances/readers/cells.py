"""One entry of a table: where it stands, and the number that it holds."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import InputError, check_choice
from ...support.files import PathLike
from .rows import Duration, Typed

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


def key(text: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", text.casefold())


def is_numeric(text: str) -> bool:
    """Whether it is meant as a number, valid or not."""
    return bool(re.fullmatch(r"[-+−\d.,eE]*\d[.,]?|nan|inf", text, re.IGNORECASE))


def _decimal_mark(cells: Sequence[Cell], delimiter: str) -> str:
    marked = [
        cell
        for cell in cells
        if not isinstance(cell.text, Typed)
        and re.fullmatch(r"[+\-−]?\d*[.,]\d+([eE][+-]?\d+)?", cell.text)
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
    mark = decimal or _decimal_mark(cells, delimiter)
    values = []
    for cell in cells:
        if isinstance(cell.text, Duration):
            raise cell.error("is formatted as a time, and must be a plain number")
        text = cell.text.replace("−", "-")
        text = text.replace(".", mark) if isinstance(cell.text, Typed) else text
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
    if not _NUMBER.fullmatch(text) or _EITHER.fullmatch(text) or isinstance(cell.text, Duration):
        return None
    return int(value) if (value := float(text)).is_integer() and value >= 0 else None
