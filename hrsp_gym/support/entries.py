"""A number in a table, which each style of table sets in its own way."""

import math
from collections.abc import Sequence
from typing import NamedTuple


def bound_text(end: float, decimals: int) -> str:
    """Return the end of an interval. One just below 0 keeps its sign, since that is its point."""
    without_float_noise = round(end, 9) + 0.0
    return f"{without_float_noise:.{decimals}f}"


class Entry(NamedTuple):
    """`label` stands before it, and the `best` of a column is bold where the style allows."""

    value: float
    decimals: int = 1
    interval: tuple[float, float] | None = None
    best: bool = False
    label: str = ""

    def digits(self) -> list[str]:
        """Return the value, and the ends of its interval if it has one."""
        ends = [bound_text(end, self.decimals) for end in self.interval or ()]
        return [f"{self.value:z.{self.decimals}f}", *ends]

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "undefined"
        value, *ends = self.digits()
        text = f"{value} ({ends[0]} to {ends[1]})" if ends else value
        return f"{self.label} {text}" if self.label else text


def with_best(entries: Sequence[Entry], lowest: bool = False) -> list[Entry]:
    """Mark the highest or the lowest of several, and any that print the same."""
    known = [round(one.value, one.decimals) for one in entries if not math.isnan(one.value)]
    best = (min if lowest else max)(known) if len(known) > 1 else math.nan
    return [one._replace(best=round(one.value, one.decimals) == best) for one in entries]
