import json

import numpy as np
import pytest

from cases import FIXTURES
from hrsp_gym.evaluation import aggregates


def test_against_rliable():
    """The fixture has what rliable 1.2.0 gave for these scores, with 10,000 and 1,500 resamples."""
    known = json.loads((FIXTURES / "rliable.json").read_text())
    scores, others = np.array(known["scores"]), np.array(known["others"])
    assert aggregates.interquartile_mean(scores) == pytest.approx(known["iqm"])
    assert aggregates.profile(scores, np.array(known["thresholds"])) == pytest.approx(
        known["profile"]
    )
    assert aggregates.chance_of_improvement(scores, others) == pytest.approx(known["improvement"])
    # With episodes that are all alike, only the seeds are resampled, as there.
    first, second = (
        aggregates.resampled_scores(100 - own[..., None].repeat(2, 2), np.full((7, 2), 100), stream)
        for stream, own in enumerate((scores, others))
    )
    found = aggregates.interval(aggregates.interquartile_mean(first))
    assert found == pytest.approx(known["iqm_interval"], abs=0.06)
    found = aggregates.interval(aggregates.chance_of_improvement(first, second))
    assert found == pytest.approx(known["improvement_interval"], abs=0.02)


def test_one_seed_has_a_paired_interval_that_covers_the_truth():
    rng, covered, widths = np.random.default_rng(0), 0, []
    for _ in range(100):
        reference = rng.uniform(500, 1500, (8, 25))
        costs = reference * (1 - np.linspace(0, 0.1, 8)[:, None]) + rng.normal(0, 20, (1, 8, 25))
        resampled = aggregates.resampled_scores(costs, reference)
        low, high = aggregates.interval(aggregates.interquartile_mean(resampled))
        covered, widths = covered + (low < 5 < high), [*widths, high - low]
    assert 86 <= covered < 100 and max(widths) < 1
