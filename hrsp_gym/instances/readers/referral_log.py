"""A log of past referrals."""

from datetime import date
from typing import NamedTuple

import numpy as np

from ...errors import InputError, check_count
from ...support.arrays import Array
from ...support.files import PathLike
from ...support.limits import MAX_VISITS
from ..instance import Instance
from . import dates
from .cells import Cell, key, whole_number
from .rates import PLACE_COLUMNS, place_columns, types_and_regions
from .rows import Source
from .sheet import Columns, read_sheet
from .unused import headings_of, warn_unused

_COLUMNS = {
    "date": ("referral date", "day"),
    **PLACE_COLUMNS,
    "visits": ("number of visits", "visit count", "n visits"),
    "ongoing": ("still ongoing", "care ongoing", "in care", "active", "censored"),
}
_YES = ("yes", "y", "true", "t", "1", "ongoing", "ja", "wahr", "oui", "vrai", "si", "sí")
_NO = ("no", "n", "false", "f", "0", "finished", "nein", "falsch", "non", "faux")
_MAX_DAYS = 36_525
# A gap is suspect if it is longer than so many days, and than so many usual gaps.
_LONG_GAP_DAYS = 90
_LONG_GAP_RATIO = 20


class ReferralLog(NamedTuple):
    """One entry for each referral. An ongoing patient needs at least one visit more than listed."""

    path: PathLike
    line: Array
    day: Array  # from 0 on the first date
    kind: Array
    region: Array
    visits: Array
    ongoing: Array
    first_date: date

    def by_day(self, instance: Instance) -> list[Array]:
        """Each day's rows for `Simulator.set_referrals`, which draws the unknown totals."""
        most = (instance.survival > 0).sum(axis=1)[self.kind]
        for i in np.flatnonzero(self.visits + self.ongoing > most):
            raise InputError(
                f"{self.path}, line {self.line[i]}: this service has at most {most[i]} visits"
            )
        counts = np.bincount(self.day)
        if counts.max() > instance.max_referrals:
            raise InputError(
                f"{self.path}, line {self.line[self.day == counts.argmax()][0]}: {counts.max()} "
                f"referrals on this date, and the instance's demand allows {instance.max_referrals}"
            )
        rows = np.column_stack(
            [self.kind, self.region, np.where(self.ongoing, -self.visits, self.visits)]
        )
        return np.split(rows[np.lexsort((self.region, self.kind, self.day))], counts.cumsum()[:-1])

    def most_patients(self, instance: Instance) -> int:
        """Return how many are in care at once if all are accepted, and stay as long as they can."""
        longest_care = (instance.survival > 0).sum(axis=1)[self.kind]
        is_known = (self.visits > 0) & ~self.ongoing
        visits = np.where(is_known, self.visits, longest_care)
        between = instance.care_pattern_days[self.kind] * (visits - 1)
        gone = self.day + instance.wait_target_days[self.kind] + between
        arrivals = np.bincount(self.day, minlength=gone.max() + 1)
        return int((arrivals - np.bincount(gone)).cumsum().max())


def _visits(cell: Cell) -> int:
    count = whole_number(cell)
    if count is None or count >= MAX_VISITS:
        raise cell.error(f"must be a whole number from 0 to {MAX_VISITS - 1}")
    return count


def _ongoing(cell: Cell) -> bool:
    word = key(cell.text) if whole_number(cell) is None else str(whole_number(cell))
    if word not in _YES + _NO:
        raise cell.error("must be yes or no")
    return word in _YES


def _check_gaps(cells: list[Cell], day: Array) -> None:
    """A mistyped year would spread the referrals over years in which nobody kept the log."""
    known = np.unique(day)
    gaps = np.diff(known)
    usual = np.median(np.sort(gaps)[:-1]) if len(gaps) > 1 else 0
    if gaps.max(initial=0) <= max(_LONG_GAP_DAYS, min(_LONG_GAP_RATIO * usual, 700)):
        return
    before, after = known[gaps.argmax() :][:2]
    early = 2 * (day <= before).sum() <= len(day)
    length = f"{gaps.max() / 365.25:.0f} years" if gaps.max() > 700 else f"{gaps.max() - 1} days"
    raise cells[np.argmax(day == (before if early else after))].error(
        f"lies {length} from the other referrals: none came between {date.fromordinal(before)} "
        f"and {date.fromordinal(after)}. Check its year; if it is right, fit with days set"
    )


def read_log(
    path: PathLike,
    instance: Instance,
    *,
    date_order: str | None = None,
    encoding: str | None = None,
    columns: Columns = None,
    sheet: str | None = None,
    days: int | None = None,
) -> ReferralLog:
    table = read_sheet(
        Source(path, encoding, sheet),
        _COLUMNS,
        [["date", *place_columns(instance), "visits", "ongoing"]],
        columns,
    )
    cells = table.columns["date"]
    day = np.array(dates.days(cells, date_order))
    if np.ptp(day) > _MAX_DAYS:
        raise cells[np.abs(day - np.median(day)).argmax()].error(
            "makes the log span over 100 years"
        )
    span = int(np.ptp(day)) + 1
    if days is None or (isinstance(days, int) and days < span):
        _check_gaps(cells, day)
    check_count("days", span if days is None else days, least=span)
    warn_unused(path, headings_of(table.others))
    return ReferralLog(
        path,
        np.array([cell.line for cell in cells]),
        day - day.min(),
        *types_and_regions(table, instance),
        np.array([_visits(cell) for cell in table.columns["visits"]]),
        np.array([_ongoing(cell) for cell in table.columns["ongoing"]]),
        date.fromordinal(day.min()),
    )
