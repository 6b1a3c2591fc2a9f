"""A table with headings: which column is which."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from ...errors import InputError, check_options
from ...support.files import PathLike
from ...support.limits import MAX_REGIONS
from .cells import Cell, is_numeric, key
from .labels import check_size
from .rows import Row, Source, readings

Columns = Mapping[str, str] | None


class Sheet(NamedTuple):
    columns: dict[str, list[Cell]]
    delimiter: str
    others: list[list[Cell]]  # the columns under unknown headings
    headings: dict[str, str]  # the file's own, by our names


class NoHeaderError(InputError):
    """No line has the headings that are needed."""


def _meanings(
    header: list[str], names: Mapping[str, Sequence[str]], given: Mapping[str, str]
) -> list[str | None]:
    """The user's own headings come first, then whole known ones, then such as centre_lat."""
    chosen = {key(heading): name for name, heading in given.items()}
    taken = {part for name in given for part in name.split(", ")}
    known = {
        key(s): name for name, others in names.items() if name not in taken for s in (name, *others)
    }
    found = [chosen.get(key(title)) or known.get(key(title)) for title in header]
    pairs = ({"latitude", "longitude"}, {"x", "y"})
    for pair in pairs if not any(pair <= {*found, *taken} for pair in pairs) else ():
        guesses = list(found)
        missing = pair - set(found)
        for i, title in enumerate(header):
            words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", title)
            if (
                found[i] is None
                and len(meant := {known.get(key(word)) for word in words} & missing) == 1
            ):
                guesses[i] = meant.pop()
        if pair <= set(guesses):
            return guesses
    return found


def read_sheet(
    source: Source,
    names: Mapping[str, Sequence[str]],
    needs: Sequence[Sequence[str]],
    columns: Columns = None,
    places: Callable[[dict[str, list[Cell]]], int] | None = None,
) -> Sheet:
    """The table under the first header that has all of one of the sets in `needs`.

    `names` has each column's other spellings, and `columns` the user's own heading for some.
    `places` counts those of a map in the columns so far, so that a huge one is refused early.
    """
    if not isinstance(given := columns or {}, Mapping) or not all(
        isinstance(h, str) for h in given.values()
    ):
        raise InputError('columns maps our names to the file\'s headings, as in {"name": "Town"}')
    check_options(given, names, "name in columns")
    likeliest: tuple[tuple[int, int], list[str]] = (0, 0), []
    for delimiter, rows in readings(source):
        for line, header in islice(rows, 50):
            if len(header) > MAX_REGIONS // 2 and sum(map(is_numeric, header)) > len(header) / 2:
                # No header follows the rows of a large matrix.
                break
            found = _meanings(header, names, given)
            if any({*needed, *given} <= set(found) for needed in needs):
                if twice := [name for name in names if found.count(name) > 1]:
                    both = [
                        title for title, name in zip(header, found, strict=True) if name == twice[0]
                    ]
                    raise InputError(
                        f"{source.path}, line {line}: two columns could be {twice[0]}, {both}; "
                        f'pass columns={{"{twice[0]}": "{both[0]}"}} or the like'
                    )
                labels = [name or title for name, title in zip(found, header, strict=True)]
                table = [(name, list[Cell]()) for name in found]
                batch = MAX_REGIONS + 2
                while _extend(source.path, table, header, labels, islice(rows, batch)):
                    batch *= 2
                    if places:
                        check_size(source.path, places({n: cells for n, cells in table if n}))
                if not table[0][1]:
                    raise InputError(f"{source.path}: there are no rows under the header")
                others = [cells for name, cells in table if not name]
                headings = {name: title for name, title in zip(found, header, strict=True) if name}
                return Sheet(
                    {name: cells for name, cells in table if name}, delimiter, others, headings
                )
            if delimiter != " " or not likeliest[1]:
                wordy = sum(bool(title) and not is_numeric(title) for title in header)
                likeliest = max(
                    likeliest, ((sum(map(bool, found)), wordy), header), key=lambda pair: pair[0]
                )
    wanted = " or ".join(
        ", ".join(needed) for needed in needs if not any(", " in n for n in needed)
    )
    example = ", ".join(f'"{name}": "..."' for name in needs[0])
    raise NoHeaderError(
        f"{source.path}: none of the first 50 lines is a header with the columns {wanted}"
        + (f" and the headings {list(given.values())}" if given else "")
        + f". The headings found are {likeliest[1]!s:.300}. "
        + f"Say which is which with columns={{{example}}}."
    )


def _extend(
    path: PathLike,
    table: list[tuple[str | None, list[Cell]]],
    header: list[str],
    labels: list[str],
    rows: Iterator[Row],
) -> bool:
    """Add the rows to the table's columns, and say whether there were any."""
    line = None
    for line, cells in rows:
        if len(cells) > len(header):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(header)} headings; "
                "a value that holds the delimiter needs quotes"
            )
        if cells != header and not (len(cells) == 1 and cells[0].startswith("#")):
            padded = cells + [""] * len(header)
            for (_, column), label, text in zip(table, labels, padded, strict=False):
                column.append(Cell(text, path, line, label))
    return line is not None
