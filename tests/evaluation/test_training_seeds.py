"""Rows of several training seeds, and the saving without wages."""

import csv
import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from hrsp_gym import InputError
from hrsp_gym.agents.suite.aggregates import score_interval
from hrsp_gym.baselines import evaluate
from hrsp_gym.evaluation import Report

SHORT = {"episodes": 6, "days": 20}
SEEDS = ["alp", "myopic", "accept-all"]


@pytest.fixture(scope="module")
def together():
    return evaluate({"mine": SEEDS, "other": "reject-all"}, "team", reference="alp-load", **SHORT)


@pytest.fixture(scope="module")
def apart():
    return evaluate(SEEDS, "team", reference="alp-load", **SHORT)


def test_a_list_is_one_row_with_the_suites_interval(together, apart):
    costs = np.array([apart.policies[name].values for name in SEEDS])
    reference = np.array(apart.policies["alp-load"].values)
    mine = together.policies["mine"]
    assert list(together.policies) == ["mine", "other", "alp-load"]
    assert mine.values == pytest.approx(costs.mean(axis=0))
    wanted = score_interval(costs[:, None], reference[None])
    assert (mine.saving_percent, mine.saving_low, mine.saving_high) == pytest.approx(wanted)
    for name, seed in zip(SEEDS, mine.seeds, strict=True):
        assert seed.saving_low == apart.policies[name].saving_low
    assert mine.diversion_hours == pytest.approx(np.mean([s.diversion_hours for s in mine.seeds]))


def test_every_output_has_that_interval(together):
    mine = together.policies["mine"]
    worst = f"worst saves {min(seed.saving_percent for seed in mine.seeds):.1f}%"
    assert "training seeds" in together.latex()
    for text in (" ".join(str(together).split()), together.methods()):
        assert "3 training seeds" in text and worst in text
    assert f"{mine.saving_high:.1f}" in str(together) and "quadrature" in together.methods()
    assert f"{abs(mine.saving_low):.1f}" in together.latex()
    axes = Figure().subplots()
    together.plot(ax=axes)
    bar = axes.collections[0].get_segments()[0]
    assert bar[:, 0] == pytest.approx([mine.saving_low, mine.saving_high])
    rows = [row for row in together.tidy() if row["policy"] == "mine"]
    assert [row["training_seed"] for row in rows] == np.repeat([0, 1, 2], 6).tolist()


def test_the_differences_include_the_spread_of_the_seeds_on_either_side(together):
    mine, reference = (together.policies[name] for name in ("mine", "alp-load"))
    by_episode = stats.sem(np.subtract(mine.values, reference.values)) * stats.t.ppf(0.975, 5)
    by_seed = stats.sem([seed.value for seed in mine.seeds]) * stats.t.ppf(0.975, 2)
    turned = evaluate({"it": "alp-load", "mine": SEEDS}, "team", reference="mine", **SHORT)
    for report in (together, turned):
        cost = report.differences()[0]
        assert cost["high"] - cost["difference"] == pytest.approx(np.hypot(by_episode, by_seed))
    assert turned.policies["mine"].saving_high == pytest.approx(0)


def test_it_is_stored_whole_and_an_edited_seed_is_refused(together, tmp_path):
    together.save(tmp_path / "a.json")
    together.save(tmp_path / "a.csv")
    assert Report.load(tmp_path / "a.json").to_json() == together.to_json()
    with (tmp_path / "a.csv").open() as file:
        assert [row["training_seeds"] for row in csv.DictReader(file)] == ["3", "0", "0"]
    body = json.loads(together.to_json())
    del body["policies"]["mine"]["seeds"][2]
    (tmp_path / "b.json").write_text(json.dumps(body))
    with pytest.raises(InputError, match="means of its training seeds"):
        Report.load(tmp_path / "b.json")


def test_an_empty_list_is_refused():
    with pytest.raises(InputError, match="each training seed"):
        evaluate({"mine": []}, "tiny")


def test_a_teams_report_has_the_saving_without_wages(apart):
    mine, reference = (apart.policies[name] for name in ("myopic", "alp-load"))
    ratio = (mine.value - mine.employment_cost) / (reference.value - reference.employment_cost)
    assert mine.saving_without_wages_percent == pytest.approx(100 - 100 * ratio)
    assert mine.saving_without_wages_low < 100 - 100 * ratio < mine.saving_without_wages_high
    assert "without wages" in str(apart) and "Without wages" in apart.latex()
    alone = evaluate("myopic", "tiny", **SHORT)
    assert "wages" not in str(alone) + alone.latex() + alone.methods()
    assert np.isnan(alone.policies["myopic"].saving_without_wages_percent)
