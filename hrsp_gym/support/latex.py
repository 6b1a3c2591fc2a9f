"""Rows of results as a LaTeX table, with booktabs."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import check_choice
from .entries import Entry

_WIDTHS = {"column": r"\columnwidth", "page": r"\textwidth"}
# Longer text is folded, so that one name does not shrink the whole table.
_LONGEST_LINE = 32
_LONGEST_NOTE_LINE = 50
_SIGNS = {sign: "\\" + sign for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    # After the end of a row, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
_NUMBERS = re.compile(r"(?:[-+\d.,()%± /]|to)+")


def _text(value: Any) -> str:
    plain = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", "" if value is None else str(value))
    escaped = "".join(_SIGNS.get(sign, sign) for sign in plain)
    if _NUMBERS.fullmatch(plain):
        return re.sub(r"(?<!\d)-(?=\d)", "$-$", escaped)
    return re.sub("-(?=-)", "-{}", escaped)


class Heading(str):
    """As the only cell of a row, it runs across the table above the rows that follow."""

    __slots__ = ()


class _Column:
    """Entries take up to four columns of the tabular: a label, a value and an interval's ends.

    Each is set flush right with a fixed number of decimals, so the points line up.
    """

    def __init__(self, name: str, cells: Sequence[Any], is_first: bool) -> None:
        entries = [cell for cell in cells if isinstance(cell, Entry)]
        self._labels = any(entry.label for entry in entries)
        self._intervals = any(entry.interval for entry in entries)
        self.span = 1 + self._labels + 2 * self._intervals
        words = (_NUMBERS.fullmatch(str(cell)) is None for cell in cells if cell not in (None, ""))
        side = "l" if is_first or (not entries and all(words)) else "r"
        self.spec = r"l@{\ }" * self._labels + side + r"@{\ \ }r@{\,}r" * self._intervals
        self.heading = self._across(_text(name))

    def _across(self, text: str) -> str:
        return rf"\multicolumn{{{self.span}}}{{c}}{{{text}}}" if self.span > 1 else text

    def cell(self, value: Any) -> str:
        if isinstance(value, str) and len(value) > _LONGEST_LINE and self.span == 1:
            return rf"\parbox[t]{{13em}}{{\raggedright {_text(value)}\strut}}"
        if not isinstance(value, Entry) or math.isnan(value.value):
            return self._across(_text(value))
        number, *ends = map(_text, value.digits())
        parts = [_text(value.label)] * self._labels
        # In the series b, bold digits are as wide as plain ones, so the points stay aligned.
        parts.append(rf"{{\def\bfdefault{{b}}\textbf{{{number}}}}}" if value.best else number)
        if self._intervals:
            parts += [f"({ends[0]},", f"{ends[1]})"] if ends else ["", ""]
        return " & ".join(parts)


def format_latex(
    rows: Sequence[Mapping[str, Any]], width: str | None = None, note: str = ""
) -> str:
    """With a `width`, a table that is wider shrinks to fit, which needs the graphicx package.

    The `note` stands below the table.
    """
    names = list(dict.fromkeys(name for row in rows for name in row))
    rows = [{n: Entry(v, 2) if isinstance(v, float) else v for n, v in r.items()} for r in rows]
    columns = {n: _Column(n, [row.get(n) for row in rows], n == names[0]) for n in names}
    span = sum(column.span for column in columns.values())

    def line(row: Mapping[str, Any]) -> str:
        if isinstance(first := row.get(names[0]), Heading):
            return rf"\addlinespace\multicolumn{{{span}}}{{@{{}}l}}{{\emph{{{_text(first)}}}}} \\"
        return " & ".join(columns[name].cell(row.get(name)) for name in names) + r" \\"

    lines = [
        rf"\begin{{tabular}}{{@{{}}{''.join(one.spec for one in columns.values())}@{{}}}}",
        r"\toprule",
        " & ".join(one.heading for one in columns.values()) + r" \\",
        r"\midrule",
        *map(line, rows),
        r"\bottomrule",
        *(
            rf"\multicolumn{{{span}}}{{@{{}}l}}{{\footnotesize {_text(part)}}} \\"
            for part in textwrap.wrap(note, _LONGEST_NOTE_LINE)
        ),
        r"\end{tabular}",
    ]
    table = "\n".join(lines)
    if width is None:
        return table
    check_choice("width", width, _WIDTHS)
    most = _WIDTHS[width]
    return (
        "% Needs \\usepackage{booktabs,graphicx}.\n"
        f"\\resizebox{{\\ifdim\\width>{most}{most}\\else\\width\\fi}}{{!}}{{\\small%\n{table}}}"
    )
