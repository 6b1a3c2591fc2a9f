"""The length of the shortest tour through every set of regions, for small grids.

On a grid, any trip is a chain of one-unit steps between neighbours. For each place and each
number of steps, a bit set holds the sets of regions that some walk from the depot to that place
covers. One step more is a union over neighbours. A set's tour length is the first number of steps
at which the depot's bit set holds it. For 24 regions this takes about a second and 130 MB.
"""

import hashlib
import zlib
from contextlib import suppress
from functools import lru_cache

import numpy as np

from ...support.arrays import Array
from ...support.files import atomic, cache_dir, trim_cache

_MAX_REGIONS = 24
_WORTH_STORING = 20


def _add_region(sets: Array, region: int) -> None:
    """A set with `region` is now covered whenever it was covered without."""
    if region < 6:
        without = sum(1 << bit for bit in range(64) if not bit >> region & 1)
        sets |= (sets & np.uint64(without)) << np.uint64(1 << region)
    else:
        halves = sets.reshape(-1, 2, 1 << (region - 6))
        halves[:, 1] = halves[:, 0]


def build_table(neighbours: Array) -> Array:
    """Entry S is the fewest steps of a closed walk from place 0 through the regions in S."""
    places = len(neighbours)
    count = 1 << (places - 1)
    covered = np.zeros((places, max(count // 64, 1)), "<u8")
    covered[0, 0] = 1
    following = np.empty_like(covered)
    lengths = np.zeros(count, np.uint8)
    while True:
        missing = np.unpackbits((~covered[0]).view(np.uint8), count=count, bitorder="little")
        if not missing[-1]:
            return lengths
        lengths += missing
        for place in range(places):
            following[place] = covered[place]
            for other in np.flatnonzero(neighbours[:, place]):
                following[place] |= covered[other]
            if place > 0 and following[place, 0]:
                _add_region(following[place], place - 1)
        covered, following = following, covered


@lru_cache(maxsize=4)
def _stored_table(links: bytes, places: int) -> Array:
    path = cache_dir() / "tours" / f"{hashlib.sha256(links).hexdigest()[:16]}-v1.bin"
    with suppress(OSError):
        stored = np.fromfile(path, np.uint8)
        table, checksum = stored[:-4], int.from_bytes(stored[-4:].tobytes())
        if len(table) == 1 << (places - 1) and zlib.crc32(table.data) == checksum:
            return table
    table = build_table(np.frombuffer(links, bool).reshape(places, places))
    if places > _WORTH_STORING:
        with suppress(OSError), atomic(path, overwrite=True) as scratch:
            scratch.write_bytes(table.tobytes() + zlib.crc32(table.data).to_bytes(4))
            trim_cache(path.parent, keep=8)
    return table


def tour_table(travel: Array, grain: float) -> Array:
    """Tour lengths in units of `grain`, or an empty array if the map is no small grid."""
    places = len(travel)
    if grain > 0 and places <= _MAX_REGIONS + 1:
        steps = np.rint(travel / grain)
        neighbours = steps == 1
        walked = np.where(neighbours, 1, np.where(np.eye(places), 0, np.inf))
        for via in range(places):
            walked = np.minimum(walked, walked[:, via, None] + walked[via])
        if (walked == steps).all() and (steps == steps.T).all():
            return _stored_table(neighbours.tobytes(), places)
    return np.zeros(0, np.uint8)
