"""One step of a whole batch, shared among any number of threads."""

from ..routing import OK, Model
from ..support.arrays import Array
from ..support.jit import fetch_add, kernel
from .dynamics import DECIDED, PARTS, PATIENTS, REFERRALS, Batch, advance, decide, serve, take_back
from .observation import observe
from .staff import Staff

BAD_ACTION = -1
FULL = -2
INEXACT = -3
# Entries of `progress`: agencies claimed and finished, a status other than OK, the step's number,
# and whether a day has passed the limits of exact routing.
_CLAIMED, _FINISHED, _STATUS, _NUMBER, _INEXACT = range(5)
# A sleeping core takes a good part of a step to wake. So helpers look out for the next step this
# many times, some tenths of a millisecond, before they sleep.
_PATIENCE = 150_000
_CHUNK = 8


@kernel
def precheck(batch: Batch, actions: Array, sizes: Array) -> int:
    """Whether `step` can run: the actions lie in the space, and the patient lists have room."""
    outside = False
    fullest = 0
    for i in range(len(actions)):
        for n in range(len(sizes)):
            outside |= (actions[i, n] < 0) | (actions[i, n] >= sizes[n])
        for column in range(PATIENTS, batch.clock.shape[1]):
            fullest = max(fullest, batch.clock[i, column] + batch.clock[i, REFERRALS])
    return BAD_ACTION if outside else FULL if fullest > batch.patients.shape[1] else OK


@kernel
def step(
    space: Array,
    model: Model,
    staff: Staff,
    batch: Batch,
    actions: Array,
    most: int,
    then_advance: bool,
    strict: bool,
    active: Array,
    costs: Array,
    features: Array,
    x: Array,
    y: Array,
    rows: Array,
    progress: Array,
    started: Array,
    caller: bool,
) -> int:
    """Decide up to `most` referrals of each active agency, and close the days with none left.

    Columns of `actions` past `most` are the agent's diversions. Observations are written unless
    `x` is empty. Threads that share `progress`, which starts at 0, claim a few agencies at a
    time, so one that wakes late holds nobody up. The `caller` waits for their last chunks, and
    counts its steps in `started`.
    """
    w = space[0]
    size = len(actions)
    if caller:
        progress[_NUMBER] = fetch_add(started, 0, 1) + 1
    first = fetch_add(progress, _CLAIMED, _CHUNK)
    while first < size:
        last = min(first + _CHUNK, size)
        for i in range(first, last):
            for part in range(PARTS):
                costs[part, i] = 0.0
            if not active[i] or progress[_STATUS] != OK:
                continue
            count = min(most, batch.clock[i, REFERRALS] - batch.clock[i, DECIDED])
            for n in range(count):
                decide(model.rules[0], staff, batch, i, actions[i, n], costs)
            if batch.clock[i, DECIDED] == batch.clock[i, REFERRALS]:
                for m in range(len(staff.rules)):
                    serve(w, staff, batch, i, m, actions[i, most:], costs)
                    if w.limit and w.status == OK:
                        progress[_INEXACT] = 1
                        w.status = w.limit if strict else OK
                    if w.status != OK:
                        break
                if w.status != OK:
                    for n in range(count - 1, -1, -1):
                        take_back(staff, batch, i, actions[i, n])
                    progress[_STATUS] = w.status
                elif then_advance:
                    advance(model, staff, batch, i)
        if len(x):
            observe(batch, features, x, y, rows, first, last)
        fetch_add(progress, _FINISHED, last - first)
        first = fetch_add(progress, _CLAIMED, _CHUNK)
    for _ in range(0 if caller else _PATIENCE):
        if fetch_add(started, 0, 0) != progress[_NUMBER]:
            break
    finished = 0 if caller else size
    while finished < size:
        finished = fetch_add(progress, _FINISHED, 0)
    return int(progress[_STATUS] or INEXACT * progress[_INEXACT])
