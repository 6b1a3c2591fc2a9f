"""The one line in which a reader says what it left out of a file."""

import warnings
from collections.abc import Iterable, Sequence

from ...support.files import PathLike
from .cells import Cell

_MOST_NAMED = 12


def headings_of(columns: Iterable[Sequence[Cell]]) -> list[str]:
    """Return the headings of the columns that hold anything."""
    filled = (cells for cells in columns if any(cell.text for cell in cells))
    return [cells[0].column or "a column without a heading" for cells in filled]


def warn_unused(path: PathLike, names: Iterable[str]) -> None:
    """Warn once about the columns, keys or sections with these names, if there are any."""
    if unused := list(dict.fromkeys(names)):
        listed = ", ".join(f"{name!r:.40}" for name in unused[:_MOST_NAMED])
        more = f" and {len(unused) - _MOST_NAMED} more" if len(unused) > _MOST_NAMED else ""
        warnings.warn(f"{path}: not used: {listed}{more}", stacklevel=3)
