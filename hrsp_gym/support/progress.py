"""Progress bars. They draw on a terminal or in a notebook, and never into a log file."""

import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm


def progress_bar(
    label: str, items: Iterable[Any] | None = None, shown: bool | None = None, **options: Any
) -> Any:
    """A `tqdm`, with its options. Unless `shown` says, it appears only after two seconds."""
    watched = "ipykernel" in sys.modules or getattr(sys.stderr, "isatty", bool)()
    options = {"leave": False, "delay": 0 if shown else 2, **options}
    return tqdm(items, label, disable=shown is False or not watched, **options)
