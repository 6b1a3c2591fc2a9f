"""Tuned settings by the instance's content: shipped with the package, or cached after one run."""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from hrsp_gym.errors import InputError
from hrsp_gym.instances import Instance
from hrsp_gym.routing import rough_routes
from hrsp_gym.support.files import cache_dir, read_document, trim_cache, write_document

T = TypeVar("T")
Entry = dict[str, Any]
SHIPPED = Path(__file__).parent / "shipped"


def read_entries(path: Path) -> dict[str, Entry]:
    """Entries by instance digest; none if there is no such file."""
    if not path.exists():
        return {}
    with read_document(path, "tuned") as body:
        return dict(body["instances"])


def write_entries(path: Path, entries: dict[str, Entry]) -> None:
    write_document(path, "tuned", {"instances": dict(sorted(entries.items()))}, overwrite=True)


@cache
def _shipped(policy: str) -> dict[str, Entry]:
    return read_entries(SHIPPED / f"{policy}.json")


@cache
def _announce(policy: str) -> None:
    note = f"hrsp-gym: tuning {policy} for a new instance; later runs reuse the result."
    print(note, file=sys.stderr)


def tuned(
    policy: str, instance: Instance, build: Callable[[Entry], T], tuner: Callable[[Instance], Entry]
) -> T:
    """Return `build` of the policy's entry, which the `tuner` makes if there is none yet."""
    if entry := _shipped(policy).get(instance.digest):
        return build(entry)
    # Under the plain name, a cache may hold a team's fit without the ridge, which could diverge.
    name = "alp-load-ridge" if policy == "alp-load" and instance.nurses else policy
    path = cache_dir() / "tuned" / f"{name}-{instance.digest}.json"
    # A cache that is missing, damaged or read-only costs time, and nothing else.
    with suppress(InputError, OSError, KeyError, TypeError, ValueError):
        return build(read_entries(path)[instance.digest])
    # A lone nurse's few scalar settings take a moment on a small map.
    if policy == "alp-load" or instance.area.regions >= 12:
        _announce(policy)
    with rough_routes():
        entry = tuner(instance)
    with suppress(OSError):
        write_entries(path, {instance.digest: entry})
        trim_cache(path.parent, keep=2000)
    return build(entry)
