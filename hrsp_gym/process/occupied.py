"""The occupied cells of `x` as a list, which is far shorter than the array."""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Array
from ..support.jit import kernel

# Columns of a cell.
DUE, SERVICE, REGION, DONE, COUNT, WINDOW = range(6)


class Occupied(NamedTuple):
    cells: Array  # (·, 6) nurse by nurse of each agency, in the order of `x`
    starts: Array  # (B·M + 1,) where each nurse's begin


@kernel
def _list_cells(x: Array, cells: Array, starts: Array) -> None:
    _, _, days, types, regions, visits = x.shape
    count = 0
    for i in range(len(x)):
        starts[i] = count
        flat = x[i].reshape(-1)
        for block in range(0, len(flat), 64):
            part = flat[block : block + 64]
            occupied = np.int16(0)
            for n in range(len(part)):
                occupied |= part[n]
            for n in range(len(part) if occupied else 0):
                if part[n]:
                    cell = cells[count]
                    rest, cell[DONE] = divmod(block + n, visits)
                    rest, cell[REGION] = divmod(rest, regions)
                    rest, cell[SERVICE] = divmod(rest, types)
                    cell[WINDOW], cell[DUE] = divmod(rest, days)
                    cell[COUNT] = part[n]
                    count = count + 1
    starts[len(x)] = count


def occupied(x: Array, windows: int, dtype: type = np.int64) -> Occupied:
    """List a batch of `x`, in which each nurse has so many windows."""
    by_nurse = x.reshape(-1, windows, *x.shape[-4:])
    found = Occupied(np.empty((np.count_nonzero(x), 6), dtype), np.empty(len(by_nurse) + 1, int))
    _list_cells(by_nurse, *found)
    return found
