"""Play a cohort, and turn what happened into targets for the afterstates that it chose."""

from typing import NamedTuple

import numpy as np

from hrsp_gym.baselines.lookahead.rollouts import Trace, explore, traced
from hrsp_gym.instances import Instance
from hrsp_gym.process.occupied import COUNT, DONE, DUE, SERVICE, Occupied
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.process.spaces import Referral, choices
from hrsp_gym.support.arrays import Array, Observation

from .calendar import BIAS, DAYS, INPUTS, LINEAR, OUTPUT, Weights
from .constants import LATER_SHARE
from .policy import AfterstatePolicy
from .search import COMING, COMMON, TODAY, Found

# The share of days on which an agency takes a plan of its beam that is not the best.
_EXPLORATION = 0.25


class Played(NamedTuple):
    """T days of B agencies, and the morning after. Day t of agency i has the number t * B + i."""

    mornings: Array  # cells
    morning_numbers: Array  # of each
    afterstates: Array  # cells, by number
    bounds: Array  # (T, B, 2) of each afterstate's
    rejections: Array  # (T, B) their part of the costs
    trace: Trace


def play_days(
    simulator: Simulator, policy: AfterstatePolicy, days: int, rng: np.random.Generator
) -> Played:
    size, seen, offered = simulator.size, list[Occupied](), []

    def watch(observations: Observation, found: Found) -> None:
        seen.append(found.booked)
        offered.append(observations["referrals"][..., : Referral.REGION + 1].astype(np.int16))

    trace = explore(simulator, policy, days, _EXPLORATION, rng, watch)
    mornings = np.concatenate([cells for cells, _ in seen])
    counts = np.concatenate([np.diff(starts) for _, starts in seen])
    referrals, actions = np.concatenate(offered[:-1]), np.concatenate(trace.actions[:-1])
    present, service, region = np.moveaxis(referrals, 2, 0)
    rejections = (simulator.instance.rejection_cost[service] * present * (actions == 0)).sum(axis=1)

    # An afterstate is its morning, and a cell of one patient for each booking.
    numbers, booked = np.repeat(np.arange(len(counts)), counts), (actions > 0) & (present > 0)
    window, due = np.divmod(actions - 1, choices(simulator.instance) - 1)
    new = np.stack(np.broadcast_arrays(due, service, region, 0, 1, window), axis=2)[booked]
    owners = np.concatenate([numbers, booked.nonzero()[0]])
    order = np.argsort(owners, kind="stable")
    ends = owners[order].searchsorted(np.arange(days * size + 1))
    return Played(
        mornings,
        numbers,
        np.concatenate([mornings, new.astype(np.int16)])[order[: ends[-1]]],
        np.column_stack([ends[:-1], ends[1:]]).reshape(days, size, 2),
        rejections.reshape(days, size),
        trace,
    )


def visited_and_stayed(instance: Instance, played: Played) -> tuple[Array, Array]:
    """(K, J) patients who had visit j + 1, and those of them who were there the next morning."""
    types, visits = instance.survival[:, 1:].shape
    due = played.afterstates[played.afterstates[:, DUE] == 0]
    later = played.mornings[played.morning_numbers >= played.bounds.shape[1]]
    pattern = instance.care_pattern_days[later[:, SERVICE]]
    back = later[(later[:, DONE] > 0) & (later[:, DUE] == pattern - 1)]

    def counted(cells: Array, done: Array) -> Array:
        index = cells[:, SERVICE].astype(np.intp) * visits + done
        return np.bincount(index, cells[:, COUNT], types * visits).reshape(types, visits)

    return counted(due, due[:, DONE]), counted(back, back[:, DONE] - 1)


def _discharge_term(weights: Weights, inputs: Array, mornings: Array, discount: float) -> Array:
    """(T, B) what the night's surprises did to the value, to first order: a control variate.

    An afterstate's calendar expects the next morning's, so their difference is near 0 in the mean.
    """
    shape, layers, empty = inputs[1:].shape[:2], weights.layers[1:], weights.mixing[:, 5]
    expected = inputs[:-1, :, 1:].reshape(-1, DAYS, INPUTS).swapaxes(0, 1)
    met = mornings[1:].reshape(-1, DAYS + 1, INPUTS).swapaxes(0, 1)
    change = met[:-1] - expected
    # Overnight one day leaves the last row, in which it counted no cover of the map.
    left = LATER_SHARE * (met[-2] - empty)
    left[:, 0] += left[:, 1] / 2
    left[:, 1] = 0
    change[-1] = left + discount * (met[-1] - empty) - (expected[-1] - empty)
    # The deviation of a day's hours shrinks as the day comes nearer, and that is no surprise.
    change[..., -1] = 0
    active = (expected @ layers[:, :INPUTS] + layers[:, BIAS, None] > 0).astype(np.float32)
    slopes = active @ (layers[:, :INPUTS] * layers[:, OUTPUT, None]).swapaxes(1, 2)
    slopes += layers[:, LINEAR, None, :INPUTS]
    return np.asarray(np.einsum("dbi,dbi->b", slopes, change).reshape(shape))


def targets_of(played: Played, weights: Weights, discount: float, decay: float) -> Array:
    """(2, T, B) today's cost without rejections, and the λ-return of the coming days.

    Only the differences between a day's agencies count, and all meet the same referrals in it.
    """
    _, scores, inputs, mornings, _, costs = played.trace
    errors = discount * scores[1:, :, COMMON] - scores[:-1, :, COMING]
    # What tomorrow really cost, beyond what the network said.
    errors[:-1] += discount * (costs - scores[:-1, :, TODAY])[1:]
    for span, part in enumerate(map(Weights._make, zip(*weights, strict=True))):
        errors -= _discharge_term(part, inputs[:, :, span], mornings[:, :, span], discount)
    coming = scores[:-1, :, COMING] + traced(errors, discount, decay)
    return np.stack([costs - played.rejections, coming])
