"""A map from a table of travel times: a square, a triangle, or one pair of places a row."""

import re
from typing import Any

import numpy as np

from ...errors import InputError, check_choice
from ...support.arrays import Array
from ...support.files import PathLike
from .cells import Cell, numbers
from .labels import Labels, labels_of
from .layouts import BLANK, Table, find_table
from .rows import Duration, Source, Typed
from .sheet import Columns, NoHeaderError, Sheet, read_sheet
from .unused import headings_of

PER_HOUR = {"hours": 1, "minutes": 60, "seconds": 3600}
_UNIT_WORDS = {"hours": "hours|hrs|h", "minutes": "minutes|mins?", "seconds": "seconds|secs?|s"}
_PAIRS = {
    "origin": ("from", "source", "start", "origin id", "from id", "InputID"),
    "destination": ("to", "target", "end", "destination id", "to id", "TargetID"),
    "time": tuple(
        f"{what} {unit}"
        for what in ("", "time", "travel", "travel time", "duration")
        for unit in ("", "hours", "h", "minutes", "min", "seconds", "sec", "s")
        if what or len(unit) > 3
    ),
}


def matrix_fields(times: Array, unit: str, labels: Labels, *unused: str) -> dict[str, Any]:
    check_choice("unit", unit, PER_HOUR)
    hours = times[np.ix_(labels.order, labels.order)] / PER_HOUR[unit]
    return {"shape": "matrix", "travel_hours": hours.tolist(), **labels.fields(*unused)}


def _places_in(columns: dict[str, list[Cell]]) -> int:
    return len({cell.text for side in ("origin", "destination") for cell in columns[side]})


def _in_hours(table: Table) -> Table | None:
    """The table with plain numbers, if its cells are a workbook's durations."""
    if not any(isinstance(cell.text, Duration) for cell in table.entries.values()):
        return None
    entries = dict(table.entries)
    for at, cell in entries.items():
        if isinstance(cell.text, Duration):
            entries[at] = cell._replace(text=Typed(cell.text))
        elif cell.text != "0" and not BLANK.fullmatch(cell.text):
            raise cell.error("is not formatted as a time, and the others are")
    return table._replace(entries=entries)


def _pairs(path: PathLike, sheet: Sheet) -> Table:
    rows = list(zip(*(sheet.columns[name] for name in _PAIRS), strict=True))
    places: dict[str, Cell] = {}
    for origin, destination, _ in rows:
        places.setdefault(origin.text, origin)
        places.setdefault(destination.text, destination)
    index = {name: i for i, name in enumerate(places)}
    entries = {}
    for origin, destination, time in rows:
        if (pair := (index[origin.text], index[destination.text])) in entries:
            raise time.error(f"is a second time from {origin.text} to {destination.text}")
        entries[pair] = time
    labels = labels_of(len(places), list(places.values()))
    return Table(entries, labels._replace(unused=headings_of(sheet.others)), sheet.delimiter, ())


def _times(path: PathLike, table: Table, decimal: str | None) -> Array:
    """If no pair has both ways, as in a triangle, the one way stands for both."""
    count = len(table.labels.order)
    entries = {at: cell for at, cell in table.entries.items() if not BLANK.fullmatch(cell.text)}
    times = np.full((count, count), np.nan)
    if entries:
        times[tuple(np.transpose(list(entries)))] = numbers(
            list(entries.values()), table.delimiter, decimal, least=0
        )
    for i in np.flatnonzero(times.diagonal() > 0).tolist():
        raise entries[i, i].error("is the time from a place to itself, and must be 0")
    np.fill_diagonal(times, np.nan)
    halves = times[np.triu_indices(count, 1)], times[np.tril_indices(count, -1)]
    if (
        count > 2
        and sum(bool(np.nan_to_num(half).any()) for half in halves) == 1
        and not np.isnan(halves).any()
    ):
        # Some triangles are filled up with zeros.
        times = np.maximum(times, times.T)
    if not (np.isfinite(times) & np.isfinite(times.T)).any():
        times = np.fmax(times, times.T)
    np.fill_diagonal(times, 0)
    for i, j in np.argwhere(np.isnan(times)).tolist():
        names = table.labels.names
        a, b = (names[table.labels.order.index(n)] if names else f"place {n + 1}" for n in (i, j))
        where = f", line {table.lines[i]}" if i < len(table.lines) else ""
        raise InputError(
            f"{path}{where}: no time from {a} to {b}; it must be a square or a triangle"
        )
    return times


def _unit_of(path: PathLike, heading: str, unit: str | None) -> str:
    """A heading such as `minutes` gives the unit, and must agree with the one that is asked for."""
    last = "".join(re.findall(r"[^\W_]+", heading.casefold())[-1:])
    named = next((name for name, words in _UNIT_WORDS.items() if re.fullmatch(words, last)), None)
    if len(units := {unit, named} - {None}) != 1:
        raise InputError(
            f"{path}: the heading is {heading!r}, and unit is {unit}; pass the right unit"
        )
    return str(units.pop())


def read_matrix(
    source: Source, unit: str | None = None, decimal: str | None = None, columns: Columns = None
) -> dict[str, Any]:
    check_choice("unit", unit or "hours", PER_HOUR)
    try:
        sheet = read_sheet(source, _PAIRS, [list(_PAIRS)], columns, _places_in)
    except NoHeaderError:
        if columns:
            raise
        sheet = None
    table = _pairs(source.path, sheet) if sheet else find_table(source)
    if durations := _in_hours(table):
        table = durations
        unit = "hours"
    elif sheet:
        unit = _unit_of(source.path, sheet.headings["time"], unit)
    return matrix_fields(_times(source.path, table, decimal), unit or "hours", table.labels)
