"""A penalty that also takes back some of the value of knowing who else will come, and stay.

A booking is charged for *surprises*: hours of care, on and around the days of her visits, that
differ from what could be expected on the day of her referral. They come from later arrivals, from
the totals of those, and from the totals of everyone referred so far. Of these, whatever a first
visit on the day of referral would have revealed counts as known, since no policy knows more. So
each term has a mean of 0 for any policy, and the bound is valid for any weights on them.

What a *guide* policy would be charged on the same path is taken off again. That has a mean of 0
too, and removes most of the noise.
"""

import numpy as np

from hrsp_gym.evaluation.episodes import play
from hrsp_gym.features.workload import hour_price
from hrsp_gym.instances import Instance
from hrsp_gym.policy import Policy
from hrsp_gym.process.arrivals import expected_referrals
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.process.spaces import Referral, choices
from hrsp_gym.support.arrays import Array, Observation
from hrsp_gym.support.progress import progress_bar
from hrsp_gym.support.seeds import Purpose, episode_seeds

from ..myopic.starts import myopic_starts
from .perfect_information import Path, ascent, choice_costs, sample_paths

# Surprises count up to so many days ahead, and so many days before or after a visit.
_AHEAD, _SHIFTS = 32, (-4, -1, 1, 4)
_PATHS, _DAYS, _ITERATIONS = 48, 100, 150


def _spread(instance: Instance, kind: Array, chances: Array, first: Array | int = 0) -> Array:
    """(n, _AHEAD) hours by day, from (n, J) chances of visits that begin on day `first`."""
    visit = np.arange(chances.shape[1])
    day = np.reshape(first, (-1, 1)) + instance.care_pattern_days[kind, None] * visit
    hours = np.zeros((len(kind), _AHEAD + 1))
    hours[np.arange(len(kind))[:, None], np.where(day < 0, _AHEAD, day.clip(max=_AHEAD))] = chances
    return np.asarray(hours[:, :-1] * instance.visit_hours[kind, None])


def surprises(instance: Instance, path: Path) -> Array:
    """(3, days, L, _AHEAD) actual less expected hours in each region, as seen from each day."""
    (kind, region, total, arrival), days = path.referrals.T, len(path.weights)
    survival, types = instance.survival[kind], np.arange(len(instance.services))
    visit = np.arange(survival.shape[1])
    needed = visit < total[:, None]
    later, found = np.zeros((2, 3, days + 1, instance.area.regions, _AHEAD))
    later[0, :days] -= expected_referrals(instance).T @ _spread(instance, types, instance.survival)
    for source, chances in enumerate((survival, needed - survival)):
        np.add.at(later[source], (arrival, region), _spread(instance, kind, chances))
    for today in reversed(range(days)):
        found[:2, today, :, 1:] = (later[:2, today + 1] + found[:2, today + 1])[..., :-1]
    for age in range(_AHEAD):
        seen = -(-age // instance.care_pattern_days[kind])
        (n,) = np.nonzero((seen < total) & (arrival + age < days))
        expected = np.minimum(survival[n] / survival[n, seen[n], None], 1)
        deviation = _spread(instance, kind[n], needed[n] - expected, -age)
        np.add.at(found[2], (arrival[n] + age, region[n]), deviation)
    return found[:, :days]


def terms_of(instance: Instance, path: Path) -> Array:
    """(referrals, waits, terms) in hours, each weighted like the days that it falls on."""
    kind, region, total, arrival = path.referrals.T
    trips, travel = instance.round_trip_hours, instance.travel_hours
    far = (trips - trips.mean()) / (trips.std() + 1e-9)
    # What a tour saves by visiting two regions together.
    shared = travel[1:, :1] + travel[:1, 1:] - travel[1:, 1:]
    shared = (shared - shared.mean(axis=1, keepdims=True)) / (shared.std() + 1e-9)
    own, level = far[region, None], np.ones((len(kind), len(far)))
    pairs = np.stack([level, level * own, level * far, own * far, shared[region]], axis=1)
    met = (pairs @ surprises(instance, path)[:, arrival]).transpose(1, 0, 2, 3)
    met = np.pad(met.reshape(len(kind), 15, _AHEAD), ((0, 0), (0, 0), (_AHEAD, _AHEAD)))
    met = np.hstack([met[..., _AHEAD + shift :][..., :_AHEAD] for shift in _SHIFTS])
    weights = np.append(path.weights, np.zeros(_AHEAD))[arrival[:, None] + np.arange(_AHEAD)]
    survival = instance.survival[kind]
    deviation, terms = survival - (np.arange(survival.shape[1]) < total[:, None]), []
    for wait in range(choices(instance) - 1):
        visits = weights * _spread(instance, kind, survival, wait)
        hers = [
            (weights * _spread(instance, kind, deviation * part, wait)).sum(axis=1)
            for part in (1, own, survival, survival * (1 - survival))
        ]
        terms.append(np.column_stack([*hers, (met @ visits[..., None])[..., 0]]))
    return np.stack(terms, axis=1)


def guide_choices(start: Simulator, guide: Policy, paths: list[Path]) -> list[Array]:
    """For each path, its choice for each referral."""
    seen: list[Array] = []

    def watch(observations: Observation, actions: Array) -> None:
        seen.append(np.where(observations["referrals"][..., Referral.PRESENT] > 0, actions, -1))

    play(start, guide, max(len(path.weights) for path in paths), watch)
    days = np.stack(seen, axis=1)
    return [own[own >= 0][: len(path.referrals)] for own, path in zip(days, paths, strict=True)]


def charged(penalties: Array, choice: Array) -> Array:
    """The sum of (referrals, waits, ...) penalties over these choices."""
    return np.asarray(penalties[choice > 0, choice[choice > 0] - 1].sum(axis=0))


def fit_penalty(guide: Policy, visit_price: Array) -> Array:
    """The terms' weights. They climb with the visits' prices, on paths of the tuning seeds."""
    instance, seeds = guide.instance, episode_seeds(Purpose.TUNING, 0, _PATHS)
    start = myopic_starts(instance, seeds)
    weights = np.tile(instance.costs.discount ** np.arange(_DAYS)[:, None], _PATHS)
    paths = sample_paths(start, weights)
    terms = [terms_of(instance, path) for path in paths]
    plain = [choice_costs(instance, path, visit_price) for path in paths]
    costs, rows = [one.copy() for one in plain], np.vstack(terms).reshape(-1, terms[0].shape[2])
    # Steps are taken as if the terms were of one size, and less correlated than they are.
    gram = rows.T @ rows / max(len(rows), 1)
    inverse = np.linalg.pinv(gram + 0.7 * np.diag(np.diag(gram)))
    guides = sum(map(charged, terms, guide_choices(start, guide, paths)))
    history = [np.zeros(len(gram))]
    climbs = [ascent(instance, *pair, _ITERATIONS) for pair in zip(paths, costs, strict=True)]
    steps = progress_bar("fitting the penalty", np.geomspace(0.15, 0.015, _ITERATIONS))
    for step, *results in zip(steps, *climbs, strict=True):
        taken = sum(map(charged, terms, (choice for _, choice in results)))
        slope = (taken - guides) / max(sum(map(len, terms)), 1)
        history.append(history[-1] + step * hour_price(instance) * inverse @ slope)
        for own, base, now in zip(terms, plain, costs, strict=True):
            now[:, 1:] = base[:, 1:] + own @ history[-1]
    return np.asarray(np.mean(history[-_ITERATIONS // 4 :], axis=0))


def with_surprises(instance: Instance, path: Path, costs: Array, fit: Array) -> Array:
    """`choice_costs`, plus the terms at the weights `fit`."""
    return np.column_stack([costs[:, 0], costs[:, 1:] + terms_of(instance, path) @ fit])
