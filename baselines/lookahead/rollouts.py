"""Play with a value while exploring, and work out what the value should have been."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hrsp_gym.process.dynamics import COST
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.support.arrays import Array, Observation

# A lone nurse trains with a beam of this width, and takes a worse plan on this share of days.
BEAM_WIDTH, EXPLORATION = 3, 0.2


class Trace(NamedTuple):
    """Each array begins with axes of days and agencies. The last day is only decided."""

    actions: Array
    scores: Array
    inputs: Array  # of the chosen plan
    mornings: Array  # the inputs before any referral is decided
    referrals: Array  # the observation's y
    costs: Array  # of all days but the last


def exploring_ranks(
    shape: tuple[int, int], share: float, width: int, rng: np.random.Generator
) -> Array:
    """Return which plan of a beam to take: 0, the best, or with this chance any other."""
    return np.asarray((rng.random(shape) < share) * rng.integers(1, width, shape))


def random_choices(simulator: Simulator, share: float, rng: np.random.Generator) -> Array:
    """Return a random legal choice for a share of the referrals, and -1 for the others."""
    masks = simulator.masks().reshape(simulator.size, len(simulator.sizes), -1)
    exploring = rng.random(masks.shape[:2]) < share
    forced, legal = np.full(exploring.shape, -1), masks[exploring]
    forced[exploring] = (rng.random(legal.shape) * legal).argmax(axis=1)
    return forced


def explore(
    simulator: Simulator,
    policy: Any,
    days: int,
    share: float,
    rng: np.random.Generator,
    watch: Callable[[Observation, Any], None] | None = None,
) -> Trace:
    """Move the agencies on by so many days. The policy has the methods of a `ValuePolicy`.

    `watch` sees each day's observations, and what the search found.
    """
    observations, records, costs = simulator.observe(), [], []
    for day, exploring in enumerate(policy.exploration(simulator, days + 1, share, rng)):
        found = policy.search(observations, exploring)
        records.append((*found[:4], observations["y"].copy()))
        if watch:
            watch(observations, found)
        if day < days:
            costs.append(simulator.step(found.actions, observations)[COST])
    return Trace._make([*map(np.array, zip(*records, strict=True)), np.array(costs)])


def traced(errors: Array, discount: float, decay: float) -> Array:
    """Return each of the (days, agencies, ...) daily errors, plus the λ-weighted later ones."""
    # Only differences of values matter, which lets each day's mean error go. A mean over the
    # days would follow the agencies' own later states, and flatten the value.
    errors = errors - errors.mean(axis=1, keepdims=True)
    for day in reversed(range(len(errors) - 1)):
        errors[day] += discount * decay * errors[day + 1]
    return np.asarray(errors)


def lambda_returns(best: Array, chosen: Array, discount: float, decay: float) -> Array:
    """Return targets for all days but the last, from a rollout's (days, agencies, ...) scores."""
    # The error of each value against tomorrow's best plan, so exploring biases no target.
    return np.asarray(chosen[:-1] + traced(discount * best[1:] - chosen[:-1], discount, decay))
