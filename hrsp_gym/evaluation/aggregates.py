"""Aggregates over instances and training seeds, as Agarwal et al. (2021) recommend.

Scores have the axes (..., training seeds, instances).
"""

import numpy as np

from ..support.arrays import Array

_RESAMPLES = 2000


def scores_of(costs: Array, reference: Array) -> Array:
    """The percent saved, from (seeds, instances, episodes) and (instances, episodes) costs."""
    return np.asarray(100 * (1 - costs.mean(axis=-1) / reference.mean(axis=-1)))


def resampled_scores(costs: Array, reference: Array, stream: int = 0) -> Array:
    """(resamples, seeds, instances) by a bootstrap that is stratified by instance.

    It draws the training seeds and also the episodes, so that a single seed has an interval too.
    The episodes drawn are the same for the reference and for every policy, which keeps comparisons
    paired. The seeds drawn differ by `stream`.
    """
    (seeds, instances, episodes), rng = costs.shape, np.random.default_rng(0)
    counts = rng.multinomial(episodes, np.full(episodes, 1 / episodes), (_RESAMPLES, instances))
    own, base = np.einsum("rie,sie->rsi", counts, costs), (counts * reference).sum(axis=2)
    drawn = np.random.default_rng([1, stream]).integers(seeds, size=own.shape)
    return np.take_along_axis(100 * (1 - own / base[:, None]), drawn, axis=1)


def interquartile_mean(scores: Array) -> Array:
    """The mean without the lowest and the highest quarter of all scores."""
    ranked = np.sort(scores.reshape(*scores.shape[:-2], -1), axis=-1)
    cut = ranked.shape[-1] // 4
    return np.asarray(ranked[..., cut : ranked.shape[-1] - cut].mean(axis=-1))


def profile(scores: Array, thresholds: Array) -> Array:
    """(..., thresholds) the share of all scores that lie above each."""
    return np.asarray((scores[..., None] > thresholds).mean(axis=(-3, -2)))


def chance_of_improvement(scores: Array, others: Array) -> Array:
    """That a random seed beats one of the others on a random instance. A tie counts half."""
    ahead = np.sign(scores[..., :, None, :] - others[..., None, :, :])
    return np.asarray((ahead.mean(axis=(-3, -2, -1)) + 1) / 2)


def interval(resampled: Array) -> Array:
    """(2, ...) the ends of the 95% percentile interval."""
    return np.asarray(np.percentile(resampled, [2.5, 97.5], axis=0))
