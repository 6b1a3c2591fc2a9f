"""Days that the insertion search gives up on: branch and cut, and then HiGHS.

The search calls back into Python for them, so they are compiled or imported only when needed.
"""

import ctypes

import numpy as np

from ...support.arrays import Array
from ...support.jit import bind, kernel
from ..scratch import OK, OUT_OF_TIME, RAISED, STUCK, UNPREPARED, WORKSPACE, raised
from . import mip
from .branch_cut import branch_and_cut
from .insertion import offer_route


@kernel
def _branch_and_cut(space: Array) -> None:
    space[0].status = OK
    branch_and_cut(space[0])


@kernel
def _offer(space: Array, route: Array) -> None:
    offer_route(space[0], route, len(route) - 1)


def _solve(address: int) -> None:
    memory = (ctypes.c_char * WORKSPACE.itemsize).from_address(address)
    space = np.frombuffer(memoryview(memory), WORKSPACE)
    w = space[0]
    try:
        if w["status"] == UNPREPARED:
            bind(_branch_and_cut, space)
            w["status"], w["prepared"] = OK, 1
            return
        _branch_and_cut(space)
        if w["status"] == STUCK:
            w["status"] = OK
            for route in mip.proposals(w):
                _offer(space, np.array([0, *route]))
    except TimeoutError:
        w["status"] = OUT_OF_TIME
    except BaseException as error:
        raised[:] = [error]
        w["status"] = RAISED


_callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(_solve)


def hard_address() -> int:
    return ctypes.cast(_callback, ctypes.c_void_p).value or 0
