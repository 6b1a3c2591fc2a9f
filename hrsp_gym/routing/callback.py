"""What the compiled solvers ask of Python: the rare days that need more than they have.

The solvers for those are then compiled or imported only when they are needed.
"""

import ctypes

import numpy as np

from ..support.arrays import Array
from ..support.jit import bind, kernel
from .crowded import array_at, solve_crowded
from .scratch import (
    OK,
    OUT_OF_WORK,
    RAISED,
    STUCK,
    TOO_MANY_STOPS,
    UNPREPARED,
    WIDE,
    WORKSPACE,
    raised,
)
from .search import mip
from .search.branch_cut import UntimedDay, branch_and_cut
from .search.insertion import offer_route
from .windows.wide import wide_address


@kernel
def _branch_and_cut(space: Array) -> None:
    branch_and_cut(space[0], UntimedDay(space[0].travel_grain))


@kernel
def _offer(space: Array, route: Array) -> None:
    offer_route(space[0], route, len(route) - 1)


def _solve_hard(space: Array) -> None:
    """For a day that the insertion search gives up on: branch and cut, and then HiGHS."""
    w = space[0]
    _branch_and_cut(space)
    if w["status"] != STUCK:
        return
    w["status"] = OK
    try:
        for route in mip.proposals(w):
            _offer(space, np.array([0, *route]))
    except mip.WorkLimitError:
        w["limit"] = w["limit"] or OUT_OF_WORK


def _answer(address: int) -> None:
    """The status says what is asked for."""
    space = array_at(address, WORKSPACE, 1)
    w = space[0]
    request, w["status"] = w["status"], OK
    try:
        if request == UNPREPARED:
            bind(_branch_and_cut, space)
            w["prepared"] = 1
        elif request == WIDE:
            w["wide"] = wide_address()
        elif request == TOO_MANY_STOPS:
            solve_crowded(w)
        else:
            _solve_hard(space)
    except BaseException as error:
        raised[:] = [error]
        w["status"] = RAISED
    w["answered"] = 1


_callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(_answer)


def callback_address() -> int:
    return ctypes.cast(_callback, ctypes.c_void_p).value or 0
