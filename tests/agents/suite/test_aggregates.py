import json

import numpy as np
import pytest

from cases import FIXTURES
from hrsp_gym.agents.suite import aggregates
from hrsp_gym.evaluation import statistics


def test_against_rliable():
    """The fixture has what rliable 1.2.0 gave for these scores."""
    known = json.loads((FIXTURES / "rliable.json").read_text())
    scores, others = np.array(known["scores"]), np.array(known["others"])
    assert aggregates.interquartile_mean(scores) == pytest.approx(known["iqm"])
    assert aggregates.profile(scores, np.array(known["thresholds"])) == pytest.approx(
        known["profile"]
    )
    assert aggregates.chance_of_improvement(scores, others) == pytest.approx(known["improvement"])


def costs_of(rng, scores, reference, shared):
    return (
        reference * (1 - scores[..., None] / 100) + shared + rng.normal(0, 20, (*scores.shape, 25))
    )


def test_one_seed_has_a_paired_interval_that_covers_the_truth():
    rng, covered, widths = np.random.default_rng(0), 0, []
    for _ in range(100):
        reference = rng.uniform(500, 1500, (8, 25))
        costs = costs_of(rng, np.linspace(0, 10, 8)[None], reference, 0)
        _, low, high = aggregates.score_interval(costs, reference)
        covered, widths = covered + (low < 5 < high), [*widths, high - low]
    assert 86 <= covered < 100 and max(widths) < 1


def test_seeds_that_are_alike_on_all_instances_get_students_interval():
    scores, reference = np.array([-63.0, -38, -39]), np.full((26, 2), 100.0)
    costs = (100 - scores)[:, None, None] * np.ones((26, 2))
    score, low, high = aggregates.score_interval(costs, reference)
    margin = 4.3027 * scores.std(ddof=1) / 3**0.5
    assert (score - low, high - score) == pytest.approx((margin, margin), rel=0.01)


@pytest.mark.parametrize("spread", [0, 4])
@pytest.mark.parametrize("seeds", [2, 3, 5, 10])
def test_coverage_over_training_seeds(seeds, spread, monkeypatch):
    """A seed shifts all instances together, and each a little on its own."""
    for module in (aggregates, statistics):
        monkeypatch.setattr(module, "RESAMPLES", 200)
    rng, thresholds, trials = np.random.default_rng(seeds), np.array([-1.2, 1.1, 4]), 400
    first, second = np.linspace(-3, 5, 6), np.linspace(-4, 7, 6)

    def drawn(means, count):
        return means + spread * (rng.normal(size=(count, 1)) + rng.normal(size=(count, 6)) / 4)

    all_first, all_second = drawn(first, 50_000), drawn(second, 50_000)
    truth = np.array(
        [
            aggregates.interquartile_mean(all_first),
            *aggregates.profile(all_first, thresholds),
            (all_first > all_second).mean(),
        ]
    )
    covered = 0
    for _ in range(trials):
        reference, shared = rng.uniform(500, 1500, (6, 25)), rng.normal(0, 20, (6, 25))
        a, b = (costs_of(rng, drawn(means, seeds), reference, shared) for means in (first, second))
        _, low, high = np.column_stack(
            [
                aggregates.score_interval(a, reference),
                aggregates.profile_interval(a, reference, thresholds),
                aggregates.improvement_interval(a, b, reference),
            ]
        )
        covered += (low - 1e-9 <= truth) & (truth <= high + 1e-9)
    assert (covered >= 0.92 * trials).all()
