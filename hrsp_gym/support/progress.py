"""Progress bars. They draw on a terminal or in a notebook, and never into a log file."""

import sys
from collections.abc import Iterable
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")


def progress_bar(
    label: str, items: Iterable[Any] | None = None, shown: bool = True, **options: Any
) -> Any:
    """A `tqdm`, with its options."""
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    return tqdm(items, label, disable=not (shown and watched), **{"leave": False, **options})


def slow_work(label: str, items: Iterable[T]) -> Iterable[T]:
    """A bar that appears only once the work has taken two seconds."""
    return progress_bar(label, items, delay=2)  # type: ignore[no-any-return]
