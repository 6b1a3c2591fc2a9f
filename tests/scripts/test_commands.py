import csv
import json
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest
from PIL import Image

from cases import FIXTURES, TOWN
from hrsp_gym import InstanceGenerator, load_instance, save_instance
from hrsp_gym.baselines.bounds import BoundReport
from hrsp_gym.evaluation import Report
from hrsp_gym.scripts.main import main

COMMAND = [sys.executable, "-c", "from hrsp_gym.scripts.main import main; main()"]


@pytest.fixture
def hrsp(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, *more, status=0):
        with pytest.raises(SystemExit) as ended:
            main([*line.split(), *map(str, more)])
        printed = capsys.readouterr()
        assert ended.value.code == status, printed.err
        return printed.err if status else printed.out

    return run


@pytest.mark.parametrize("instance", ["k2-07", "illustration", "team"])
def test_evaluate(hrsp, instance):
    line = f"evaluate --instance {instance} --policies alp,myopic --reference myopic"
    line += " --days 60 --episodes 4 --workers 1"
    scores = json.loads(hrsp(f"{line} --json --out a.json --out a.csv --plot a.png"))["policies"]
    assert scores["myopic"]["gap_percent"] == 0 and scores["alp"]["gap_se"] > 0
    assert Report.load("a.json").policies["alp"].value == scores["alp"]["value"]
    assert Image.open("a.png").width > 500
    assert f"{scores['alp']['value']:.1f}" in hrsp(line)
    assert "exists already" in hrsp(f"{line} --out a.csv", status=2)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("evaluate --instance bass", "Did you mean 'base'"),
        ("evaluate --policies myopc", "Did you mean 'myopic'"),
        ("evaluate --episodes 1", "episodes"),
        ("evaluate --seed -1", "seed"),
        ("evaluate --workers 0", "workers"),
        ("evaluate --out a.xlsx", ".json"),
        ("evaluate --policies .", "agent.json"),
        ("evaluate --instance team --policies sb", "sb is for one nurse"),
        ("evaluate --policies optimal", "like 'tiny'"),
        ("evaluate --scheduler nonsense://x", "no Dask scheduler"),
        ("bound --penalty big", "workload"),
        ("reproduce --row k2_07", "k2-07"),
        ("train --settings pop", "recipe"),
        ("train --steps 0", "steps"),
        ("train --resume", "--out"),
        ("curriculum --seeds 1", "seeds"),
        ("fit absent.csv --template base", "absent.csv"),
        ("render --out a.mp4", ".gif"),
        ("dataset ../a-v0", "dataset id"),
        ("tune --policies myopic", "alp-paper"),
    ],
)
def test_mistakes_get_one_line_and_leave_nothing(hrsp, tmp_path, line, message):
    error = hrsp(line, status=2).splitlines()[-1]
    assert error.startswith("hrsp: error: ") and message in error
    assert not list(tmp_path.iterdir())


def test_an_output_that_cannot_be_written_is_refused_before_the_work(hrsp, tmp_path):
    (tmp_path / "file").touch()
    for line in ("evaluate --plot file/a.png", "bound --out file/a/b.json"):
        (error,) = hrsp(line, status=2).splitlines()
        assert error.endswith("file is not a folder")


@pytest.mark.parametrize(("command", "kind"), [("bound", BoundReport), ("evaluate", Report)])
def test_a_report_is_saved_though_nobody_reads_the_output(command, kind, tmp_path, monkeypatch):
    def hang_up(text):
        raise KeyboardInterrupt

    line = f"{command} --instance tiny --episodes 2 --days 5 --workers 1 --out {tmp_path}/r.json"
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(sys.stdout, "write", hang_up)
        main(line.split())
    assert "alp" in kind.load(tmp_path / "r.json").policies


def test_tables_fit_a_terminal_and_have_no_negative_zero(hrsp):
    line = "evaluate --instance k10 --policies reject-all,myopic --days 9 --episodes 2 --workers 1"
    printed = hrsp(line) + hrsp("leaderboard --ours --against alp") + hrsp("--help")
    assert max(map(len, printed.splitlines())) <= 100
    without_intervals = re.sub(r"\(\S+ to \S+\)", "", printed)
    assert not re.search(r"-0\.0+\b", without_intervals)
    assert all(f"type {n}" in printed for n in range(1, 11))
    assert "gap %" not in printed and "gap %" in hrsp(f"{line} --wide")
    assert re.search(r"Train.*Compare.*evaluate.*maintainers.*bench", printed, re.S)


def test_bound(hrsp):
    result = json.loads(
        hrsp(
            "bound --instance small --policies alp,myopic --seed 1 --episodes 3 --days 50"
            " --json --out b.json --workers 1"
        )
    )
    scored = json.loads(
        hrsp("evaluate --instance small --seed 1 --episodes 3 --days 50 --json --workers 1")
    )
    for name, policy in result["policies"].items():
        assert policy["value"] == pytest.approx(scored["policies"][name]["value"])
        assert (
            0
            < policy["optimality_gap_percent"]
            == pytest.approx(100 * (1 - result["bound"] / policy["value"]))
        )
    assert BoundReport.load("b.json").bound_se == result["bound_se"] > 0


def test_instances_fit_and_tune(hrsp, tmp_path):
    assert "illustration" in hrsp("instances")
    hrsp("instances k2-07 --out k.toml")
    assert load_instance("k.toml") == load_instance("k2-07")
    hrsp("fit --out fitted.toml --template", TOWN / "town.toml", TOWN / "log.csv")
    assert load_instance("fitted.toml").arrival_rate.sum() == pytest.approx(9 / 20)
    hrsp("tune --instances fitted.toml --policies alp --out tuned")
    assert list(json.loads((tmp_path / "tuned/alp.json").read_text())["instances"]) == [
        load_instance("fitted.toml").digest
    ]


def test_render_and_dataset(hrsp, tmp_path, monkeypatch):
    hrsp("render --policies alp,myopic-paper --days 3 --skip 2")
    with Image.open("hrsp.gif") as gif:
        assert (gif.n_frames, gif.size) == (3, (800, 560))
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    assert "2 episodes, 10 steps" in hrsp(
        "dataset hrsp/a-v0 --policy myopic-paper --episodes 2 --days 5"
    )


def test_train_and_curriculum(hrsp, tmp_path):
    quick = 'algorithm = "value-v2"\nenvs = 2\nrollout_steps = 4\nsteps = 32\n'
    quick += "checkpoints = 2\nselection_episodes = 2\n"
    (tmp_path / "quick.toml").write_text(quick)
    hrsp("train --settings quick.toml --instance tiny --out run --seeds 2 --workers 1")
    assert "run/seed-1" in hrsp(
        "evaluate --instance tiny --policies run/seed-1 --days 9 --workers 1"
    )
    assert "not empty" in hrsp("train --settings quick.toml --out run --seeds 2", status=2)
    flags = "--instances 1 --episodes 2 --days 5 --checkpoints 1 --seeds 2 --steps 32 --workers 1"
    line = f"curriculum --settings quick.toml --out c --arms mixed --no-transfer {flags}"
    assert "another ladder" in hrsp(line, status=2)
    assert "84 regions" in hrsp(f"{line} --ladder demand")
    assert Image.open("c/curves.png").width > 500


def test_reproduce_resumes_after_a_kill(hrsp, tmp_path):
    line = "reproduce --row demand-8,demand-8.5,poisson-8,k2-07,k3,variants-01,choices,epsilon"
    line += " --days 25 --episodes 2 --out r"
    process = subprocess.Popen(
        [*COMMAND, *line.split(), "--workers", "2"], stderr=subprocess.DEVNULL
    )
    while not list(tmp_path.glob("r/rows/[!.]*")) and process.poll() is None:
        time.sleep(0.01)
    process.kill(), process.wait()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("r/rows/[!.]*")}
    assert 0 < len(kept) < 8
    assert "28.6 (SE 1.0)" in hrsp(f"{line} --workers 1")
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    with open("r/one-type.csv") as file:
        rows = {(row["instance"], row["policy"]): row for row in csv.DictReader(file)}
    assert len(rows) == 15 and rows["demand-8.5", "sb"]["value"] == rows["poisson-8", "sb"]["value"]
    assert len(list(tmp_path.glob("r/*.png"))) == 3 and len(list(tmp_path.glob("r/*.tex"))) == 4
    assert "choose another" in hrsp(f"{line} --seed 1", status=2)


def test_bench_reports_every_main_figure(hrsp):
    rows = json.loads(hrsp("bench --quick --json"))["rows"]
    assert len(rows) == 9 and all(row["value"] > 0 for row in rows)
    assert sum("peak_mb" in row for row in rows) == 5


def test_map(hrsp):
    line = "map --shape matrix --unit minutes --like k2-07"
    assert "the depot is 'Depot'" in hrsp(line, TOWN / "minutes.csv")
    made, template = load_instance("minutes.toml"), load_instance("k2-07")
    assert (
        made.area == load_instance(TOWN / "town.toml").area and made.services == template.services
    )
    assert made.arrival_rate.sum(axis=1) == pytest.approx(template.arrival_rate.sum(axis=1))
    assert Image.open("minutes.png").width > 500
    assert "exists already" in hrsp(line, TOWN / "minutes.csv", status=2)
    own = "map --speed 30 --column latitude=Breite --column longitude=Länge --out de.toml"
    assert "2 regions" in hrsp(own, FIXTURES / "maps" / "other-language.csv")


def test_a_large_instance_is_summarised(hrsp):
    save_instance(InstanceGenerator(town_places=(120, 120))(0), "city.toml")
    short = hrsp("instances city.toml")
    assert "120 regions" in short and len(short) < 1000
    assert hrsp("instances city.toml --full") == Path("city.toml").read_text()


def test_the_laboratory(hrsp):
    line = "curriculum --settings ppo-cells --ladder demand --sizes 24,40,60"
    line += " --arms mixed:2 --no-transfer"
    line += " --steps 10 --checkpoints 1 --instances 1 --episodes 2 --days 5 --workers 1 --out lab"
    printed = hrsp(line)
    assert re.search(r"^mixed +2 ", printed, re.M) and hrsp(f"{line} --resume") == printed
    assert "not 13" in hrsp(line.replace("40", "13"), status=2)
