"""What a file calls its places, which of them is the depot, and how other files refer to them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...errors import InputError
from ...support.files import PathLike
from ...support.limits import MAX_REGIONS
from .cells import Cell, key, whole_number
from .unused import headings_of

_ID_HEADING = re.compile(r"|.*(id|no|nr|num|number|code)|node|index|zip|customer|patient")


class Labels(NamedTuple):
    """`order` lists the file's places with the depot first; the labels are in that order."""

    order: list[int]
    names: list[str] | None
    ids: list[str] | None
    # The headings of the file's other columns.
    unused: Sequence[str] = ()

    def fields(self, *unused: str) -> dict[str, list[str] | None]:
        """Return the `Area`'s fields, and under "unused" all that the reader has left out."""
        return {"names": self.names, "ids": self.ids, "unused": [*self.unused, *unused]}


def arranged(count: int, depot: int, names: Sequence[str], ids: Sequence[str] = ()) -> Labels:
    """Without names, the ids are the names. Ids that only count from the depot's 0 say nothing."""
    order = [depot, *(i for i in range(count) if i != depot)]
    named, numbered = ([labels[i] for i in order] if labels else None for labels in (names, ids))
    if numbered == [str(i) for i in range(count)]:
        numbered = None
    return Labels(order, named or numbered, numbered if named else None)


def check_size(path: PathLike, places: int) -> None:
    if places > MAX_REGIONS + 1:
        raise InputError(f"{path}: more than {MAX_REGIONS:,} regions, which is the limit")


def _says_depot(cells: Sequence[Cell]) -> list[int]:
    return [i for i, cell in enumerate(cells) if key(cell.text) == "depot"]


def _is_id_column(cells: Sequence[Cell]) -> bool:
    """Distinct whole numbers that either count up or stand under a heading such as `id`."""
    values = {whole_number(cell) for cell in cells}
    numbers = [value for value in values if value is not None]
    if len(numbers) < len(cells):
        return False
    counting = max(numbers) - min(numbers) < len(numbers)
    return counting or bool(_ID_HEADING.fullmatch(key(cells[0].column)))


def _is_name_column(cells: Sequence[Cell]) -> bool:
    texts = {cell.text for cell in cells if cell.text}
    return len(texts) == len(cells) and not all(re.fullmatch(r"[-+−\d.,eE]+", t) for t in texts)


def labels_of(count: int, names: Sequence[Cell], others: Sequence[Sequence[Cell]] = ()) -> Labels:
    """From the column of names, if one is known, and from the `others`, under any headings.

    The depot is the place that is called or marked "depot", or else the first.
    """
    seen: set[str] = set()
    for cell in names:
        if not cell.text or cell.text in seen:
            raise cell.error(
                "is empty, or names a second place. To take the names from another column, pass "
                'columns={"name": "..."} or --column name=...'
            )
        seen.add(cell.text)
    marking = next((cells for cells in (names, *others) if _says_depot(cells)), ())
    depot, *more = _says_depot(marking) or [0]
    if more:
        raise marking[more[0]].error("marks a second depot, and a map has one")
    names = names or next(
        (cells for cells in (marking, *others) if cells and _is_name_column(cells)), ()
    )
    numbered = sorted(
        filter(_is_id_column, others), key=lambda c: not _ID_HEADING.fullmatch(key(c[0].column))
    )
    ids = [str(whole_number(cell)) for cell in numbered[0]] if numbered else []
    left = [cells for cells in others if cells not in (marking, names, *numbered[:1])]
    labels = arranged(count, depot, [cell.text for cell in names], ids)
    return labels._replace(unused=headings_of(left))


def _spelling(text: str) -> str:
    return " ".join(text.casefold().split())


def indices(
    cells: Sequence[Cell],
    names: Sequence[str | None],
    ids: Sequence[str] = (),
    depot: Sequence[str] = (),
) -> list[int]:
    """Positions in `names`, from cells that hold a name, one of the `ids`, or a number from 1.

    `depot` has the depot's labels. A number that could mean two places is refused.
    """
    exact = {name: i for i, name in enumerate(names) if name is not None}
    loose = [_spelling(name) if name else None for name in names]
    positions = {str(i + 1): i for i in range(len(names))}
    by_id = {text: i for i, text in enumerate(ids)}
    if positions.keys() & {*exact, *depot[:1]}:
        # The names are such numbers themselves.
        positions = {}
    for cell in cells:
        if cell.text in exact:
            continue
        number = str(whole_number(cell))
        meanings = {table[number] for table in (exact, by_id, positions) if number in table}
        if loose.count(_spelling(cell.text)) == 1:
            exact[cell.text] = loose.index(_spelling(cell.text))
        elif len(meanings) > 1 or (meanings and number in depot):
            raise cell.error(
                "is one place's id in the map, and another's number from 1; use the places' names"
            )
        elif meanings:
            exact[cell.text] = meanings.pop()
        elif _spelling(cell.text) in map(_spelling, depot):
            raise cell.error("is the depot, which has no patients")
        else:
            known = [repr(name) for name in names if name][:3]
            allowed = [f"a name such as {', '.join(known)}"] if known else []
            allowed += [f"1 to {len(names)}"] if positions else []
            hint = "" if cell.text.isascii() else "; if letters look wrong, name the encoding"
            raise cell.error(f"is unknown; use {' or '.join(allowed)}{hint}")
    return [exact[cell.text] for cell in cells]
