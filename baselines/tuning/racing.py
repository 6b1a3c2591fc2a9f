"""Pick the best of some policies, simulating only those that can still win."""

from collections.abc import Sequence

import numpy as np

from hrsp_gym.evaluation.episodes import play
from hrsp_gym.instances import Instance
from hrsp_gym.policy import Policy
from hrsp_gym.support.progress import progress_bar
from hrsp_gym.support.seeds import Purpose, episode_seeds

from ..myopic.starts import myopic_starts


def race(
    instance: Instance,
    candidates: Sequence[Policy],
    rounds: Sequence[int] = (16, 16, 32, 64, 64, 64),
    confidence: float = 3.0,
    days: int = 365,
) -> int:
    """The index of the candidate with the least discounted cost, on the tuning seeds.

    Each round adds so many episodes, the same for all. A candidate leaves when it trails the
    leader by `confidence` standard errors of their paired difference, or has acted just like it.
    """
    seeds = episode_seeds(Purpose.TUNING, 0, sum(rounds))
    alive, values = np.arange(len(candidates)), np.zeros((len(candidates), 0))
    for count in progress_bar("rounds", rounds):
        if len(alive) == 1:
            break
        fresh = seeds[values.shape[1] :][:count]
        start = myopic_starts(instance, fresh)
        costs = [
            play(start, candidates[i], days)[1].values
            for i in progress_bar("tuning", alive.tolist())
        ]
        values = np.hstack([values, costs])
        leader = values.mean(axis=1).argmin()
        behind = values - values[leader]
        keep = behind.mean(axis=1) < confidence * behind.std(axis=1, ddof=1) / np.sqrt(
            values.shape[1]
        )
        keep[leader] = True
        alive, values = alive[keep], values[keep]
    return int(alive[values.sum(axis=1).argmin()])
