"""Views: batched translations between the plain spaces and those that a learner sees.

Environments, wrappers and trained policies all go through the same view.
"""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, check_count
from ..instances import Instance
from ..instances.problems import SINGLE, check_problem
from ..process import spaces
from ..process.observation import write_masks
from ..process.setting import LIMITS, Setting
from ..process.simulator import Simulator
from ..process.territories import calendar_grid
from ..support.arrays import Array, Observation
from ..support.limits import MAX_DAYS_AHEAD, MAX_NURSES, MAX_STATE_CELLS, MAX_WINDOWS

# The attribute that holds each limit of a view.
_LIMITS = {"max_wait_days": "days", "max_nurses": "nurses", "max_windows": "windows"}
# These limits vary much between a generator's instances, so they get a quarter to spare.
_ROUGH_LIMITS = ("max_referrals", "max_cells", "takers")
# The key of an observation that is one array, wherever it stands beside others.
VECTOR = "observation"
_WIDEN = "Spaces fit several instances if those are the stages of a Curriculum."
_MIX = 'Only observation="cells" serves all kinds of agency at once.'


def limit_or(needed: int, setting: Setting, name: str, most: int) -> int:
    """Return the limit of this name if the user has set it, and else what is needed."""
    limit = getattr(setting, name)
    size = needed if limit is None else limit
    check_count(name, size, most=most)
    return size


class View:
    """The plain observation. Actions have room for so many referrals, days, nurses and windows."""

    # Whether its spaces can serve other instances than the one that it was made for.
    fixed_size = False

    def __init__(self, setting: Setting) -> None:
        instance = setting.instance
        self.sequential = setting.sequential
        self.diversion = setting.diversion
        self.mask_place = setting.masks
        self.team = bool(instance.nurses)
        self.has_windows = bool(instance.windows or (self.mixes_agencies and setting.max_windows))
        if setting.max_nurses and not (self.team or self.mixes_agencies):
            raise InputError("max_nurses is for teams, and this instance lists no nurses")
        if setting.max_windows and not self.has_windows:
            raise InputError("max_windows is for time windows, and this instance lists none")
        if self.diversion == "agent" and (setting.max_referrals or setting.max_wait_days):
            raise InputError('room for other instances needs diversion="optimal"')

        nurses, windows = calendar_grid(instance)
        self.nurses = limit_or(nurses, setting, "max_nurses", MAX_NURSES)
        self.windows = limit_or(windows, setting, "max_windows", MAX_WINDOWS)
        self.max_referrals = limit_or(instance.max_referrals, setting, "max_referrals", 1000)
        self.days = limit_or(spaces.choices(instance) - 1, setting, "max_wait_days", MAX_DAYS_AHEAD)
        # The limits that the user has set. A curriculum may raise the others.
        self._given = {name for name in LIMITS if getattr(setting, name)}
        self._is_widened = False
        self._make_spaces(instance)
        self.check(instance)

    def _make_spaces(self, instance: Instance) -> None:
        self.rows = 1 if self.sequential else self.max_referrals
        self.choices = 1 + self.nurses * self.windows * self.days
        diversions = spaces.action_sizes(instance, self.diversion)[instance.max_referrals :]
        # How many values each factor of the action takes.
        self.sizes = np.append([self.choices] * self.rows, diversions)
        self.action_space: gym.Space[Any] = gym.spaces.MultiDiscrete(self.sizes)
        if self.sequential:
            self.action_space = gym.spaces.Discrete(self.choices)
        self._unmasked = self._space(instance)
        self.observation_space = spaces.with_mask(
            self._unmasked, self.action_space, self.mask_place
        )

    @property
    def mixes_agencies(self) -> bool:
        """Whether its spaces can serve lone nurses and teams, with windows and without."""
        return False

    @property
    def has_open_limits(self) -> bool:
        """Whether the user has left any limit to the instance."""
        used = {"max_referrals": not self.sequential, "max_wait_days": True}
        used |= {"max_nurses": self.team, "max_windows": self.has_windows}
        used |= {"max_cells": hasattr(self, "max_cells")}
        is_open = any(matters and name not in self._given for name, matters in used.items())
        return is_open or self.mixes_agencies

    def widen(self, instances: Sequence[Instance], are_draws: bool = False) -> None:
        """Raise the limits that the user has not set, until these instances fit."""
        most: dict[str, int] = {}
        for instance in instances:
            self.has_windows |= self.mixes_agencies and bool(instance.windows)
            self._check_kind(instance)
            for option, needed, room in self._needs(instance):
                if needed > room and option not in self._given:
                    most[option] = max(needed, most.get(option, 0))
        for option, needed in most.items():
            spare = -(-needed // 4) if are_draws and option in _ROUGH_LIMITS else 0
            self._raise_limit(option, needed + spare)
        self._is_widened = True
        self._make_spaces(instances[0])

    def _raise_limit(self, option: str, limit: int) -> None:
        setattr(self, _LIMITS.get(option, option), limit)

    def is_outgrown_by(self, instance: Instance) -> bool:
        """Whether the instance passes a limit that `widen` has chosen."""
        needs = self._needs(instance) if self._is_widened else []
        return any(needed > room and option not in self._given for option, needed, room in needs)

    def _space(self, instance: Instance) -> gym.Space[Any]:
        return spaces.observation_space(instance)

    def _needs(self, instance: Instance) -> list[tuple[str, int, int]]:
        """(option, what the instance needs, what there is)."""
        return [
            ("max_referrals", 1 if self.sequential else instance.max_referrals, self.rows),
            ("max_wait_days", spaces.choices(instance) - 1, self.days),
            ("max_nurses", len(instance.nurses), self.nurses),
            ("max_windows", len(instance.windows), self.windows),
        ]

    def _has_own_spaces(self, instance: Instance) -> bool:
        return bool(self._space(instance) != self._unmasked)

    def _check_kind(self, instance: Instance) -> None:
        if self.mixes_agencies:
            if instance.windows and not self.has_windows:
                raise InputError(f"this instance has windows, and the spaces have none. {_WIDEN}")
        elif bool(instance.nurses) != self.team:
            raise InputError(f"teams and lone nurses cannot be mixed in these spaces. {_MIX}")
        elif bool(instance.windows) != self.has_windows:
            raise InputError(f"instances with and without windows cannot be mixed here. {_MIX}")

    def check(self, instance: Instance) -> None:
        self._check_kind(instance)
        if self.diversion == "agent" and not np.array_equal(
            self.sizes, spaces.action_sizes(instance, "agent")
        ):
            raise InputError('with diversion="agent", each instance has an action of its own')
        if self._has_own_spaces(instance):
            raise InputError(
                'this instance has spaces of another shape. Those of observation="cells", '
                '"features" and "compact" can serve several instances.'
            )
        for option, needed, room in self._needs(instance):
            if needed > room and self.mixes_agencies and option not in self._given:
                what = option.removeprefix("max_").replace("_", " ")
                raise InputError(
                    f"this instance needs room for {needed} {what}, and the spaces have {room}. "
                    + _WIDEN
                )
            if needed > room:
                raise InputError(f"this instance needs {option}={needed} or more, and it is {room}")

    def _observe(self, instance: Instance, batch: Observation) -> Any:
        return {name: batch[name] for name in _NAMES}

    def observe(self, instance: Instance, batch: Observation) -> Any:
        seen = self._observe(instance, batch)
        if self.mask_place != "observation":
            return seen
        return {**_by_key(seen), spaces.MASK: self.masks(instance, batch).astype(np.int8)}

    def buffers(self, size: int) -> Observation:
        """Return room for a batch of observations without the mask, by key."""
        space: Any = self._unmasked
        boxes: Any = space.spaces if isinstance(space, gym.spaces.Dict) else {VECTOR: space}
        return {name: np.empty((size, *box.shape), box.dtype) for name, box in boxes.items()}

    def fixed_parts(self, instance: Instance) -> Observation:
        """Return the keys that stay the same all through an episode, for one agency."""
        return {}

    def write(self, simulator: Simulator, out: Observation, envs: slice) -> None:
        """Write the other keys of a simulator's observations into these rows of `buffers`."""
        for name, part in View.observe_agencies(self, simulator).items():
            out[name][envs] = part

    def observe_agencies(self, simulator: Simulator) -> Observation:
        """Return a simulator's observations without the mask, in new arrays, by key."""
        return _by_key(self._observe(simulator.instance, simulator.observe()))

    def show(self, simulator: Simulator) -> Any:
        """Return what `observe` gives for a simulator's agencies."""
        parts = self.observe_agencies(simulator)
        if self.mask_place == "observation":
            parts[spaces.MASK] = self.masks_of(simulator).astype(np.int8)
        return shown(parts)

    def masks_of(self, simulator: Simulator) -> Array:
        """Return (B, ·) the flat masks of a simulator's agencies."""
        if self.diversion == "agent":
            return simulator.masks()
        masks = np.empty((simulator.size, self.rows, self.choices), bool)
        legal = spaces.legal_choices(simulator.instance, (self.nurses, self.windows, self.days))
        write_masks(legal, simulator.batch, masks)
        return masks.reshape(simulator.size, -1)

    def masks(self, instance: Instance, batch: Observation) -> Array:
        if self.diversion == "agent":
            return spaces.action_masks(instance, batch, "agent")
        rows = padded(batch["referrals"][:, : self.rows], (self.rows, batch["referrals"].shape[2]))
        room = self.nurses, self.windows, self.days
        return spaces.booking_masks(instance, rows, room).reshape(len(rows), -1)

    def plain_actions(self, instance: Instance, actions: Any, count: int) -> Array:
        """(count, rows of the instance) from a batch of this view's actions."""
        chosen = spaces.whole_numbers(actions, (count, *(self.action_space.shape or ())))
        if chosen.min() < 0 or (chosen >= self.sizes).any():
            raise InputError(f"the action lies outside {self.action_space}")
        if self.diversion == "agent":
            return chosen
        return self.own_choices(instance, chosen.reshape(count, -1)[:, : instance.max_referrals])

    def own_choices(self, instance: Instance, kept: Array) -> Array:
        """Return this view's choices as those of the instance's own action space."""
        days = spaces.choices(instance) - 1
        if self.nurses == self.windows == 1:
            return np.minimum(kept, days)
        calendar, wait = np.divmod(kept - 1, self.days)
        nurse, window = np.divmod(calendar, self.windows)
        nurses, windows = calendar_grid(instance)
        exists = (kept > 0) & (nurse < nurses) & (window < windows)
        return np.asarray(((nurse * windows + window) * days + np.minimum(wait + 1, days)) * exists)

    def shown_choices(self, instance: Instance, plain: Array) -> Array:
        """Return (B, rows) this view's actions for those of the instance's own action space."""
        if self.diversion == "agent":
            return plain
        calendar, wait = np.divmod(plain - 1, spaces.choices(instance) - 1)
        nurse, window = np.divmod(calendar, calendar_grid(instance)[1])
        choices = ((nurse * self.windows + window) * self.days + wait + 1) * (plain > 0)
        return padded(choices, (self.rows,))


def _by_key(seen: Any) -> Observation:
    return seen if isinstance(seen, dict) else {VECTOR: seen}


def shown(parts: Observation) -> Any:
    """Return observations by key as their space has them: one array, or a dict."""
    return parts[VECTOR] if len(parts) == 1 else dict(parts)


def padded(batch: Array, shape: Sequence[int]) -> Array:
    """Return a batch whose members are filled up with zeros to this shape."""
    out = np.zeros((len(batch), *shape), batch.dtype)
    out[tuple(map(slice, batch.shape))] = batch
    return out


class FlatView(View):
    def _space(self, instance: Instance) -> gym.Space[Any]:
        boxes: Any = super()._space(instance)
        high = [boxes[name].high.ravel() for name in _NAMES]
        return gym.spaces.Box(0, np.concatenate(high, dtype=np.float32), dtype=np.float32)

    def _observe(self, instance: Instance, batch: Observation) -> Any:
        parts = [part.reshape(len(part), -1) for part in super()._observe(instance, batch).values()]
        return np.concatenate(parts, axis=1, dtype=np.float32)


_NAMES = ("x", "y", "referrals")


class PaddedView(View):
    """The setting's `shape` is that of a lone nurse's `x`. Without it, axes grow as they need."""

    fixed_size = True
    # The shape of `y`, where a nurse's own types and regions are not the agency's.
    _kinds: tuple[int, ...] | None = None

    def __init__(self, setting: Setting) -> None:
        instance = setting.instance
        shape = setting.shape
        self.shape = spaces.x_shape(instance)[-4:] if shape is None else tuple(shape)
        if shape is None:
            self._kinds = instance.arrival_rate.shape
        else:
            advice = "a vector environment with a curriculum pads the spaces of any agency"
            check_problem("padding to a given shape", SINGLE, instance, advice)
            if len(shape) != 4:
                raise InputError("shape must be (days, services, regions, visits)")
            for size in shape:
                check_count("each entry of shape", size)
            check_count("the product of shape", math.prod(shape), most=MAX_STATE_CELLS)
            setting = setting._replace(
                max_referrals=setting.max_referrals or instance.max_referrals,
                max_wait_days=setting.max_wait_days or shape[0],
            )
        super().__init__(setting)
        self._given |= {f"shape[{axis}]" for axis in range(4) if shape}

    @property
    def has_open_limits(self) -> bool:
        return self._kinds is not None

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        calendars = (self.nurses,) * self.team + (self.windows,) * self.has_windows
        return {
            "x": (*calendars, *self.shape),
            "y": self._kinds or self.shape[1:3],
            "referrals": (self.max_referrals, len(spaces.Referral)),
        }

    def _space(self, instance: Instance) -> gym.Space[Any]:
        shapes = self._shapes()
        return gym.spaces.Dict(
            x=gym.spaces.Box(0, 2**15 - 1, shapes["x"], np.int16),
            y=gym.spaces.Box(0, self.max_referrals, shapes["y"], np.int16),
            referrals=gym.spaces.Box(0, 1000, shapes["referrals"], np.float32),
        )

    def _has_own_spaces(self, instance: Instance) -> bool:
        return False

    def _needs(self, instance: Instance) -> list[tuple[str, int, int]]:
        axes = zip(spaces.x_shape(instance)[-4:], self.shape, strict=True)
        kinds = zip(("services", "regions"), instance.arrival_rate.shape, self._kinds or ())  # noqa: B905
        return [
            *super()._needs(instance),
            ("max_referrals", instance.max_referrals, self.max_referrals),
            *((f"shape[{axis}]", *sizes) for axis, sizes in enumerate(axes)),
            *kinds,
        ]

    def _raise_limit(self, option: str, limit: int) -> None:
        if option.startswith("shape"):
            self.shape = _with(self.shape, int(option[-2]), limit)
        elif self._kinds and option in ("services", "regions"):
            self._kinds = _with(self._kinds, int(option == "regions"), limit)
        else:
            super()._raise_limit(option, limit)

    def _observe(self, instance: Instance, batch: Observation) -> Any:
        return {name: padded(batch[name], shape) for name, shape in self._shapes().items()}


def _with(shape: tuple[int, ...], axis: int, size: int) -> tuple[int, ...]:
    return *shape[:axis], size, *shape[axis + 1 :]


class PaddedFlatView(FlatView, PaddedView):
    """The padded observation as one vector."""


def first_of(batch: Any, index: int = 0) -> Any:
    """Return one observation of a view's batch."""
    return spaces.one_of(batch, index) if isinstance(batch, dict) else batch[index]
