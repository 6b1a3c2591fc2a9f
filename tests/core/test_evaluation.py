import csv
import io
import itertools

import numpy as np
import pytest
from scipy import stats

from hrsp_gym import InputError
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.evaluation import Report
from hrsp_gym.files import atomic
from hrsp_gym.seeds import Purpose, episode_seeds
from hrsp_gym.tables import format_csv, format_table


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

    scores = evaluate([LatestDay(), Fives()], episodes=3, days=20).policies
    assert (
        scores["LatestDay"].values == scores["Fives"].values
        and scores["Fives"].rejection_hours == 0
    )
    with pytest.raises(InputError, match="no predict"):
        evaluate(object())
    with pytest.raises(InputError, match="shape"):
        evaluate(make_policy("myopic", "small"))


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


def test_a_failed_write_loses_nothing(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(ZeroDivisionError), atomic(tmp_path / "a", overwrite=True) as scratch:
        scratch.write_text("new")
        raise ZeroDivisionError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_users_text_stays_text():
    assert format_csv([{"name": "=1+1", "gap": -1.5}]).splitlines()[1] == "'=1+1,-1.5,1"
    assert r"a\|b \<i\>" in format_table([{"name": "a|b <i>"}], "pipe")
    assert r"\textbackslash{}input\{x\} 5\%" in format_table(
        [{"name": r"\input{x} 5%"}], "latex_booktabs"
    )


def test_purposes_never_share_a_seed():
    streams = [episode_seeds(purpose, 0, 1000) for purpose in Purpose]
    assert all(max(low) < min(high) for low, high in itertools.pairwise(streams))
    assert streams[0][:10] == episode_seeds(Purpose.EVALUATION, 0, 10)
