"""The immutable description of a problem, and the arrays that follow from it."""

import hashlib
import json
import math
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, PlainValidator

from ..support import limits
from ..support.arrays import Array, frozen
from ..support.validation import Count, NonNegative, Number, Positive, Seed, plain, validated
from .area import Area, travel_matrix
from .service import Service, poisson_chances
from .windows import Window, allowed_by, check_windows, clock_time_cause, fitting

_Weight = Annotated[NonNegative, Field(le=limits.MAX_COST_WEIGHT)]
_OVERFLOW_PROBABILITY = 1e-9


def _rates(value: Any) -> Any:
    if isinstance(value, str) and value in ("fixed", "random"):
        return value
    try:
        rates = np.array(value)
    except ValueError:
        rates = np.array(None)
    if rates.ndim not in (1, 2) or rates.dtype.kind not in "iuf":
        raise ValueError("must be 'fixed', 'random', or one list of rates per service type")
    if not np.isfinite(rates).all() or (rates < 0).any() or not rates.any():
        raise ValueError("must be finite, at least 0, and not all 0")
    return tuple(map(tuple, np.atleast_2d(rates).astype(float).tolist()))


_Rates = Annotated[
    Literal["fixed", "random"] | tuple[tuple[float, ...], ...], PlainValidator(_rates)
]


def poisson_cdf(mean: float, tail: float = _OVERFLOW_PROBABILITY) -> Array:
    """P(count ≤ n) for n = 0..N, where N ≥ 1 is the least with P(count > N) < tail."""
    cdf = np.cumsum(poisson_chances(mean, 0, int(mean + 10 * math.sqrt(mean)) + 29))
    return cdf[: max(int(np.argmax(1 - cdf < tail)), 1) + 1]


@validated
class Shift:
    """The nurse's working day, which holds both visits and travel.

    Args:
        regular_hours: Hours that cost nothing extra.
        overtime_hours: Further hours at the overtime price. The two add up to 24 at most.

    Raises:
        InputError: If a field is missing, unknown or out of range.
    """

    regular_hours: Positive = 8.0
    overtime_hours: NonNegative = 0.0

    def __post_init__(self) -> None:
        if self.longest_hours > limits.MAX_SHIFT_HOURS:
            raise ValueError("regular_hours plus overtime_hours must be at most 24")

    @property
    def longest_hours(self) -> float:
        """Regular hours plus overtime."""
        return self.regular_hours + self.overtime_hours


@validated
class Costs:
    """The price of an hour of each kind, from 0 to 1e6, and the discount.

    Args:
        rejection: The price of each hour of care that a rejected referral was expected to need.
        diversion: The price of each hour of visits that is handed to an on-call nurse.
        overtime: The price of each hour past the regular shift.
        travel: The price of each hour on the road.
        discount: The weight of tomorrow's cost against today's, between 0 and 1.

    Raises:
        InputError: If a field is missing, unknown or out of range.
    """

    rejection: _Weight = 5.0
    diversion: _Weight = 10.0
    overtime: _Weight = 2.0
    travel: _Weight = 0.1
    discount: Annotated[Number, Field(gt=0, lt=1)] = 0.99


@validated
class Demand:
    """How many referrals arrive. Each type and region has a Poisson number a day.

    Args:
        daily_hours: The mean hours of care that a day's referrals ask for. The rates are scaled to
            it. If you give the rates themselves, you may leave it out.
        rates: "fixed" (all equal), "random" (uniform draws), or (K, L) referrals a day.
        seed: The seed that "random" rates are drawn from. Other rates take none.

    Raises:
        InputError: If a field is missing, unknown or out of range.
    """

    daily_hours: Annotated[Number, Field(ge=1e-6, le=1e6)] | None = None
    rates: _Rates = "fixed"
    seed: Seed | None = None

    def __post_init__(self) -> None:
        if isinstance(self.rates, str) and self.daily_hours is None:
            raise ValueError(f"daily_hours is required when rates is {self.rates!r}")
        if (self.rates == "random") != (self.seed is not None):
            raise ValueError("seed is required when rates is 'random', and not allowed otherwise")


@validated
class Nurse:
    """A member of a team.

    She covers a region if it lies within her reach, and if her longest visit there fits into her
    shift. A window in which none of her visits fits is masked for her.

    Args:
        depot: Where her tours start: a region, counted from 1, or 0 for the area's depot.
        shift: Her working day. By default it is the instance's.
        services: The types that she may take, counted from 1. By default all.
        reach_hours: The longest one-way trip from her depot. By default unlimited.
        employment_cost: Her wage, which is due on each day on which she has a patient.
        name: The name that pictures show.

    Raises:
        InputError: If a field is missing, unknown or out of range.
    """

    depot: Seed = 0
    shift: Shift | None = None
    services: Annotated[tuple[Count, ...], Field(min_length=1)] | None = None
    reach_hours: NonNegative | None = None
    employment_cost: _Weight = 0.0
    name: str | None = None


@validated
class Instance:
    """A whole problem, immutable and validated.

    Change one with `dataclasses.replace`. Each part may also be given as a dict of its fields.
    Shapes use T days ahead, K service types, L regions and J visits at most.

    Args:
        area: The map.
        shift: The working day.
        costs: Prices and the discount.
        demand: Arrival rates.
        services: From 1 to 32 service types.
        nurses: A team. Without it there is one nurse, at the depot.
        windows: Up to eight promised time windows, in order. They are the same for all nurses.
        late_windows: True says that windows which look like clock times are meant as hours after
            the shift begins. Without it they are refused. It is no part of the `digest`.

    Raises:
        InputError: If a part is wrong, a region is out of reach, or a size passes its limit.

    Examples:
        >>> import dataclasses, hrsp_gym
        >>> base = hrsp_gym.load_instance("base")
        >>> dataclasses.replace(base, shift=Shift(regular_hours=7)).state_shape
        (5, 1, 24, 24)
    """

    area: Area
    shift: Shift = Shift()
    costs: Costs = Costs()
    demand: Demand
    services: Annotated[tuple[Service, ...], Field(min_length=1, max_length=limits.MAX_SERVICES)]
    nurses: Annotated[tuple[Nurse, ...], Field(max_length=limits.MAX_NURSES)] = ()
    windows: Annotated[tuple[Window, ...], Field(max_length=limits.MAX_WINDOWS)] = ()
    late_windows: bool | None = None

    def __post_init__(self) -> None:
        _, types, regions, _ = self.state_shape
        if math.prod(self.state_shape) > limits.MAX_STATE_CELLS:
            raise ValueError(
                f"days × services × regions × visits is {math.prod(self.state_shape):,}; "
                f"the limit is {limits.MAX_STATE_CELLS:,}"
            )
        rates = self.demand.rates
        if not isinstance(rates, str) and np.shape(rates) != (types, regions):
            raise ValueError(f"demand.rates must be {types} list(s) of {regions} rates")
        if not self.arrival_rate.sum() <= limits.MAX_DAILY_REFERRALS:
            raise ValueError(
                f"demand gives {self.arrival_rate.sum():g} referrals a day; "
                f"the limit is {limits.MAX_DAILY_REFERRALS:g}"
            )
        names = [service.name for service in self.services if service.name is not None]
        if len(set(names)) < len(names):
            raise ValueError("services must have different names")
        for k, service in enumerate(self.services):
            if service.windows and not self.windows:
                raise ValueError(f"services[{k}].windows is set, but the instance has no windows")
            if max(service.windows or (0,)) > len(self.windows):
                raise ValueError(f"services[{k}].windows must lie from 1 to {len(self.windows)}")
        if self.nurses:
            self._check_nurses()
        else:
            self._check_reach()
        if self.windows:
            nurses = self.nurses or (Nurse(),)
            fits = np.logical_or.reduce([window_fits(self, nurse) for nurse in nurses])
            longest = max((nurse.shift or self.shift).longest_hours for nurse in nurses)
            check_windows(self.windows, self.services, fits, longest)
            cause = clock_time_cause(self.windows, longest)
            if cause and not self.late_windows:
                raise ValueError(cause)
        if not (self.windows and cause):
            # Otherwise it would be saved, and let clock times pass that are typed in later.
            object.__setattr__(self, "late_windows", None)
        for i, nurse in enumerate(self.nurses):
            if not coverage(self, nurse).any():
                raise ValueError(f"nurses[{i}] can serve no window of her services in her shift")

    def _check_reach(self) -> None:
        needed = self.round_trip_hours + self.visit_hours.max()
        worst = int(needed.argmax())
        if not needed[worst] <= self.shift.regular_hours + 1e-9:
            name = repr(self.area.names[worst + 1]) if self.area.names else worst + 1
            raise ValueError(
                f"area: region {name} is unreachable: the round trip and the longest visit_hours "
                f"take {needed[worst]:g} hours, and shift.regular_hours is "
                f"{self.shift.regular_hours:g}"
            )

    def _check_nurses(self) -> None:
        for i, nurse in enumerate(self.nurses):
            if nurse.depot > self.area.regions:
                raise ValueError(f"nurses[{i}].depot must lie from 0 to {self.area.regions}")
            if max(nurse.services or (0,)) > len(self.services):
                raise ValueError(f"nurses[{i}].services must lie from 1 to {len(self.services)}")
            if not _in_reach(self, nurse).any():
                raise ValueError(f"nurses[{i}] reaches no region; raise reach_hours or her shift")

    @cached_property
    def digest(self) -> str:
        """A hash of the content, which keys the caches."""
        fields = plain(self)
        fields.pop("late_windows", None)
        return hashlib.sha256(json.dumps(fields, sort_keys=True).encode()).hexdigest()[:20]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (plain(self),)

    def __deepcopy__(self, memo: object) -> "Instance":
        return self

    @cached_property
    def state_shape(self) -> tuple[int, int, int, int]:
        """(T, K, L, J), the shape of `x`, after any axes of nurses and windows."""
        days = max(max(s.care_pattern_days, s.wait_target_days) for s in self.services)
        visits = max(len(s.visits.pmf) for s in self.services)
        return days, len(self.services), self.area.regions, visits

    @cached_property
    def travel_hours(self) -> Array:
        """(L+1, L+1) quickest travel times; the depot is index 0."""
        return frozen(travel_matrix(self.area))

    @cached_property
    def round_trip_hours(self) -> Array:
        """(L,) from the depot to each region and back."""
        return frozen(self.travel_hours[0, 1:] + self.travel_hours[1:, 0])

    @cached_property
    def arrival_rate(self) -> Array:
        """(K, L) mean referrals a day."""
        demand = self.demand
        shape = self.state_shape[1:3]
        if demand.rates == "random":
            rates = np.random.default_rng(demand.seed).random(shape)
        else:
            rates = np.ones(shape) if demand.rates == "fixed" else np.array(demand.rates)
        if demand.daily_hours is not None:
            # A matrix product would differ between processors in its last bit.
            hours = (rates.sum(axis=1) * (self.visit_hours * self.mean_visits)).sum()
            rates *= demand.daily_hours / hours
        return frozen(rates)

    @cached_property
    def max_referrals(self) -> int:
        """N: a day has more referrals with probability below 1e-9."""
        return len(poisson_cdf(float(self.arrival_rate.sum()))) - 1

    @cached_property
    def visit_hours(self) -> Array:
        """(K,) the length of a visit."""
        return frozen(np.array([s.visit_hours for s in self.services]))

    @cached_property
    def care_pattern_days(self) -> Array:
        """(K,) days between a patient's visits."""
        return frozen(np.array([s.care_pattern_days for s in self.services]))

    @cached_property
    def wait_target_days(self) -> Array:
        """(K,) the last day for a first visit, where 1 is today."""
        return frozen(np.array([s.wait_target_days for s in self.services]))

    @cached_property
    def mean_visits(self) -> Array:
        """(K,) a patient's mean number of visits."""
        return frozen(np.array([s.visits.expected for s in self.services]))

    @cached_property
    def rejection_cost(self) -> Array:
        """(K,) the cost of rejecting one referral."""
        return frozen(self.costs.rejection * self.mean_visits * self.visit_hours)

    @cached_property
    def diversion_cost(self) -> Array:
        """(K,) the cost of diverting one visit."""
        return frozen(self.costs.diversion * self.visit_hours)

    @cached_property
    def survival(self) -> Array:
        """(K, J+1) the chance that a patient needs more than j visits."""
        table = np.zeros((len(self.services), self.state_shape[3] + 1))
        for row, service in zip(table, self.services, strict=True):
            tail = np.cumsum(service.visits.pmf[::-1])[::-1]
            row[: len(tail)] = tail / tail[0]
        return frozen(table)


def _rebuild(fields: dict[str, Any]) -> Instance:
    """A pickled instance was accepted when it was made."""
    fields["late_windows"] = True
    return Instance(**fields)


@lru_cache(maxsize=32)
def without_windows(instance: Instance) -> Instance:
    """The relaxation in which no time is promised."""
    services = tuple(replace(service, windows=None) for service in instance.services)
    return replace(instance, services=services, windows=())


def has_digest(instance: Instance, digest: str) -> bool:
    """Whether a stored digest is this instance's. Release 1.0 read some maps without labels."""
    area = instance.area
    return digest == instance.digest or any(
        digest == replace(instance, area=replace(area, names=names, ids=None)).digest
        for names in (area.names, None)
    )


def _in_reach(team: Instance, nurse: Nurse) -> Array:
    types = np.arange(1, len(team.services) + 1)
    eligible = np.isin(types, nurse.services or types)
    there = team.travel_hours[nurse.depot, 1:]
    back = team.travel_hours[1:, nurse.depot]
    spare = (nurse.shift or team.shift).regular_hours - team.visit_hours[eligible].max()
    reach = math.inf if nurse.reach_hours is None else nurse.reach_hours
    return np.outer(eligible, (there + back <= spare + 1e-9) & (there <= reach + 1e-9))


def window_fits(team: Instance, nurse: Nurse) -> Array:
    """Return (K, S) whether the nurse could make a visit of each type in each window."""
    places = 1 + np.flatnonzero(_in_reach(team, nurse).any(axis=0))
    there = team.travel_hours[nurse.depot, places]
    back = team.travel_hours[places, nurse.depot]
    longest = (nurse.shift or team.shift).longest_hours
    return fitting(team.windows, team.visit_hours, there, back, longest)


def coverage(team: Instance, nurse: Nurse) -> Array:
    """Return (K, L) whether the nurse may take such a referral."""
    covers = _in_reach(team, nurse)
    if team.windows:
        allowed = allowed_by(team.services, len(team.windows))
        covers &= (allowed & window_fits(team, nurse)).any(axis=1, keepdims=True)
    return covers
