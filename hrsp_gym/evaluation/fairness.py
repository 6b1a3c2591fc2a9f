"""Who is accepted, how long they wait and whose visits are diverted, by distance and by type."""

import math
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ..instances import Instance
from ..process.spaces import Referral, action_sizes, bookings, cells_of
from ..process.territories import calendars_shape, own_cells
from ..support.arrays import Array, Observation, frozen
from ..support.validation import Measure, Seed, validated

_MOST_BANDS = 5
# What a `Tally` counts.
COUNTS = ("referrals", "accepted", "wait_days", "visits_served", "visits_diverted")


@validated
class Group:
    """How one group of referrals fared, over all scored days of all episodes.

    Args:
        label: A range of hours from the depot, or a service type.
        referrals: How many came.
        accepted_percent: The share that was accepted; NaN if none came.
        wait_days: The mean days until the booked first visit, where today is 0; NaN if none was
            accepted.
        diverted_percent: The share of its visits that went to an on-call nurse; NaN if it had
            none, and in a file from before format version 4.
    """

    label: str
    referrals: Seed
    accepted_percent: Measure
    wait_days: Measure
    diverted_percent: Measure = math.nan


@validated
class Fairness:
    """How a policy treats groups of referrals.

    Args:
        by_distance: Up to five bands, the nearest first. Distance is half the round trip from the
            depot, or in a team from the nearest nurse's.
        by_service: The service types, in the instance's order.
        distance_disparity: The highest `accepted_percent` of a band less the lowest.
        service_disparity: The same for the types.
        distance_diversion_disparity: The highest `diverted_percent` of a band less the lowest.
        service_diversion_disparity: The same for the types.
    """

    by_distance: tuple[Group, ...]
    by_service: tuple[Group, ...]
    distance_disparity: Measure
    service_disparity: Measure
    distance_diversion_disparity: Measure = math.nan
    service_diversion_disparity: Measure = math.nan


def _distances(instance: Instance) -> Array:
    depots = [nurse.depot for nurse in instance.nurses] or [0]
    travel = instance.travel_hours
    return np.asarray(((travel[depots, 1:] + travel[1:, depots].T) / 2).min(axis=0).round(6))


@lru_cache(maxsize=128)
def distance_bands(instance: Instance) -> Array:
    """(L,) each region's band: one for each distance if they are few, else fifths of the demand."""
    distances, band = np.unique(_distances(instance), return_inverse=True)
    if len(distances) > _MOST_BANDS:
        demand = np.bincount(band, instance.arrival_rate.sum(axis=0))
        middles = (demand.cumsum() - demand / 2) / demand.sum()
        fifths = np.minimum(middles * _MOST_BANDS, _MOST_BANDS - 1).astype(int)
        band = np.unique(fifths, return_inverse=True)[1][band]
    return frozen(band)


def groups_of(instance: Instance, by: str) -> Array:
    """(K, L) the group of each kind of referral, by "distance" or "service"."""
    kind, region = np.indices(instance.arrival_rate.shape)
    return np.asarray(distance_bands(instance)[region] if by == "distance" else kind)


class Tally:
    """Counts what happens to each kind of referral while `play` runs."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._days: list[tuple[Array, Array, Array]] = []
        self._decisions = np.zeros((3, *instance.arrival_rate.shape), np.int64)
        calendars, _, types, regions, _ = calendars_shape(instance)
        self._visits = np.zeros((calendars, types, regions, 2), np.int64)
        self._by_episode = np.zeros((len(COUNTS), 0), np.int64)
        self._first = 0

    def begin(self, episodes: int) -> None:
        """The days that follow are those of so many further episodes."""
        self._first = self._by_episode.shape[1]
        self._by_episode = np.pad(self._by_episode, ((0, 0), (0, episodes)))

    def add_decisions(self, observations: Observation, actions: Array) -> None:
        rows = observations["referrals"]
        present = rows[..., Referral.PRESENT].nonzero()
        self._days.append((rows[present], actions[present], self._first + present[0]))
        if len(self._days) == 100:
            self._add_up()

    def add_visits(self, log: Array) -> None:
        """Count the visits in a simulator's log of one day."""
        self._visits += log.reshape(-1, *self._visits.shape).sum(axis=0)
        visit_counts = self._by_episode[-2:, self._first :]
        visit_counts += np.einsum("icv->vi", log.reshape(visit_counts.shape[1], -1, 2))

    def _add_up(self) -> None:
        rows, actions, episode = map(np.concatenate, zip(*self._days, strict=True))
        kind, region = cells_of(rows)
        # The simulator is about to refuse any other action.
        actions = actions.clip(0, action_sizes(self._instance)[0] - 1)
        day = bookings(self._instance, kind, region, actions)[1]
        amounts = np.array([day >= 0, day > 0, (day - 1).clip(0)])
        for counts, each, amount in zip(self._decisions, self._by_episode, amounts, strict=False):
            np.add.at(counts, (kind, region), amount)
            np.add.at(each, episode, amount)
        self._days.clear()

    @property
    def by_episode(self) -> Array:
        """(5, episodes) the `COUNTS` of each."""
        if self._days:
            self._add_up()
        return self._by_episode

    @property
    def counts(self) -> Array:
        """(5, K, L) referrals, those accepted, their days of wait, visits served and diverted."""
        if self._days:
            self._add_up()
        cells = own_cells(self._instance)
        visit_counts = self._visits[np.arange(len(self._visits)), cells[..., 0], cells[..., 1]]
        visits = (visit_counts * (cells[..., :1] >= 0)).sum(axis=2)
        return np.concatenate([self._decisions, visits.transpose(2, 0, 1)])


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


def _groups(counts: Array, groups: Array, labels: list[str]) -> tuple[Group, ...]:
    sums = (counts[:, groups == n].sum(axis=1).tolist() for n in range(len(labels)))
    return tuple(
        Group(
            label=label,
            referrals=came,
            accepted_percent=_ratio(100 * taken, came),
            wait_days=_ratio(waited, taken),
            diverted_percent=_ratio(100 * diverted, served + diverted),
        )
        for label, (came, taken, waited, served, diverted) in zip(labels, sums, strict=True)
    )


def _disparity(shares: Iterable[float]) -> float:
    known = [share for share in shares if not math.isnan(share)]
    return max(known) - min(known) if known else math.nan


def fairness_of(instance: Instance, counts: Array) -> Fairness:
    """Return who was served, from the `counts` of a `Tally`."""
    hours = _distances(instance)
    bands = distance_bands(instance)
    spans = [
        "-".join(dict.fromkeys(f"{end:.2f}" for end in (band.min(), band.max()))) + " h"
        for band in (hours[bands == n] for n in range(bands.max() + 1))
    ]
    names = [service.name or f"type {k + 1}" for k, service in enumerate(instance.services)]
    by_distance = _groups(counts, groups_of(instance, "distance"), spans)
    by_service = _groups(counts, groups_of(instance, "service"), names)
    return Fairness(
        by_distance=by_distance,
        by_service=by_service,
        distance_disparity=_disparity(group.accepted_percent for group in by_distance),
        service_disparity=_disparity(group.accepted_percent for group in by_service),
        distance_diversion_disparity=_disparity(group.diverted_percent for group in by_distance),
        service_diversion_disparity=_disparity(group.diverted_percent for group in by_service),
    )
