import copy
import csv
import dataclasses
import io
import re

import numpy as np
import pytest
from scipy import stats

from cases import assert_same, line
from hrsp_gym import Demand, InputError, load_instance
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.evaluation import Report
from hrsp_gym.evaluation.episodes import Outcome
from hrsp_gym.evaluation.score import compared
from hrsp_gym.evaluation.score import score as score_of
from hrsp_gym.policy import Policy


@pytest.fixture(scope="module")
def report():
    return evaluate(["myopic", "random"], "k2-07", episodes=30, days=40)


def test_statistics_agree_with_scipy(report):
    ours, reference = (np.array(report.policies[name].values) for name in ("myopic", "alp"))
    gaps, score = 100 * (reference - ours) / reference, report.policies["myopic"]
    assert (score.gap_percent, score.gap_se) == pytest.approx((gaps.mean(), stats.sem(gaps)))
    assert (score.gap_low, score.gap_high) == pytest.approx(
        stats.ttest_1samp(gaps, 0).confidence_interval()
    )
    parts = score.rejection_cost + score.diversion_cost + score.overtime_cost + score.travel_cost
    assert parts == pytest.approx(score.value) and score.seconds_per_decision > 0


def test_results_do_not_depend_on_workers_or_company(report):
    again = evaluate(["random", "accept-all"], "k2-07", episodes=30, days=40, workers=2)
    assert again.policies["random"].values == report.policies["random"].values
    assert (
        evaluate("alp", "k2-07", episodes=30, days=40, seed=1).policies["alp"].values
        != report.policies["alp"].values
    )


def test_any_object_with_predict_is_scored():
    class LatestDay:
        def predict(self, observation, action_masks):
            assert observation["y"].shape == (1, 24)
            return action_masks.reshape(-1, 6).sum(axis=1) - 1, None

    class Fives:
        def predict(self, observation, state=None, deterministic=False):
            return np.full(len(observation["referrals"]), 5), None

    scores = evaluate([LatestDay(), Fives()], reference="alp", episodes=3, days=20).policies
    assert (
        scores["LatestDay"].values == scores["Fives"].values
        and scores["Fives"].rejection_hours == 0
    )
    with pytest.raises(InputError, match="no predict"):
        evaluate(object(), reference="alp")
    with pytest.raises(InputError, match="shape"):
        evaluate(make_policy("myopic", "small"), "base", reference="alp", allow_doubts=True)


def test_files(report, tmp_path):
    (
        report.save(tmp_path / "r.json"),
        report.save(tmp_path / "r.csv"),
        report.plot(tmp_path / "r.png"),
    )
    assert Report.load(tmp_path / "r.json") == report
    rows = list(csv.DictReader(io.StringIO((tmp_path / "r.csv").read_text())))
    assert [float(row["value"]) for row in rows] == [
        score.value for score in report.policies.values()
    ]
    with pytest.raises(InputError, match="exists already"):
        report.save(tmp_path / "r.json")


def test_the_saving_is_the_ratio_of_means():
    light = dataclasses.replace(load_instance("base"), demand=Demand(daily_hours=4))
    scores = evaluate(
        ["alp", "accept-all"], light, reference="accept-all", episodes=200, days=60
    ).policies
    ours, reference = (np.array(scores[name].values) for name in ("alp", "accept-all"))
    score = scores["alp"]
    assert score.saving_percent == pytest.approx(100 * (1 - ours.mean() / reference.mean()))
    assert abs(score.saving_percent - score.gap_percent) > 2
    resampled = stats.bootstrap(
        (ours, reference),
        lambda a, b: 100 * (1 - a.mean() / b.mean()),
        paired=True,
        n_resamples=2000,
        rng=0,
    )
    assert score.saving_se == pytest.approx(resampled.standard_error, rel=0.1)
    assert (score.saving_low, score.saving_high) == pytest.approx(
        resampled.confidence_interval, abs=score.saving_se / 2
    )


def test_a_gap_to_nothing_is_undefined(tmp_path):
    free = line(costs={"travel": 0}, shift={"regular_hours": 24})
    report = evaluate(
        ["reject-all", "accept-all"], free, reference="accept-all", episodes=3, days=5
    )
    score = report.policies["reject-all"]
    assert score.value > 0 and np.isnan([score.gap_percent, score.saving_low]).all()
    # The seventh is the wait for a first visit, under the policy that accepts nobody.
    assert report.table(wide=True).count("undefined") == 7 and "nan" not in str(report)
    assert re.search(r"^days until first visit .* undefined$", str(report), re.M)
    for name in ("r.json", "r.csv"):
        report.save(tmp_path / name)
        assert "nan" not in (tmp_path / name).read_text().lower()
    report.plot(tmp_path / "r.png")
    assert str(Report.load(tmp_path / "r.json")) == str(report)
    some = Outcome(np.tile([0.0, 4.0], (7, 1)), np.zeros((7, 2)), 0, np.zeros(2))
    halved = some._replace(discounted=some.discounted / 2)
    half = compared(score_of(free, halved, 1), score_of(free, some, 1))
    assert np.isnan(half.gap_percent) and half.saving_percent == 50


def test_a_policy_is_scored_on_its_own_instance():
    report = evaluate(
        {"own": make_policy("alp", "diameter-2")}, reference="alp", episodes=3, days=30
    )
    assert (report.instance, report.policies["own"].gap_percent) == ("diameter-2", 0)
    both = {name: make_policy("alp", name) for name in ("base", "diameter-2")}
    with pytest.raises(InputError, match="different instances"):
        evaluate(both, reference="alp")
    with pytest.raises(InputError, match="diameter-2 was made for another instance"):
        evaluate(both, "base", episodes=2, days=2)


def test_a_users_policy_is_asked_once_a_day_and_may_keep_what_it_sees():
    class Diary(Policy):
        kept, copies = [], []

        def decide(self, observations):
            self.kept.append(observations)
            self.copies.append(copy.deepcopy(observations))
            return observations["referrals"][..., 0].astype(int)

    evaluate(Diary("tiny"), reference="alp", episodes=3, days=7)
    assert len(Diary.kept) == 7
    assert_same(Diary.kept, Diary.copies)


def test_a_report_of_short_episodes_says_that_they_mislead():
    short, long = (evaluate("myopic", "base", episodes=20, days=days) for days in (10, 365))
    assert short.policies["myopic"].saving_percent > 0 > long.policies["myopic"].saving_percent
    assert "Episodes of only 10 days" in str(short) and "Episodes of only" not in str(long)
