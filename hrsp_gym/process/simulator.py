"""A batch of agencies on one instance: the Python side of the compiled dynamics."""

import copy
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError, check_count, warn_user
from ..instances.instance import Instance
from ..routing import TOTAL, check, model_of, workspace
from ..support.arrays import Array, Observation
from ..support.jit import bind
from ..support.limits import MAX_BATCH_CELLS
from ..support.meter import METER, Meter, note_use
from ..support.threads import in_background
from . import dynamics, spaces, stepping
from .credit import price_choices
from .draws import mix
from .dynamics import DAY, DECIDED, KEY, PARTS, PATIENTS, REFERRALS, Batch
from .observation import observe, write_masks
from .records import finished_day
from .staff import staff_of
from .starts import Starts, empty_starts, listed_states, load, saved_states, starts_of
from .state import Day, State
from .stepping import BAD_ACTION, FULL, INEXACT
from .territories import calendar_grid, calendars_shape

# How many keys an episode may have.
KEYS = 2**63


def episode_key(rng: np.random.Generator) -> int:
    """The one draw that an episode takes from an environment's generator."""
    return int(rng.integers(KEYS))


def _rows_of(batch: Batch, i: int) -> Batch:
    """A copy of one agency."""
    sizes = (len(array) // len(batch.clock) for array in batch)
    return Batch(*(a[i * n : (i + 1) * n].copy() for a, n in zip(batch, sizes, strict=True)))


def _put_rows(batch: Batch, i: int, single: Batch) -> None:
    count = single.clock[0, PATIENTS:].max()
    calendars = len(single.patients)
    batch.clock[i] = single.clock[0]
    batch.referrals[i] = single.referrals[0]
    batch.patients[i * calendars : (i + 1) * calendars, :count] = single.patients[:, :count]


class Simulator:
    """`size` agencies. A step decides a day's referrals or, if `sequential`, the next one.

    With `team`, `x` has an axis for nurses even if the instance lists none. A team that is `billed`
    keeps each nurse's costs, as one that is `logged` does.
    """

    meter: Meter | None = None
    # Set while it plays a scored episode. Each copy then gets a future of its own.
    hides_future = False
    # Whether a day that cannot be routed exactly raises an error.
    strict = False
    _copies = 0
    _has_warned = False

    def __init__(
        self,
        instance: Instance,
        size: int = 1,
        diversion: str = "optimal",
        sequential: bool = False,
        logged: bool = False,
        threads: int = 1,
        team: bool = False,
        billed: bool = False,
    ) -> None:
        check_count("the number of environments", size)
        self.team = team or bool(instance.nurses)
        self._shape = spaces.x_shape(instance, team)
        if size * math.prod(self._shape) > MAX_BATCH_CELLS:
            cure = "use fewer, or shorten reach_hours" if instance.nurses else "use fewer"
            raise InputError(f"{size:,} observations of this instance exceed 4 GB; {cure}")
        self.instance = instance
        self.size = size
        self.diversion = diversion
        self.threads = threads
        self._rows = instance.max_referrals
        sizes = spaces.action_sizes(instance, diversion)
        self._most = 1 if sequential else self._rows
        self.sizes = np.append(sizes[: self._most], sizes[self._rows :])
        calendars, _, types, regions, _ = calendars_shape(instance)
        logs = size if logged or diversion == "agent" else 0
        bills = size if billed else logs
        self.batch = Batch(
            clock=np.zeros((size, PATIENTS + calendars), np.int64),
            patients=np.zeros((size * calendars, 64, 5), np.int16),
            referrals=np.zeros((size, self._rows, 3), np.int16),
            log=np.zeros((logs * calendars, types, regions, 2), np.int32),
            bills=np.zeros((bills * self.team * calendar_grid(instance)[0], PARTS)),
        )
        self._everyone = np.ones(size, bool)
        self._features = spaces.referral_features(instance).copy()
        self._bind()

    def _bind(self) -> None:
        self._constants = model_of(self.instance), staff_of(self.instance)
        self._legal = spaces.legal_choices(self.instance)
        actions = np.zeros((1, 1), np.int64)
        costs = np.zeros((PARTS, 1))
        self._precheck = bind(stepping.precheck, self.batch, actions, self.sizes)
        self._started = np.zeros(1, np.int64)
        self._by_calendar = calendars_shape(self.instance)[0], *self._shape[-4:]
        self._nowhere = self.buffers(0)
        written = self._targets(self._nowhere)
        moving = *self._constants, self.batch, actions, 1, True, True, self._everyone, costs
        self._step = bind(
            stepping.step, workspace(), *moving, *written, self.sizes, self._started, True
        )
        starting = self._everyone, np.zeros(1, np.int64), empty_starts(1)
        self._load = bind(load, *self._constants, self.batch, *starting)
        self._observe = bind(observe, self.batch, *written, 0, 1)
        # What `step_one` gives the kernel, and its own views of that.
        y, rows = (np.empty((1, *part.shape[1:]), part.dtype) for part in written[2:])
        actions = np.zeros((1, len(self.sizes)), np.int64)
        progress = np.zeros(5, np.int64)
        self._one = actions, costs, y, rows, progress, actions[0], costs[:, 0], y[0], rows[0]

    def _targets(self, out: Observation) -> tuple[Array, Array, Array, Array]:
        """The arguments with which kernels write observations."""
        x = out["x"].reshape(-1, *self._shape[-4:])
        return self._features, x, out["y"], out["referrals"]

    def __getstate__(self) -> dict[str, Any]:
        self._copies += self.hides_future
        local = ("_constants", "_legal", "_precheck", "_step", "_load", "_observe", "_one")
        return {name: value for name, value in vars(self).items() if name not in local}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.batch = Batch(*(np.array(array) for array in self.batch))
        self._bind()
        if self.hides_future:
            note_use("model")
            self.redraw_future(mix(~self.batch.clock[0, KEY], -self._copies))

    def redraw_future(self, key: int) -> None:
        """Keep what agency 0 shows, and draw anew its arrivals and its patients' last visits."""
        self.hides_future = False
        self.batch.clock[0, KEY] = key
        self.batch.patients[..., TOTAL] = self.batch.referrals[..., TOTAL] = 0
        dynamics.start(*self._constants, self.batch, 0, False)

    def fork(self, diversion: str, logged: bool = False) -> "Simulator":
        """An independent copy that will meet the same patients."""
        other = Simulator(self.instance, self.size, diversion, logged=logged, team=self.team)
        records = {"log": other.batch.log, "bills": other.batch.bills}
        other.batch = copy.deepcopy(self.batch)._replace(**records)
        return other

    def split(self) -> list["Simulator"]:
        """Return a simulator for each agency."""
        parts = [Simulator(self.instance, 1, self.diversion) for _ in range(self.size)]
        for i, part in enumerate(parts):
            part.batch = _rows_of(self.batch, i)._replace(log=part.batch.log)
        return parts

    def join(self, parts: Sequence["Simulator"]) -> None:
        """Take over the agencies of `split`."""
        self._make_room(max(part.batch.patients.shape[1] for part in parts))
        for i, part in enumerate(parts):
            _put_rows(self.batch, i, part.batch)

    @property
    def days(self) -> Array:
        """(B,) days since each reset."""
        return self.batch.clock[:, DAY]

    def day_of(self, i: int) -> int:
        """Return entry i of `days`, which is quicker so."""
        day: int = self.batch.clock.item(i, DAY)
        return day

    @property
    def fingerprint(self) -> int:
        """A seed that differs between batches, and from which their futures cannot be told."""
        return zlib.crc32(self.batch.clock[:, :2].tobytes())

    def _make_room(self, patients: int) -> None:
        extra = 2 * patients - self.batch.patients.shape[1]
        if extra > patients:
            grown = np.pad(self.batch.patients, ((0, 0), (0, extra), (0, 0)))
            self.batch = self.batch._replace(patients=grown)

    def reset(self, i: int, key: int, state: State | None = None) -> None:
        """Start agency i afresh: empty with new referrals, or in a checked `state`."""
        if state is None:
            self.batch.clock[i] = 0
            self.batch.clock[i, KEY] = key
            dynamics.start(*self._constants, self.batch, i, True)
        else:
            self.branch(state, np.full(self.size, key), np.arange(self.size) == i)

    def restart(self, which: Array, keys: Array, starts: Starts | None = None) -> None:
        """Start the agencies that `which` marks, each with the future of its entry in `keys`."""
        starts = starts or empty_starts(self.size)
        keys = np.ascontiguousarray(keys, np.int64)
        while not self._load(*self._constants, self.batch, which, keys, starts):
            self._make_room(self.batch.patients.shape[1] + 1)

    def branch(self, state: State, keys: Array, which: Array | None = None) -> None:
        """Start all agencies, or those that `which` marks, in one checked `state`."""
        x, y = (np.asarray(part)[None] for part in state)
        starts = starts_of(listed_states(self.instance, x, y) * self.size)
        self.restart(self._everyone if which is None else which, keys, starts)

    def states(self) -> list[State]:
        """Return the state of each agency, which tells nothing of its future."""
        observations = self.observe()
        may_have_begun = self._most < self._rows
        return saved_states(self.instance, observations["x"], observations["y"], may_have_begun)

    def show(self, i: int, observation: Observation) -> None:
        """Put agency i into the state of an observation, and keep its key and its day."""
        key, day = self.batch.clock[i, :2]
        self.reset(i, key, State(observation["x"], observation["y"]))
        self.batch.clock[i, DAY] = day

    def set_referrals(self, i: int, rows: Array) -> None:
        """Replace today's referrals by sorted (type, region, total) rows.

        A total of -j or 0 is drawn, given that it is more than j.
        """
        self.batch.referrals[i, : len(rows)] = rows
        self.batch.clock[i, REFERRALS] = len(rows)
        self.batch.clock[i, DECIDED] = 0
        dynamics.start(*self._constants, self.batch, i, False)

    def referrals(self, i: int) -> Array:
        """Today's (type, region, total) rows. The totals are not for policies to see."""
        return self.batch.referrals[i, : self.batch.clock[i, REFERRALS]].copy()

    def buffers(self, size: int) -> Observation:
        types, regions, columns = self._features.shape
        return {
            "x": np.empty((size, *self._shape), np.int16),
            "y": np.empty((size, types, regions), np.int16),
            "referrals": np.empty((size, self._rows, columns), np.float32),
        }

    def observe(self, out: Observation | None = None) -> Observation:
        out = out or self.buffers(self.size)
        self._observe(self.batch, *self._targets(out), 0, self.size)
        return out

    def check_actions(self, actions: Array) -> None:
        status = self._precheck(self.batch, actions, self.sizes)
        if status == BAD_ACTION:
            i, n = np.argwhere((actions < 0) | (actions >= self.sizes))[0]
            raise InputError(
                f"action entry {n} is {actions[i, n]}; it must lie from 0 to {self.sizes[n] - 1}"
            )
        if status == FULL:
            self._make_room(int(self.batch.clock[:, PATIENTS:].max()) + self._rows)

    def step(
        self,
        actions: Array,
        out: Observation | None = None,
        active: Array | None = None,
        advance: bool = True,
    ) -> Array:
        """Apply `actions`, an array from `whole_numbers`; return the (PARTS, B) cost parts.

        `out`, from `buffers`, receives the next observations. Only the `active` agencies move.
        """
        self.check_actions(actions)
        costs = np.empty((PARTS, self.size))
        moving = self._everyone if active is None else active
        decided = *self._constants, self.batch, actions, self._most, advance, self.strict, moving
        written = costs, *self._targets(out or self._nowhere), np.zeros(5, np.int64), self._started
        meter = self.meter or METER.get()
        before = self.days.sum() if meter else 0
        for _ in range(self.threads - 1):
            in_background(lambda: self._step(workspace(), *decided, *written, False))
        if status := self._step(workspace(), *decided, *written, True):
            self._report(status)
        if meter:
            meter.add(self.days.sum() - before if advance else self.size)
        return costs

    def price_choices(self, prices: Array, actions: Array, active: Array | None = None) -> Array:
        """Return (B, M + 1) what the next step's choices come to, by nurse and then for rejections.

        `prices` (K, 1 + W) has one for each type and first day, where day 0 rejects.
        """
        self.check_actions(actions)
        sums = np.zeros((self.size, calendar_grid(self.instance)[0] + 1))
        price_choices(prices, self._constants[1], self.batch, actions, self._most, sums)
        if active is not None:
            sums[~active] = 0
        return sums

    def finished_a_day(self, active: Array | None = None) -> Array:
        """Return (B,) whether the last step, in which the `active` agencies moved, ended a day."""
        moved = self._everyone if active is None else active
        if self._most == self._rows:
            return moved
        return np.asarray(moved & (self.batch.clock[:, DECIDED] == 0))

    def bills(self) -> Array:
        """Return (PARTS, B, M) the cost parts of each nurse's last day, in a billed team."""
        return self.batch.bills.T.reshape(PARTS, self.size, -1)

    def step_one(self, action: Array) -> tuple[Observation, list[float]]:
        """Step a batch of one, and return its observation and costs without the batch's axis.

        Such a step is mostly Python's work, so this one reuses all the arrays that it can.
        """
        actions, costs, y, rows, progress, own_action, own_costs, own_y, own_rows = self._one
        own_action[:] = action
        if self._precheck(self.batch, actions, self.sizes):
            self.check_actions(actions)
        progress.fill(0)
        x = np.empty(self._by_calendar, np.int16)
        meter = self.meter or METER.get()
        before = self.days[0] if meter else 0
        decided = self.batch, actions, self._most, True, self.strict, self._everyone
        written = costs, self._features, x, y, rows, progress, self._started
        if status := self._step(workspace(), *self._constants, *decided, *written, True):
            self._report(status)
        if meter:
            meter.add(self.days[0] - before)
        seen = {"x": x.reshape(self._shape), "y": own_y.copy(), "referrals": own_rows.copy()}
        return seen, own_costs.tolist()

    def _report(self, status: int) -> None:
        if status != INEXACT:
            check(status)
        elif not self._has_warned:
            self._has_warned = True
            warn_user(
                "a day passed the limits of exact routing, and got the best route that was found. "
                'On such days info["routing_gap"] says how much less the best one could cost, and '
                "reports count them. Pass strict_routing=True for an error instead."
            )

    def advance(self, i: int) -> None:
        """Draw the night after a step that was told not to."""
        dynamics.advance(*self._constants, self.batch, i)

    def masks(self, observation: Observation | None = None) -> Array:
        """(B, ·) flat action masks."""
        if self.diversion == "agent":
            return spaces.action_masks(self.instance, observation or self.observe(), "agent")
        masks = np.empty((self.size, self._most, self.sizes[0]), bool)
        write_masks(self._legal, self.batch, masks)
        return masks.reshape(self.size, -1)

    def last_day(self, referrals: Array, action: Array, costs: Sequence[float]) -> Day:
        """Agency 0's last day, from the referrals and action of that step."""
        return finished_day(
            self.instance, self.batch, referrals, action[: len(referrals)], np.array(costs)
        )
