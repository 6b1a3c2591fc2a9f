"""Play with a value, and work out what it should have been."""

import numpy as np

from hrsp_gym.process.simulator import Simulator
from hrsp_gym.support.arrays import Array

from .beam import Tables
from .policy import ValuePolicy

_BEAM_WIDTH = 3
# The share of days that take the second or third best plan.
_EXPLORATION = 0.2


def lambda_returns(best: Array, chosen: Array, discount: float, decay: float) -> Array:
    """Targets for all days but the last, from the (days, agencies, ...) scores of a rollout."""
    # The error of each value against tomorrow's best plan, so exploring biases no target.
    # Only differences of values matter, which lets each day's mean error go. A mean over the
    # days would follow the agencies' own later states, and flatten the value.
    errors = discount * best[1:] - chosen[:-1]
    errors -= errors.mean(axis=1, keepdims=True)
    for day in reversed(range(len(errors) - 1)):
        errors[day] += discount * decay * errors[day + 1]
    return np.asarray(chosen[:-1] + errors)


def explore(
    simulator: Simulator,
    tables: Tables,
    days: int,
    discount: float,
    decay: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Move the agencies on. Returns each day's inputs and its target, in the unit of the output."""
    policy, observations = ValuePolicy(simulator.instance, tables, _BEAM_WIDTH), simulator.observe()
    exploring = rng.random((days + 1, simulator.size)) < _EXPLORATION
    inputs, scores = [], []
    for day, ranks in enumerate(exploring * rng.integers(1, _BEAM_WIDTH, exploring.shape)):
        actions, score, seen = policy.search(observations, ranks, record=True)
        scores.append(score)
        if day < days:
            inputs.append(seen)
            simulator.step(actions, observations)
    best, chosen = np.moveaxis(np.array(scores), 2, 0)
    targets = lambda_returns(best, chosen, discount, decay).ravel() / tables.scales[0]
    return np.concatenate(inputs), targets
