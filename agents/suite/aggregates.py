"""Aggregates over instances and training seeds (Agarwal et al., 2021), and their 95% intervals.

Scores have the axes (..., training seeds, instances). One network plays all instances, so a seed is
one draw across them. An interval has two parts, whose widths add in squares: a paired bootstrap of
the episodes, and Student's interval over the seeds.
"""

from collections.abc import Callable

import numpy as np

from hrsp_gym.evaluation.statistics import RESAMPLES, resampled_scores
from hrsp_gym.support.arrays import Array


def scores_of(costs: Array, reference: Array) -> Array:
    """The percent saved, from (seeds, instances, episodes) and (instances, episodes) costs."""
    return np.asarray(100 * (1 - costs.mean(axis=-1) / reference.mean(axis=-1)))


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


def _ends(draws: Array) -> Array:
    return np.asarray(np.percentile(draws, [2.5, 97.5], axis=0))


def _seed_margin(statistic: Callable[[Array], Array], scores: Array) -> Array:
    """Half of Student's interval, by the jackknife or by each seed's own value; 0 for one seed."""
    from scipy.special import stdtrit

    seeds = len(scores)
    if seeds == 1:
        return np.zeros_like(statistic(scores))
    left_out = np.array([statistic(np.delete(scores, seed, axis=0)) for seed in range(seeds)])
    alone = np.array([statistic(seed_scores[None]) for seed_scores in scores])
    # With few seeds, either estimate of the variance is often far too small.
    variance = np.maximum((seeds - 1) * left_out.var(axis=0), alone.var(axis=0, ddof=1) / seeds)
    return np.asarray(stdtrit(seeds - 1, 0.975) * np.sqrt(variance))


def _interval(value: Array, resampled: Array, seed_margin: Array) -> Array:
    """(3, ...) the value and its ends."""
    low, high = np.hypot(_ends(resampled) - value, seed_margin)
    return np.array([value, value - low, value + high])


def _populations(costs: Array, reference: Array, stream: int) -> tuple[Array, Array]:
    """(resamples, instances) means and variances of the seeds' scores that the data allow.

    They are draws from the posterior of normal seeds under the reference prior.
    """
    scores = scores_of(costs, reference)
    resampled = resampled_scores(costs, reference)
    means = resampled.mean(axis=1)
    seeds = len(scores)
    rng = np.random.default_rng([1, stream])
    if seeds == 1:
        return means, np.zeros_like(means)
    widening = (seeds - 1) / rng.chisquare(seeds - 1, (RESAMPLES, 1))
    shifts = rng.standard_normal((RESAMPLES, seeds)) @ (scores - scores.mean(axis=0))
    means += shifts * np.sqrt(widening / (seeds * (seeds - 1)))
    # Part of the spread between seeds comes from the episodes.
    noise = (resampled - scores).var(axis=1, ddof=1).mean(axis=0)
    return means, np.maximum(widening * scores.var(axis=0, ddof=1) - noise, 0)


def _chance_positive(means: Array, variances: Array) -> Array:
    from scipy.special import ndtr

    return np.asarray(ndtr(means / np.sqrt(variances + 1e-30)))


def _widened(interval: Array, shares: Array) -> Array:
    """A few seeds can all lie on one side, where their spread says nothing about a share.

    So a share's interval also covers that of `shares`, which come from `_populations`.
    """
    value, low, high = interval
    least, most = _ends(shares)
    return np.array([value, np.minimum(low, least), np.maximum(high, most)]).clip(0, 1)


def score_interval(costs: Array, reference: Array) -> Array:
    """(3,) the interquartile mean, and the ends of its interval."""
    scores = scores_of(costs, reference)
    resampled = resampled_scores(costs, reference)
    margin = _seed_margin(interquartile_mean, scores)
    return _interval(interquartile_mean(scores), interquartile_mean(resampled), margin)


def profile_interval(costs: Array, reference: Array, thresholds: Array) -> Array:
    """(3, thresholds) the `profile`, and the ends of its intervals."""
    scores = scores_of(costs, reference)
    resampled = resampled_scores(costs, reference)
    margin = _seed_margin(lambda sample: profile(sample, thresholds), scores)
    found = _interval(profile(scores, thresholds), profile(resampled, thresholds), margin)
    means, variances = (part[..., None] for part in _populations(costs, reference, 0))
    # A score that equals the threshold is not above it.
    return _widened(found, _chance_positive(means - thresholds - 1e-9, variances).mean(axis=1))


def improvement_interval(costs: Array, others: Array, reference: Array) -> Array:
    """(3,) the `chance_of_improvement`, and the ends of its interval."""
    first = scores_of(costs, reference)
    second = scores_of(others, reference)
    resampled = (resampled_scores(policy_costs, reference) for policy_costs in (costs, others))
    margin = np.hypot(
        _seed_margin(lambda sample: chance_of_improvement(sample, second), first),
        _seed_margin(lambda sample: chance_of_improvement(first, sample), second),
    )
    found = _interval(
        chance_of_improvement(first, second), chance_of_improvement(*resampled), margin
    )
    a, a_variance = _populations(costs, reference, 0)
    b, b_variance = _populations(others, reference, 1)
    return _widened(found, _chance_positive(a - b, a_variance + b_variance).mean(axis=1))
