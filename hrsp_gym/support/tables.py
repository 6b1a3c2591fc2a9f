"""Rows of results as plain text, Markdown, LaTeX and CSV. Users' text stays text in each."""

import csv
import io
import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from tabulate import tabulate

from .files import FORMAT_VERSION
from .latex import format_latex

WIDTH = 100
Rows = Sequence[Mapping[str, Any]]


def _cell(value: Any, style: str) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return "undefined" if math.isnan(value) else f"{value:z.2f}"
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", str(value))
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", text) if style == "pipe" else text


def paragraph(text: str) -> str:
    return textwrap.fill(text, WIDTH, break_on_hyphens=False)


def format_table(
    rows: Rows, style: str = "simple", keys: int = 1, wide: bool = False, note: str = ""
) -> str:
    """`style` is "simple", "pipe" (Markdown) or "latex". Floats get two decimals.

    Unless it may be `wide`, a simple table that does not fit goes on below, where its first `keys`
    columns stand again. The `note` stands below the table.
    """
    if style == "latex":
        return format_latex(rows, note=note)
    headers = list(dict.fromkeys(name for row in rows for name in row))
    fitted = style == "simple" and not wide

    def text(value: Any) -> str:
        cell = _cell(value, style)
        return textwrap.fill(cell, WIDTH // 2) if fitted and len(cell) > WIDTH // 2 else cell

    def block(names: list[str]) -> str:
        cells = [[text(row.get(name)) for name in names] for row in rows]
        align = ["left"] + ["right"] * (len(names) - 1) if rows else None
        return tabulate(cells, list(map(text, names)), style, disable_numparse=True, colalign=align)

    blocks = [headers[: keys + 1]]
    for name in headers[keys + 1 :]:
        if fitted and max(map(len, block([*blocks[-1], name]).splitlines())) > WIDTH:
            blocks.append(headers[:keys])
        blocks[-1].append(name)
    parts = [block(names) for names in blocks]
    if note:
        parts.append(paragraph(_cell(note, style)))
    return "\n\n".join(parts)


def format_csv(rows: Rows, version: int = FORMAT_VERSION) -> str:
    """With a `format_version` column. Text that a spreadsheet would run gets a leading quote."""
    out = io.StringIO()
    names = [*dict.fromkeys(name for row in rows for name in row), "format_version"]
    writer = csv.DictWriter(out, names)
    writer.writeheader()
    for row in rows:
        safe = {
            name: "'" + value
            if isinstance(value, str) and re.match(r"[\t\r]|\s*[=+\-@]", value)
            else value
            for name, value in row.items()
        }
        writer.writerow({**safe, "format_version": version})
    return out.getvalue()
