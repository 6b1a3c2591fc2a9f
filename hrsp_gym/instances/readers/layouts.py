"""Where the times lie in a square or triangular table, among its names, titles and notes."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from ...errors import InputError
from ...support.files import PathLike
from ...support.limits import MAX_REGIONS
from .cells import Cell, is_numeric, key
from .labels import Labels, check_size, labels_of
from .rows import Row, Source, readings

_MOST_LINES = MAX_REGIONS + 60
BLANK = re.compile(r"[-–—]*|x|n/?a", re.IGNORECASE)
_ZERO = re.compile(r"[0.,]+(e[-+]?\d+)?", re.IGNORECASE)
# Headings of numbers that stand beside a matrix. Any other might be a place whose row is missing.
_EXTRA = re.compile(
    r"total|sum|mean|average|avg|demand|rate|count|pop|lat|lon|lng|note|visits|id$|^(x|y|min|max)$"
)
# Names of rows below a matrix that are no places.
_SUMMARY = re.compile(r"(grand|column|col)?(totals?|sums?|mean|average|avg|min|max)")


class Table(NamedTuple):
    entries: dict[tuple[int, int], Cell]
    labels: Labels
    delimiter: str
    lines: Sequence[int]  # of each place's row, where it has one


def _is_entry(text: str) -> bool:
    return is_numeric(text) or bool(BLANK.fullmatch(text))


def _is_summary(name: str) -> bool:
    return bool(_SUMMARY.fullmatch(key(name)))


def _numbers_in(cells: list[str]) -> int:
    return sum(map(is_numeric, cells))


def _at(cells: list[str], column: int) -> str:
    return cells[column] if column < len(cells) else ""


def _rows(source: Source) -> tuple[str, list[Row]]:
    """The rows, under the delimiter that makes most sense of them."""
    options = []
    for delimiter, found in readings(source):
        rows = []
        wide = 0
        for row in islice(found, _MOST_LINES):
            # Names with numbers in them may split into many, but only in a header.
            wide += len(row[1]) > _MOST_LINES and _numbers_in(row[1]) > _MOST_LINES
            if wide > 2:
                check_size(source.path, len(row[1]))
            if not row[1][0].startswith("#"):
                rows.append(row)
        split = [cells for _, cells in rows if len(cells) > 1]
        if numbers := sum(map(_numbers_in, split)):
            works = 2 * sum(all(map(_is_entry, cells[1:])) for cells in split) >= len(split)
            # Commas inside numbers also split a row, so any other delimiter that works wins.
            options.append(((works, works and delimiter not in ", ", numbers), delimiter, rows))
    if not options:
        raise InputError(
            f"{source.path}: no matrix found; it needs a row and a column for each place"
        )
    _, delimiter, rows = max(options, key=lambda option: option[0])
    check_size(source.path, len(rows) - 55)
    return delimiter, rows


def _name_key(text: str) -> str:
    """R writes X before a heading that starts with a digit, and V before a column's number."""
    return re.sub(r"^[xv](?=\d)", "", key(text))


def _check_not_bare(path: PathLike, header: Row, data: list[Row]) -> None:
    """A symmetric matrix with a blank diagonal also repeats its first row in its first column."""
    line, titles = header
    blank = all(not _at(cells, i) for i, (_, cells) in enumerate([header, *data]))
    if blank and all(map(is_numeric, titles[1:])):
        start = int(titles[1]) if titles[1].isdecimal() else 0
        if titles[1:] != [str(start + i) for i in range(len(titles) - 1)]:
            raise InputError(
                f"{path}, line {line}: these could be times or names; write 0 on the diagonal"
            )


def _under(
    path: PathLike, header: Row, body: list[Row], column: int, delimiter: str
) -> Table | None:
    """The table whose names stand in this header and in this column, if they do."""
    line, titles = header
    where = {_name_key(title): i for i, title in enumerate(titles) if key(title) and i > column}
    own = [_name_key(_at(cells, column)) for _, cells in body]
    count = next((i for i, name in enumerate(own) if name not in where), len(own))
    if count < 2 or len(set(own[:count])) < count or _numbers_in(titles[: column + 1]):
        return None
    data = body[:count]
    used = [where[name] for name in own[:count]]
    _check_not_bare(path, header, data)
    for n, cells in body[count:]:
        if _is_summary(_at(cells, column)):
            continue
        if _numbers_in(cells) >= max(count - 1, 2) or _name_key(_at(cells, column)) in where:
            raise Cell(_at(cells, column), path, n, "name").error("is not in the header")
    beside = sorted(set(range(column + 1, len(titles))) - set(used))
    for j in beside:
        timed = any(is_numeric(_at(cells, j)) for _, cells in data)
        if timed and not (_EXTRA.search(key(titles[j])) and not min(used) < j < max(used)):
            raise Cell(titles[j], path, line, "header").error("has a column of times, and no row")
    for n, cells in data:
        if _numbers_in(cells[len(titles) :]):
            raise InputError(f"{path}, line {n}: more cells than headings; it must be square")
    entries = {
        (i, j): Cell(_at(cells, at), path, n, f"column {at + 1}")
        for i, (n, cells) in enumerate(data)
        for j, at in enumerate(used)
    }
    *others, names = (
        [Cell(cells[j], path, n, titles[j] or "name") for n, cells in data]
        for j in range(column + 1)
    )
    labels = labels_of(count, names, others)
    labels = labels._replace(unused=[*labels.unused, *filter(None, (titles[j] for j in beside))])
    return Table(entries, labels, delimiter, [n for n, _ in data])


def _by_names(path: PathLike, rows: list[Row], delimiter: str) -> Table | None:
    for top, (line, titles) in enumerate(rows[:-1][:50]):
        body = rows[top + 1 :]
        # R's write.table has no heading above the names.
        shifted = [(["", *titles], 0)] * any(len(row[1]) == len(titles) + 1 for row in body[:2])
        layouts = [(titles, column) for column in range(4)]
        is_place = _name_key(titles[0]) in (_name_key(cells[0]) for _, cells in body if cells[0])
        for header, column in shifted + layouts if is_place else layouts + shifted:
            if table := _under(path, (line, header), body, column, delimiter):
                return table
        if _numbers_in(titles) > 1 or all(map(_is_entry, titles)):
            break
    return None


def _if_pairs(header: list[str]) -> str:
    if not header:
        return ""
    return (
        f". The headings found are {header!s:.300}. For one pair of places a row, pass "
        'columns={"origin": "...", "destination": "...", "time": "..."}.'
    )


def _data_rows(path: PathLike, rows: list[Row]) -> tuple[list[str], list[Row]]:
    """The row above the times, and the times. Text before and after them is titles and notes."""
    clean = [
        i
        for i, (_, cells) in enumerate(rows)
        if _numbers_in(cells) and all(map(_is_entry, cells[1:]))
    ]
    if not clean:
        found = max((cells for _, cells in rows[:50]), key=len)
        raise InputError(f"{path}: no matrix found{_if_pairs(found)}")
    # A damaged row beside the others is no note.
    first = clean[0]
    last = clean[-1]
    while last + 1 < len(rows) and 2 * _numbers_in(rows[last + 1][1]) >= len(rows[last + 1][1]):
        last += 1
    while first and 2 * _numbers_in(rows[first - 1][1]) > len(rows[first - 1][1]):
        first -= 1
    data = [row for row in rows[first : last + 1] if not _is_summary(row[1][0])]
    if len(data) == len(data[0][1]) + 1 == len(data[-1][1]) + 1:
        return data[0][1], data[1:]
    return rows[first - 1][1] if first else [], data


def _by_position(path: PathLike, rows: list[Row], delimiter: str) -> Table:
    """Names above, beside or nowhere."""
    header, data = _data_rows(path, rows)
    line, top = data[0]
    width = max(len(cells) for _, cells in data)
    labelled = not _is_entry(top[0]) or len(header) == width == len(data) + 1
    count = max(len(data), width - labelled)
    corner = _at(top, labelled)
    # The last row of an upper triangle is blank.
    triangle = count > 2 and not _numbers_in(data[-1][1][:-1])
    if count > len(data) + triangle:
        raise InputError(
            f"{path}, line {line}: {width} cells, and {len(data)} rows; it must be square"
            + _if_pairs(header)
        )
    if not (_ZERO.fullmatch(corner) or BLANK.fullmatch(corner)):
        raise Cell(corner, path, line, f"column {labelled + 1}").error(
            "is the time from a place to itself, and must be 0; a triangle needs its diagonal"
            + _if_pairs(header)
        )
    check_size(path, count)
    # An upper triangle without its blanks has rows that start on the diagonal.
    ragged = count > 2 and [len(cells) - labelled for _, cells in data] == [*range(count, 0, -1)]
    entries = {
        (i, j + i * ragged): Cell(text, path, n, f"column {labelled + j + 1}")
        for i, (n, cells) in enumerate(data)
        for j, text in enumerate(cells[labelled:])
    }
    titles = header[-count:] if len(header) in (count, count + labelled) else []
    names = [Cell(text, path, line - 1, "header") for text in titles]
    if labelled:
        names = [Cell(cells[0], path, n, "name") for n, cells in data]
        if not all(re.fullmatch(r"[VX]\d+", title) for title in titles):
            strangers = (cell for cell in names if key(cell.text) not in map(key, titles))
            raise next(strangers, names[0]).error("is not in the header")
    if (not titles and len(header) >= max(count - 1, 2)) or len(names) not in (0, count):
        raise InputError(f"{path}: {len(names or header)} names, for a matrix of {count} rows")
    return Table(entries, labels_of(count, names), delimiter, [n for n, _ in data])


def _with_names_first(rows: list[Row]) -> list[Row]:
    """Return the rows with the last column moved to the front, if only that has the names."""
    timed = [cells for _, cells in rows if _numbers_in(cells) and _is_entry(cells[0])]
    named = [cells for cells in timed if not _is_entry(cells[-1])]
    if len(named) < 2 or len(named) < len(timed) or len(set(map(len, named))) > 1:
        return rows
    last = len(named[0]) - 1
    return [
        (line, [_at(cells, last), *cells[:last]] if len(cells) >= last else cells)
        for line, cells in rows
    ]


def find_table(source: Source) -> Table:
    delimiter, rows = _rows(source)
    turned = _with_names_first(rows)
    if turned is not rows and (table := _by_names(source.path, turned, delimiter)):
        return table
    return _by_names(source.path, rows, delimiter) or _by_position(source.path, turned, delimiter)
