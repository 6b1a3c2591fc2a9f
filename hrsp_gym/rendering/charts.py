"""Colours, and the making and saving of figures."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from ..errors import check_choice
from ..support.files import PathLike, atomic, check_new

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, GREEN, ORANGE, RED, PURPLE = "#0072B2", "#009E73", "#E69F00", "#D55E00", "#CC79A7"
PART_COLOURS = {
    "rejection": RED,
    "diversion": ORANGE,
    "overtime": PURPLE,
    "travel": BLUE,
    "employment": GREEN,
}


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def new_figure(
    width: float, height: float, rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), dpi=110, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def check_plot_path(path: PathLike, overwrite: bool) -> None:
    check_choice("picture type", Path(path).suffix.lower(), (".png", ".pdf", ".svg"))
    check_new(path, overwrite)


def save_figure(figure: Figure, path: PathLike, overwrite: bool = False) -> None:
    check_plot_path(path, overwrite)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    with atomic(path, overwrite) as scratch:
        figure.savefig(scratch)
