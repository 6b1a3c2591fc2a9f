import csv
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

from hrsp_gym import InputError
from hrsp_gym.agents import plot_curves
from hrsp_gym.agents.stock_curves import CURVES, stock_curves
from hrsp_gym.baselines import evaluate
from hrsp_gym.examples import stock_algorithms

PROTOCOL = stock_algorithms.PROTOCOL


def rows_of(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def test_three_seeds_of_every_algorithm_ship_for_every_instance():
    shapes = {(i, a): one.shape for i, own in stock_curves().items() for a, one in own.items()}
    assert shapes == {
        (instance, algorithm): (3, stock_algorithms.CHECKPOINTS, 3)
        for instance in ("base", "team", "windows")
        for algorithm in ("ppo.py", "ppo-cells", "ppo", "maskable-ppo")
    } | dict.fromkeys([("team-windows", "ppo.py"), ("base", "ppo-plain")], (3, 5, 3))


def test_a_users_run_is_drawn_beside_the_means_of_ours(tmp_path):
    report = evaluate("myopic", "base", reference="alp-load", **PROTOCOL)
    axes = Figure().subplots()
    plot_curves("base", {"$mine": {2000: report, 1000: -50}}, ax=axes)
    ppo, *_, mine, _ = axes.lines
    saved = 100 - 100 * report.policies["myopic"].value / report.policies["alp-load"].value
    assert np.allclose(mine.get_xydata(), [[1, -50], [2, saved]])
    own = [r for r in rows_of(CURVES) if (r["algorithm"], r["instance"]) == ("ppo.py", "base")]
    assert ppo.get_ydata()[-1] == pytest.approx(np.mean([float(r["score"]) for r in own[4::5]]))
    plot_curves("team", path=tmp_path / "team.svg")
    assert (tmp_path / "team.svg").stat().st_size


@pytest.mark.parametrize("change", [{"days": 99}, {"reference": "alp"}, {"instance": "tiny"}])
def test_a_report_of_something_else_is_refused(change):
    options = {"instance": "base", "reference": "alp-load"} | PROTOCOL | change
    with pytest.raises(InputError, match="compare only with"):
        plot_curves("base", {"mine": {1: evaluate("myopic", **options)}})


@pytest.mark.parametrize("name", ["ppo.py", *stock_algorithms.SETUPS])
def test_the_script_writes_curves_like_those_that_ship(name, tmp_path, monkeypatch):
    steps = 8192 if name == "ppo-cells" else 4096
    for key, setup in stock_algorithms.SETUPS.items():
        monkeypatch.setitem(stock_algorithms.SETUPS, key, setup._replace(steps={"base": steps}))
    monkeypatch.setattr(stock_algorithms, "MINUTES", 0.01)
    monkeypatch.setattr(stock_algorithms, "PROTOCOL", {"episodes": 2, "days": 5})
    out = tmp_path / "curves.csv"
    flags = ["--algorithm", name, "--instance", "base", "--seed", "0", "--out", str(out)]
    monkeypatch.setattr(sys, "argv", ["stock_algorithms.py", *flags])
    stock_algorithms.main()
    rows = rows_of(out)
    assert len(rows) == 5 and list(rows[0]) == list(rows_of(CURVES)[0])
    days = int(rows[-1]["days"])
    if name in ("ppo", "maskable-ppo"):
        # A day of `base` has 2.1 referrals on average, and one without any takes a step too.
        assert days == pytest.approx(steps / (2.125 + np.exp(-2.125)), rel=0.1)
    else:
        assert days > 0 and days % steps == 0
    with pytest.raises(SystemExit):
        stock_algorithms.main()
    assert rows_of(out) == rows
