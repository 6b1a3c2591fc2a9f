"""A column of dates, in one of the usual spellings. What could be read two ways is refused."""

import re
from collections.abc import Sequence
from datetime import date

from ...errors import check_choice
from .cells import Cell

ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = "january february march april may june july august september october november december"
# Such as Z, GMT, +00, GMT+0100 (CET) or +01:00[Europe/Berlin].
_ZONE = r"(\s*[A-Z]{1,5})?(\s*[+-]\d\d?(:?\d\d)?)?(\s*([(\[].*[)\]]|[A-Z]{2,5}))?"
_TIME = re.compile(
    rf"(T|,?\s+)\d{{1,2}}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?{_ZONE}(?=\s+\d{{4}}$|$)"
    r"|(?<=\d)\s*(Z|UTC|GMT)$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s+", re.IGNORECASE)
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()


def _day(parts: Sequence[str], order: str) -> int | None:
    """The ordinal of the date, if the three parts can be one in this order."""
    fields = dict(zip(order, parts, strict=True))
    year = fields["y"]
    month = fields["m"].lower()
    day = fields["d"]
    named = [
        i for i, name in enumerate(_MONTHS.split(), 1) if len(month) > 2 and name.startswith(month)
    ]
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        return date(century + int(year), named[0] if named else int(month), int(day)).toordinal()
    except (ValueError, OverflowError):
        return None


def _possible(text: str, rare: bool = False) -> dict[str, int]:
    """The day under each order that fits. A spelling that marks its own order fits them all.

    With `rare`, an order also counts where people seldom mean it by such a spelling.
    """
    text = _WEEKDAY.sub("", _TIME.sub("", text))
    if serial := re.fullmatch(r"(\d{5})([.,]\d+)?", text):
        return dict.fromkeys(ORDERS, _SPREADSHEET_EPOCH + int(serial[1]))
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    parts = re.findall(r"\d+|[A-Za-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(parts) != 3:
        return {}
    found = {order: day for order in ORDERS if (day := _day(parts, order))}
    literal = dict(found)
    worded = any(part.isalpha() for part in parts)
    if len(parts[0]) != 4 and len(found) > 1 and (worded or "-" not in text):
        # Only with dashes do people put a two-digit year first.
        found.pop("ymd", None)
    if "." in text and "dmy" in found:
        found.pop("mdy", None)
    if len(found) == 1 and (worded or len(parts[0]) == 4):
        found = dict.fromkeys(ORDERS, *found.values())
    return found | literal if rare else found


def _span(ordinals: Sequence[int]) -> int:
    return max(ordinals) - min(ordinals)


def days(cells: Sequence[Cell], order: str | None = None) -> list[int]:
    """Ordinals. Without `order`, the column as a whole must allow just one reading."""
    if order is not None:
        check_choice("date_order", order, ORDERS)
    orders = [order] if order else list(ORDERS)
    read = {}
    for cell in cells:
        if cell.text not in read:
            read[cell.text] = _possible(cell.text, rare=order is not None)
            orders = [name for name in orders if name in read[cell.text]]
            if not orders:
                cause = (
                    "has another order of day and month than the rest"
                    if read[cell.text]
                    else "is not a date"
                )
                raise cell.error(f"{cause}; write dates like 2024-03-31")
    for cell in cells:
        if len({read[cell.text][name] for name in orders}) > 1:
            raise cell.error(
                f"can be read in more than one way; set date_order to {' or '.join(orders)}"
            )
    found = [read[cell.text][orders[0]] for cell in cells]
    # With the year first, the days of a month would pass for as many years.
    year_first = [] if order else [_possible(text, rare=True).get("ymd", 0) for text in read]
    if year_first and all(year_first) and 2 * _span(year_first) < _span(found):
        raise cells[0].error(
            f"could have its year first, so the order is ambiguous; set date_order to {orders[0]} "
            "or ymd"
        )
    return found
