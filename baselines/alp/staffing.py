"""Algorithm EC.2: the order of the nurses, whom to employ, and each one's ALP parameters."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hrsp_gym.errors import check_choice
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.episodes import play
from hrsp_gym.instances import Demand, Instance
from hrsp_gym.instances.instance import without_windows
from hrsp_gym.instances.quantities import quantities_of
from hrsp_gym.policy import Policy
from hrsp_gym.process.bids import bid_count, own_bids
from hrsp_gym.process.spaces import Referral
from hrsp_gym.process.territories import Territory, territories
from hrsp_gym.support.arrays import Array, Observation, snapped
from hrsp_gym.support.progress import progress_bar
from hrsp_gym.support.seeds import Purpose, episode_seeds

from ..myopic.starts import myopic_starts
from .policy import ALPPolicy
from .reduction import line_proxy
from .tuning import tuned_alp
from .windows import WindowsALP

Tuner = Callable[[Instance], ALPPolicy | WindowsALP]
UPDATES = ("symmetric", "asymmetric")


class Appointment(NamedTuple):
    nurse: int
    employed: bool
    daily_saving: float  # on rejecting all the demand that was left for her
    remaining_rate: Array  # (K, L) the demand that she leaves to the next
    policy: Policy | None


def _clusters(between: Array, demand: Array, count: int) -> tuple[Array, Array]:
    """Demand-weighted medoids, chosen greedily and then refined, and each region's cluster."""
    medoids: list[int] = []
    nearest = np.full(len(demand), between.max() + 1)
    for _ in range(count):
        medoids.append(int(snapped(np.minimum(between, nearest) @ demand).argmin()))
        nearest = np.minimum(nearest, between[medoids[-1]])
    centres = np.unique(medoids)
    for _ in range(10):
        cluster = between[centres].argmin(axis=0)
        centres = np.unique(
            [snapped(between @ (demand * (cluster == c))).argmin() for c in np.unique(cluster)]
        )
    return centres, between[centres].argmin(axis=0)


def nurse_order(team: Instance) -> list[int]:
    """Start nearest to the densest cluster; go on to the nearest of the rest's better half."""
    both, depots = (team.travel_hours + team.travel_hours.T) / 2, [n.depot for n in team.nurses]
    demand = (team.mean_visits * team.visit_hours) @ team.arrival_rate
    centres, cluster = _clusters(both[1:, 1:], demand, len(depots))
    radius = max(
        demand @ both[centres[cluster] + 1, np.arange(len(demand)) + 1] / demand.sum(), 1e-9
    )
    density = np.bincount(cluster, demand, len(centres)) / np.bincount(
        cluster, minlength=len(centres)
    ).clip(1)
    distance = both[np.ix_(np.array(depots), centres + 1)]
    appeal = snapped((density / (radius + distance)).max(axis=1))
    waiting = np.argsort(-appeal, kind="stable").tolist()
    order = [min(waiting, key=lambda nurse: distance[nurse, snapped(density).argmax()])]
    waiting.remove(order[0])
    while waiting:
        order.append(
            min(
                waiting[: (len(waiting) + 1) // 2], key=lambda n: both[depots[order[-1]], depots[n]]
            )
        )
        waiting.remove(order[-1])
    return order


def _simulate(policy: Policy, ring: Array) -> tuple[float, Array]:
    """The mean daily cost, and the (K, rings) share of referrals accepted."""
    instance, protocol = policy.instance, Protocol()
    counts = np.zeros((2, len(instance.services), ring.max() + 1))

    def count(observations: Observation, actions: Array) -> None:
        present = observations["referrals"][..., Referral.PRESENT] > 0
        rows = observations["referrals"][present].astype(np.intp)
        np.add.at(
            counts,
            (np.sign(actions[present]), rows[:, Referral.SERVICE], ring[rows[:, Referral.REGION]]),
            1,
        )

    seeds = episode_seeds(Purpose.TUNING, 1, protocol.episodes)
    start = myopic_starts(instance, seeds, protocol.warm_up_days)
    outcome = play(start, policy, protocol.days, count)[1]
    return float(outcome.daily[0].mean()), counts[1] / counts.sum(axis=0).clip(1)


def uncovered(rates: Array, ring: Array, accepted: Array, next_depot: Array | None) -> Array:
    """The (K, L) rates that are left once a share `accepted` (K, rings) of each ring is covered.

    Without `next_depot`, each region gives up that share. With it, the same volume comes from
    the regions that are farthest, by these (K, L) hours, from the nurses who follow.
    """
    if next_depot is None:
        return np.asarray(rates * (1 - accepted[:, ring]))
    left = rates.copy()
    for (k, r), share in np.ndenumerate(accepted):
        inside = np.flatnonzero(ring == r)
        inside = inside[np.argsort(-next_depot[k, inside], kind="stable")]
        running = rates[k, inside].cumsum()
        left[k, inside] = np.clip(running - share * running[-1], 0, rates[k, inside])
    return left


def _hours_from_followers(team: Instance, followers: list[int]) -> Array:
    hours = np.full(team.arrival_rate.shape, np.inf)
    for nurse in followers:
        own = team.travel_hours[team.nurses[nurse].depot, 1:]
        hours = np.where(territories(team)[nurse].covers, np.minimum(hours, own), hours)
    return hours


def _trial(territory: Territory, rates: Array, tuner: Tuner) -> tuple[Policy, float, Array, Array]:
    """Her policy, what she saves a day, her regions' rings, and the shares that she accepts."""
    own = dataclasses.replace(territory.instance, demand=Demand(rates=rates.round(12).tolist()))
    best, ring = tuner(own), line_proxy(without_windows(own))[1]
    cost, accepted = _simulate(best, ring)
    saving = own.costs.rejection * quantities_of(own).demand_hours.sum() - cost
    return best.at_other_rates(territory.instance), saving, ring, accepted


def appoint(
    team: Instance, update: str = "symmetric", tuner: Tuner = tuned_alp
) -> list[Appointment]:
    """One entry for each nurse, in the order in which they decide each day."""
    check_choice("update", update, UPDATES)
    rates, order, appointments = team.arrival_rate.copy(), nurse_order(team), []
    for place, nurse in enumerate(progress_bar("appointing", order)):
        territory, policy, saving = territories(team)[nurse], None, 0.0
        cells = np.ix_(territory.services, territory.regions)
        if rates[cells].sum() > 1e-9:
            trial, saving, ring, accepted = _trial(territory, rates[cells], tuner)
            if saving > team.nurses[nurse].employment_cost:
                hours = _hours_from_followers(team, order[place + 1 :])[cells]
                rates[cells] = uncovered(
                    rates[cells], ring, accepted, hours if update == "asymmetric" else None
                )
                policy = trial
        appointments.append(
            Appointment(nurse, policy is not None, float(saving), rates.copy(), policy)
        )
    return appointments


class TeamALP(Policy):
    """Each employed nurse, in turn, applies her ALP policy to the referrals that are left."""

    problems = ("team", "team-windows")

    def __init__(self, env: Any, update: str = "symmetric") -> None:
        super().__init__(env)
        self.appointments = appoint(self.instance, update)

    def decide(self, observations: Observation) -> Array:
        team, actions = self.instance, self._blank_actions(observations)
        for nurse, *_, policy in self.appointments:
            if policy:
                bids = own_bids(team, nurse, policy.decide, observations, actions == 0)
                actions += (nurse * bid_count(team) + bids) * (bids > 0)
        return actions
