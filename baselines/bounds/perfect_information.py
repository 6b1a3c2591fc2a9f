"""A lower bound on the cost of one sample path, with all its referrals and totals known.

The path is a deterministic problem: each referral is rejected or given a first day, and each day
is routed. Only the visits tie the two together. Putting a price on each possible visit splits the
problem into one choice for each referral and one exactly solved route for each day. The sum of
their optima is a lower bound for *any* prices, so the search for good ones can stop at any time.

In a team, a choice also names the nurse, and each nurse has days and prices of her own. Her wage is
charged on the days on which she has a visit, which are some of those on which it is due.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hrsp_gym.instances import Instance
from hrsp_gym.instances.instance import without_windows
from hrsp_gym.process.dynamics import PATIENTS
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.process.spaces import calendar_count, choices, legal_choices
from hrsp_gym.process.staff import staff_of
from hrsp_gym.process.territories import calendar_grid, own_cells, own_instances, territories
from hrsp_gym.routing import DONE, DUE, REGION, TOTAL, TYPE, check, model_of, workspace
from hrsp_gym.support.arrays import Array

from .lagrangian import PossibleVisits, price_days

# Where a local search can move the prices, days are solved exactly only this often.
_EXACT_EVERY = 5


class Path(NamedTuple):
    patients: Array  # (n, 5) her own type and region, visits left, day of the next, nurse
    referrals: Array  # (n, 4) type, region, total visits, day of arrival
    weights: Array  # (days,) of each day's cost


def _patients(start: Simulator, i: int, calendar: int) -> Array:
    """Return one calendar's rows of `Path.patients`, as the problem without windows counts them."""
    agency, count = start.instance, start.batch.clock[i, PATIENTS + calendar]
    booked = start.batch.patients[i * calendar_count(agency) + calendar, :count].astype(np.int64)
    nurse = calendar // calendar_grid(agency)[1]
    hers, relaxed = territories(agency)[nurse], territories(without_windows(agency))[nurse]
    cells = relaxed.local[hers.services[booked[:, TYPE]], hers.regions[booked[:, REGION]]]
    left = booked[:, TOTAL] - booked[:, DONE]
    return np.column_stack([cells, left, booked[:, DUE], np.full(count, nurse)])


def sample_paths(start: Simulator, weights: Array) -> list[Path]:
    """The futures that every policy meets from `start`, cut where (days, B) `weights` end."""
    simulator = start.fork("optimal")
    arrivals: list[list[list[int]]] = [[] for _ in range(start.size)]
    for today in range(len(weights)):
        for i in np.flatnonzero(weights[today]).tolist():
            arrivals[i].extend([*row, today] for row in simulator.referrals(i).tolist())
            simulator.advance(i)
    paths = []
    for i, rows in enumerate(arrivals):
        patients = np.vstack(
            [_patients(start, i, c) for c in range(calendar_count(start.instance))]
        )
        paths.append(
            Path(
                patients,
                np.array(rows, np.int64).reshape(-1, 4),
                np.trim_zeros(weights[:, i], "b").copy(),
            )
        )
    return paths


def choice_costs(instance: Instance, path: Path, visit_price: Array) -> Array:
    """(referrals, choices) the cost of rejection, and the penalty of each booking.

    The penalty charges `visit_price` (K, L) for each visit that the patient was expected to need,
    less those that she does need. Its mean is 0 for a policy that cannot see the totals, so the
    bound stays valid, while knowing which patients are short no longer pays.
    """
    kind, region, total, arrival = path.referrals.T
    visit, wait = np.arange(instance.survival.shape[1]), np.arange(choices(instance) - 1)
    days = (arrival[:, None] + wait)[..., None] + (instance.care_pattern_days[kind, None] * visit)[
        :, None
    ]
    weights = np.append(path.weights, 0)[np.minimum(days, len(path.weights))]
    deviation = instance.survival[kind] - (visit < total[:, None])
    penalty = visit_price[kind, region, None] * (weights * deviation[:, None]).sum(axis=2)
    rejection = instance.rejection_cost[kind] * path.weights[arrival]
    costs = np.column_stack([rejection, np.tile(penalty, calendar_count(instance))])
    return np.where(legal_choices(instance)[kind, region], costs, np.inf)


def possible_visits(instance: Instance, path: Path) -> tuple[PossibleVisits, Array, sp.csr_array]:
    """The visits, their days, and which of them each (referral, choice) brings."""
    horizon, nurses, days = len(path.weights), calendar_count(instance), choices(instance) - 1
    width, rules, cells = 1 + nurses * days, staff_of(instance).rules, own_cells(instance)
    cells = cells[path.referrals[:, 0], path.referrals[:, 1]]
    referral, nurse = np.nonzero(cells[..., 0] >= 0)
    # A referral counts once for each nurse who covers it.
    offered = np.column_stack([cells[referral, nurse], path.referrals[referral, 2:], nurse])
    people, entries = np.vstack([offered, path.patients]), []
    for person, (kind, _, total, first, m) in enumerate(people.tolist()):
        new, pattern = person < len(offered), rules[m]["care_pattern"][kind]
        row = referral[person] * width + m * days + 1 if new else len(cells) * width
        for wait in range(rules[m]["wait_target"][kind] if new else 1):
            entries += [
                ((today * nurses + m) * len(people) + person, row + wait)
                for today in range(first + wait, horizon, pattern)[:total]
            ]
    codes, rows = np.array(entries, np.int64).reshape(-1, 2).T
    codes, columns = np.unique(codes, return_inverse=True)
    shifts, who = np.divmod(codes, max(len(people), 1))
    shape = len(cells) * width + 1, len(codes)
    brings = sp.csr_array((np.ones(len(rows)), (rows, columns)), shape)
    starts = np.searchsorted(shifts, np.arange(horizon * nurses + 1))
    visits = PossibleVisits(starts, people[who, 0], people[who, 1], who >= len(offered))
    return visits, shifts // nurses, brings[:-1]


def ascent(
    instance: Instance, path: Path, costs: Array, iterations: int
) -> Iterator[tuple[float, Array]]:
    """A projected subgradient method with momentum, on the `choice_costs`, which it reads anew.

    Each step gives a bound, or -inf if its days were not solved exactly, and the choices made.
    """
    visits, days, brings = possible_visits(instance, path)
    staff, weights = staff_of(instance), path.weights
    nurse = np.repeat(np.arange(len(visits.starts) - 1), np.diff(visits.starts)) % len(staff.rules)
    ceiling = staff.rules["diversion_cost"][nurse, visits.kind]
    hours = staff.rules["visit_hours"][nurse, visits.kind]
    scale = np.minimum(instance.costs.rejection * hours, ceiling)
    prices, direction = np.where(visits.certain, ceiling, 0.7 * scale), np.zeros(len(days))
    served, values = np.zeros(len(days), np.int64), np.zeros(len(visits.starts) - 1)
    kept = np.zeros(len(values), np.int64)
    if all(len(model_of(own).table) for own in own_instances(instance)):
        every = _EXACT_EVERY
    else:
        # A nurse is offered her neighbours' patients too, which makes her exact days very slow.
        every = iterations if instance.nurses else 1
    for turn, step in enumerate(np.geomspace(0.2, 0.003, iterations)):
        exact = (iterations - 1 - turn) % every == 0
        check(price_days(workspace(), staff, visits, prices, turn, exact, kept, served, values))
        totals = costs + (brings @ (prices * weights[days])).reshape(costs.shape)
        choice, daily = totals.argmin(axis=1), values.reshape(len(weights), -1).sum(axis=1)
        yield (weights @ daily + totals.min(axis=1).sum() if exact else -np.inf), choice
        chosen = np.arange(costs.shape[1]) == choice[:, None]
        direction += 0.7 * (chosen.ravel() @ brings - served - direction)
        moved = np.clip(prices + step * scale * direction, 0, ceiling)
        prices = np.where(visits.certain, ceiling, moved)


def path_bound(instance: Instance, path: Path, costs: Array, iterations: int) -> float:
    """The best bound that `ascent` finds."""
    return float(max(bound for bound, _ in ascent(instance, path, costs, iterations)))
