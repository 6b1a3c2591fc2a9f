"""Paired differences, tidy tables, LaTeX, plots and methods, for every kind of result."""

import dataclasses
import re
import shutil
import subprocess
from xml.etree import ElementTree

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import hrsp_gym
from cases import FIXTURES, NAMED
from hrsp_gym import InputError
from hrsp_gym.agents import Study
from hrsp_gym.agents.suite.restating import our_results
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.evaluation import Report
from hrsp_gym.evaluation.statistics import paired_ratios
from hrsp_gym.support.entries import Entry, with_best
from hrsp_gym.support.latex import format_latex
from hrsp_gym.support.seeds import Purpose, episode_seeds

ODD = r"_[=my $x^2$ & 50% \input{a} <b> -- policy with a name that is very much too long"


@pytest.fixture(scope="module")
def results():
    report = evaluate({ODD: "accept-all", "myopic": "myopic"}, "base", episodes=6, days=30)
    board, study = our_results(2), Study.load(FIXTURES / "v3" / "study" / "study.json")
    track = board.tracks["teams"]
    track = dataclasses.replace(track, policies=track.policies | {ODD: track.policies["alp"]})
    return {
        "report": report,
        "suite": dataclasses.replace(board, tracks={"teams": track}),
        "study": dataclasses.replace(study, runs=study.runs | {ODD: study.runs["mixed"]}),
    }


each_result = pytest.mark.parametrize("kind", ["report", "suite", "study"])


def test_a_difference_of_costs_has_the_interval_of_a_paired_t_test(results):
    report = results["report"]
    rows = {(row["policy"], row["measure"]): row for row in report.differences()}
    for measure in ("diversion_cost", "overtime_hours"):
        samples = (report.policies[name].episodes[measure] for name in ("myopic", "alp"))
        row = rows["myopic", measure]
        assert (row["low"], row["high"]) == pytest.approx(
            stats.ttest_rel(*samples).confidence_interval()
        )
        assert row["value"] == pytest.approx(getattr(report.policies["myopic"], measure))
    assert rows[ODD, "accepted_percent"]["value"] == 100 and "paired difference" in str(report)


def test_the_interval_of_a_difference_of_ratios_covers_the_truth():
    rng, covered = np.random.default_rng(0), []
    for _ in range(1000):
        came = rng.poisson(40, 25)
        first = rng.binomial(came, 0.7)
        found = paired_ratios((first, came), (rng.binomial(first, 0.5), came))
        covered.append(found.low <= 0.35 <= found.high)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("kind", NAMED)
def test_each_episodes_counts_are_those_of_a_plain_loop(kind):
    myopic = make_policy("myopic", NAMED[kind])
    policies = {"myopic": myopic, "one by one": lambda seen: myopic.predict(seen)[0]}
    options = {"reference": "myopic", "episodes": 2, "days": 25, "warm_up_days": 0}
    report, env = (
        evaluate(policies, NAMED[kind], **options),
        gym.make("HRSP-v0", instance=NAMED[kind]),
    )
    seen, counts = env.reset(seed=episode_seeds(Purpose.EVALUATION, 0, 2)[1])[0], np.zeros(4)
    for _ in range(25):
        came, action = seen["y"].sum(), myopic.predict(seen)[0]
        seen, days = env.step(action)[0], np.atleast_1d(env.unwrapped.last_day)
        visits = [(day.served.sum(), day.diversions.sum()) for day in days]
        counts += came, (action > 0).sum(), *np.sum(visits, axis=0)
    for score in report.policies.values():
        names = ("referrals", "accepted", "visits_served", "visits_diverted")
        assert [score.episodes[name][1] for name in names] == counts.tolist()


@each_result
def test_pandas_reads_the_tidy_table_and_gets_our_scores_from_it(results, kind, tmp_path):
    result, keys = results[kind], ["policy", "instance", "seed", "episode"]
    result.save_tidy(tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert list(table)[:4] == keys and not table.duplicated(keys).any()
    assert table["cost"].tolist() == pytest.approx(pd.DataFrame(result.tidy())["cost"].tolist())
    means = table[table["policy"] == ODD].groupby(keys[1:3])[["cost", "reference_cost"]].mean()
    expected = {
        "report": lambda: result.policies[ODD].saving_percent,
        "suite": lambda: result.tracks["teams"].policies[ODD].mean,
        "study": lambda: result.gaps(ODD)[:, -1].mean(),
    }[kind]()
    assert (100 - 100 * means["cost"] / means["reference_cost"]).mean() == pytest.approx(expected)
    with pytest.raises(InputError, match="exists"):
        result.save_tidy(tmp_path / "a.csv")


def test_a_table_worked_by_hand():
    entries = with_best([Entry(-12.34, 1, (-13, -0.01)), Entry(2.0), Entry(float("nan"))])
    lines = format_latex([{"a_b": n, "x": e} for n, e in zip("-*c", entries, strict=True)]).split(
        "\n"
    )
    assert lines[2:] == [
        r"a\_b & \multicolumn{3}{c}{x} \\",
        r"\midrule",
        r"- & $-$12.3 & ($-$13.0, & $-$0.0) \\",
        r"{*} & {\def\bfdefault{b}\textbf{2.0}} &  &  \\",
        r"c & \multicolumn{3}{c}{undefined} \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


@each_result
def test_latex_has_true_minus_signs_bold_bests_and_plain_names(results, kind):
    for width, length in (("column", r"\columnwidth"), ("page", r"\textwidth")):
        table = results[kind].latex(width)
        assert all(part in table for part in (r"\toprule", "$-$", r"\textbf", length))
        assert not re.search(r"[ (]-\d|\\input", table)
    with pytest.raises(InputError, match="column"):
        results[kind].latex("columns")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
def test_tex_compiles_the_tables_and_none_is_too_wide(results, tmp_path):
    tables = [
        rf"\begin{{{kind}}}{one.latex(width)}\end{{{kind}}}"
        for one in results.values()
        for kind, width in (("table", "column"), ("table*", "page"))
    ]
    head = r"\documentclass[twocolumn]{article}\usepackage{booktabs,graphicx}\begin{document}x"
    (tmp_path / "a.tex").write_text("\n".join([head, *tables, r"\end{document}"]))
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "a.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False).stdout
    assert "Output written" in log and "Overfull" not in log


@each_result
@pytest.mark.parametrize(("width", "inches"), [(None, 3.3), ("page", 6.9)])
def test_a_plot_has_its_width_and_all_its_text_inside(results, kind, width, inches, tmp_path):
    figure = results[kind].plot(tmp_path / "a.svg", width=width)
    box, (wide, high) = figure.get_tightbbox(), figure.get_size_inches()
    assert wide == inches and box.x0 > -0.02 and box.x1 < wide + 0.02 and box.y1 < high + 0.02
    assert "_[=my$x^2$" in "".join(
        "".join(ElementTree.parse(tmp_path / "a.svg").getroot().itertext()).split()
    )
    results[kind].plot(tmp_path / "a.pdf", width=width)
    assert b"/Type3" not in (tmp_path / "a.pdf").read_bytes()


@each_result
def test_a_plot_draws_on_the_users_own_axes(results, kind):
    left, right = (figure := Figure()).subplots(1, 2)
    assert results[kind].plot(ax=right) is figure and right.lines and not left.lines
    with pytest.raises(InputError, match="matplotlib axes"):
        results[kind].plot(ax="a.png")


def test_the_methods_name_what_a_reader_needs(results):
    wanted = {
        "report": [
            hrsp_gym.__version__,
            "base",
            "6 episodes of 30 days",
            "seed 0",
            "0.99",
            "delta",
        ],
        "suite": ["version 2", "teams (", "25 episodes of 365 days", "3 for team", "bootstrap"],
        "study": ["direct (2)", "80 steps", "4 nurses", "2 episodes of 4 days", "alp-load"],
    }
    for kind, phrases in wanted.items():
        assert [phrase for phrase in phrases if phrase not in results[kind].methods()] == []


def test_older_files_give_what_they_can():
    report = Report.load(FIXTURES / "v1" / "evaluation.json")
    assert {row["measure"] for row in report.differences()} == {"cost"}
    assert report.tidy() and "does not name" in report.methods() and report.latex("page")
    with pytest.raises(InputError, match="format version 3"):
        Study.load(FIXTURES / "v2" / "study.json").tidy()
