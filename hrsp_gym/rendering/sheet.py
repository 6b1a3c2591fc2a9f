"""Figures for a paper: a column or a page wide, with type that can be read, also in grey."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

from ..errors import InputError, check_choice
from ..support.files import PathLike, atomic
from .charts import check_plot_path, literal, new_figure, save_figure

_INCHES = {"column": 3.3, "page": 6.9}
_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "figure.labelsize": 8,
    "figure.titlesize": 8,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "hatch.linewidth": 0.5,
    "savefig.dpi": 200,
    # Publishers refuse the default Type 3 fonts, and text in an SVG file can then be edited.
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
}
# Okabe and Ito's colours. Neighbours differ in lightness, and each has its own line and marker.
_COLOURS = ("#000000", "#E69F00", "#0072B2", "#CC79A7", "#009E73", "#56B4E9", "#D55E00")
_LINES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>P"


def line_style(number: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "linestyle": _LINES[number % len(_LINES)],
        "marker": _MARKERS[number % len(_MARKERS)],
    }


def folded(text: str, letters: int) -> str:
    """Return a user's text in short lines, so that it cannot run off the figure."""
    return literal(textwrap.fill(text, letters))


def add_legend(owner: Any, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """The labels are set afterwards, since matplotlib drops any that begin with an underscore."""
    legend = owner.legend(handles, ["-"] * len(labels), frameon=False, **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(folded(label, 22))


class Sheet:
    """A new figure, or the user's own axes, which are in `own`."""

    def __init__(self, width: str, ax: Any) -> None:
        self.is_column = width == "column"
        self._inches = _INCHES[width]
        self.own: list[Any] = [] if ax is None else list(np.ravel(ax))
        if ax is not None and not (self.own and all(hasattr(one, "plot") for one in self.own)):
            raise InputError(f"ax must be matplotlib axes, or a list of those, not {ax!r}")
        self.figure: Any = self.own[0].figure if self.own else None

    def grid(self, height: float, rows: int = 1, columns: int = 1, **options: Any) -> Any:
        """Return (rows, columns) new axes."""
        self.figure, grid = new_figure(
            self._inches, height, rows, columns, squeeze=False, **options
        )
        return grid

    def legend(self, handles: Sequence[Any], labels: Sequence[str]) -> None:
        if self.own:
            add_legend(self.own[0], handles, labels)
        else:
            columns = 2 if self.is_column else 4
            add_legend(self.figure, handles, labels, loc="outside lower center", ncols=columns)


@contextmanager
def sheet(path: PathLike | None, overwrite: bool, width: str | None, ax: Any) -> Iterator[Sheet]:
    """Yield a sheet to draw on, and then save it if there is a path."""
    if path is not None:
        check_plot_path(path, overwrite)
    is_vector = path is not None and Path(path).suffix.lower() != ".png"
    width = width or ("column" if is_vector else "page")
    check_choice("width", width, _INCHES)
    new = Sheet(width, ax)
    # The user's own figure keeps her style.
    with matplotlib.rc_context({} if new.own else _SETTINGS):
        yield new
        if path is not None and new.own:
            with atomic(path, overwrite) as scratch:
                new.figure.savefig(scratch)
        elif path is not None:
            save_figure(new.figure, path, overwrite)
