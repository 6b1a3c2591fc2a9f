"""Promised time windows, and the checks that they fit an instance."""

from collections.abc import Sequence

import numpy as np

from ..support.arrays import Array
from ..support.limits import MAX_SHIFT_HOURS
from ..support.validation import NonNegative, validated
from .service import Service

_TOLERANCE = 1e-9
_HOURS = "A window's hours count from the start of the shift, and are not clock times or minutes"
# Hardly any shift begins before this hour of the clock.
_EARLIEST_CLOCK_TIME = 5


@validated
class Window:
    """A part of the day in which a visit must begin, ends included. The visit may run past it.

    Args:
        opens_hours: When the window opens, in hours after the shift begins.
        closes_hours: When it closes, counted in the same way.
        name: The name that pictures show.

    Raises:
        InputError: If a field is missing, unknown or out of range.

    Examples:
        >>> import dataclasses, hrsp_gym
        >>> halves = [Window(opens_hours=0, closes_hours=4), Window(opens_hours=4, closes_hours=8)]
        >>> len(dataclasses.replace(hrsp_gym.load_instance("base"), windows=halves).windows)
        2
    """

    opens_hours: NonNegative
    closes_hours: NonNegative
    name: str | None = None

    def __post_init__(self) -> None:
        if self.closes_hours < self.opens_hours:
            raise ValueError("closes_hours must not be before opens_hours")


def equal_windows(count: int, hours: float) -> list[dict[str, float]]:
    """The fields of so many windows that fill the first `hours` of the day."""
    return [
        {"opens_hours": hours * s / count, "closes_hours": hours * (s + 1) / count}
        for s in range(count)
    ]


def allowed_by(services: Sequence[Service], count: int) -> Array:
    """Return (K, S) whether each service type may be promised each of so many windows."""
    numbers = np.arange(1, count + 1)
    return np.array([np.isin(numbers, service.windows or numbers) for service in services])


def fitting(
    windows: Sequence[Window], hours: Array, there: Array, back: Array, longest: float
) -> Array:
    """Return (K, S) whether a day can hold a visit of so many `hours` in each window.

    `there` and `back` are the travel times of the regions in which the visit may be.
    """
    opens, closes = np.array([(w.opens_hours, w.closes_hours) for w in windows]).T[..., None]
    start = np.maximum(there, opens)
    home = start + hours[:, None, None] + back
    return np.asarray(((start <= closes + _TOLERANCE) & (home <= longest + _TOLERANCE)).any(axis=2))


def check_windows(
    windows: Sequence[Window], services: Sequence[Service], fits: Array, longest: float
) -> None:
    """Raise a `ValueError` that names the field. `fits` is from `fitting`, for any nurse."""
    for s, window in enumerate(windows):
        if s and window.opens_hours < windows[s - 1].closes_hours:
            raise ValueError(
                f"windows[{s}].opens_hours is before windows[{s - 1}].closes_hours; windows must "
                "be in order, and not overlap"
            )
        if window.opens_hours >= longest:
            raise ValueError(
                f"windows[{s}].opens_hours must be before the shift ends, at {longest:g}. {_HOURS}"
            )
        if not fits[:, s].any():
            raise ValueError(
                f"windows[{s}] can never be reached: no visit can begin from its opens_hours to "
                f"its closes_hours, with the nurse back by the end of the shift. {_HOURS}"
            )
    for k in np.flatnonzero(~(fits & allowed_by(services, len(windows))).any(axis=1)):
        raise ValueError(f"services[{k}].windows has none in which its visit can be made")


def clock_time_cause(windows: Sequence[Window], longest: float) -> str | None:
    """Return why the windows look like clock times or minutes, or None if they do not."""
    opens = windows[0].opens_hours
    closes = windows[-1].closes_hours
    if opens < _EARLIEST_CLOCK_TIME and closes <= (longest if opens else MAX_SHIFT_HOURS):
        return None
    return (
        f"the windows run from hour {opens:g} to hour {closes:g} of a shift that lasts "
        f"{longest:g} hours at most. {_HOURS}. If they are meant so, set late_windows to true, "
        "which in a file stands above the first table"
    )
