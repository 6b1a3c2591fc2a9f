"""Samples of every stored format, by version. They must open in all later releases."""

import csv
import json
import math
import shutil
from statistics import fmean

import gymnasium as gym
import pytest

from cases import FIXTURES
from hrsp_gym import InputError, load_instance
from hrsp_gym.agents import TrainSettings, load_agent, train
from hrsp_gym.agents.suite.references import read_tuning
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.alp.tuning import alp_from
from hrsp_gym.baselines.bounds import BoundReport
from hrsp_gym.baselines.paper.reproduce import reproduce
from hrsp_gym.baselines.tuning.store import read_entries
from hrsp_gym.evaluation import Protocol, Report
from hrsp_gym.process.setting import Setting
from hrsp_gym.support.parallel import Runner

V1, V2, V3, V4, V5, V6, V7, V8 = (FIXTURES / f"v{n}" for n in range(1, 9))


def test_instances():
    assert load_instance(V1 / "base.toml") == load_instance("base")
    assert load_instance(V1 / "team.toml") == load_instance("team")


def test_parameters():
    policy = make_policy("alp", "tiny", parameters=V1 / "alp-parameters.json")
    entry = read_entries(V1 / "tuned.json")[policy.instance.digest]
    tuned = alp_from(Setting(policy.instance), entry).parameters
    assert policy.parameters.tau == pytest.approx(tuned.tau) and tuned.tau.any()


def test_results_open_and_the_same_seeds_still_give_them():
    """If this fails, the dynamics or random streams changed: that needs a new version suffix."""
    stored = Report.load(V1 / "evaluation.json")
    fresh = evaluate(
        list(stored.policies), stored.instance, reference="alp", **vars(stored.protocol)
    )
    with (V1 / "evaluation.csv").open() as file:
        for row in csv.DictReader(file):
            assert fresh.policies[row["policy"]].values == pytest.approx(
                stored.policies[row["policy"]].values
            )
            assert float(row["value"]) == stored.policies[row["policy"]].value
    assert 0 < BoundReport.load(V1 / "bound.json").policies["alp"]["optimality_gap_percent"] < 100


def test_evaluations_of_both_versions_agree():
    """Version 2 added the saving, which version 1's values give."""
    old, new = (Report.load(folder / "evaluation.json") for folder in (V1, V2))
    assert json.loads((V2 / "evaluation.json").read_text())["format_version"] == 2
    with (V2 / "evaluation.csv").open() as file:
        for row in csv.DictReader(file):
            savings = [report.policies[row["policy"]].saving_low for report in (old, new)]
            assert savings == pytest.approx([float(row["saving_low"])] * 2)


def test_version_3_adds_fairness_and_moves_no_column():
    old, new = (Report.load(folder / "evaluation.json").policies["alp"] for folder in (V2, V3))
    assert old.fairness is None and old.values == pytest.approx(new.values)
    assert new.fairness.by_distance[-1].accepted_percent < 100
    before, after = ((v / "evaluation.csv").read_text().splitlines()[0] for v in (V2, V3))
    assert after.startswith(before.replace("format_version", "distance_1_label"))


def test_version_4_adds_diversions_and_moves_no_column():
    old, new = (Report.load(folder / "evaluation.json") for folder in (V3, V4))
    far, later = (report.policies["alp"].fairness.by_distance[-1] for report in (old, new))
    assert math.isnan(far.diverted_percent) and later.diverted_percent >= 0
    assert far.accepted_percent == later.accepted_percent and "nan" not in str(old)
    before, after = ((v / "evaluation.csv").read_text().splitlines()[0] for v in (V3, V4))
    assert after.startswith(before.replace("format_version", "distance_1_diverted_percent"))


def test_version_5_counts_inexact_days_and_moves_no_column():
    old, new = (Report.load(folder / "evaluation.json").policies["alp"] for folder in (V4, V5))
    assert old.values == pytest.approx(new.values) and old.inexact_days == new.inexact_days == 0
    before, after = ((v / "evaluation.csv").read_text().splitlines()[0] for v in (V4, V5))
    assert after == before.replace("format_version", "inexact_days,routing_gap,format_version")


def test_version_6_adds_variants_and_episodes_and_moves_no_column():
    old, new = (Report.load(folder / "evaluation.json").policies["alp"] for folder in (V5, V6))
    assert old.values == pytest.approx(new.values) and not old.episodes
    assert fmean(new.episodes["travel_cost"]) == pytest.approx(old.travel_cost)
    before, after = ((v / "evaluation.csv").read_text().splitlines()[0] for v in (V5, V6))
    assert after == before.replace("format_version", "variant_cost,variant,format_version")
    assert (V6 / "tidy.csv").read_text().startswith("policy,instance,seed,episode,cost,")


@pytest.mark.parametrize("name", ["run", "ppo-run"])
def test_agents_load_and_checkpoints_resume(name, tmp_path):
    folder = shutil.copytree(V1 / name, tmp_path / name)
    env = gym.make("HRSP-Tiny-v0")
    assert load_agent(folder, env).predict(env.reset(seed=0)[0])[0] in env.action_space
    settings = TrainSettings(**json.loads((folder / "run.json").read_text())["settings"])
    if settings.algorithm == "value":
        with pytest.raises(InputError, match=r"1\.4\.0"):
            train(settings, folder, resume=True)
    else:
        (folder / "weights.safetensors").unlink()
        train(settings, folder, resume=True)
    assert (folder / "weights.safetensors").read_bytes() == (
        V1 / name / "weights.safetensors"
    ).read_bytes()


@pytest.mark.parametrize("version", [V1, V2, V3, V4, V5, V6, V7, V8], ids=lambda path: path.name)
def test_reproductions_resume(version, tmp_path):
    folder = shutil.copytree(version / "reproduction", tmp_path / "r")
    assert "k2-07" in reproduce(folder, [], ["k2-07"], Protocol(episodes=2, days=10), Runner())
    assert (folder / "rows/k2-07.json").read_bytes() == (
        version / "reproduction/rows/k2-07.json"
    ).read_bytes()


def test_an_evaluation_of_version_8_has_its_training_seeds_and_the_saving_without_wages():
    mine = Report.load(V8 / "evaluation.json").policies["mine"]
    with (V8 / "evaluation.csv").open() as file:
        row = next(csv.DictReader(file))
    assert len(mine.seeds) == int(row["training_seeds"]) == 2
    for name in ("value", "saving_low", "saving_without_wages_high"):
        assert getattr(mine, name) == pytest.approx(float(row[name]))


def test_datasets(monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(V1 / "minari"))
    (episode,) = minari.load_dataset("sample-v0")
    assert len(episode.infos["action_mask"]) == len(episode.rewards) + 1 == 4


@pytest.mark.parametrize(("name", "field"), [("bench", "rows"), ("curriculum", "gap_percent")])
def test_plain_json_results(name, field):
    body = json.loads((V1 / f"{name}.json").read_text())
    assert (body["format"], body["format_version"]) == (f"hrsp-gym/{name}", 1) and body[field]


def test_a_teams_tuned_weights_and_the_suites_tuning_costs():
    team = load_instance("team-2")
    entry = read_entries(V1 / "tuned-team.json")[team.digest]
    policy = make_policy("alp-load", team, **entry)
    report = evaluate({"it": policy}, team, reference="myopic", episodes=4, days=60)
    assert policy.roster == (0, 1) and report.policies["it"].saving_percent > 10
    assert read_tuning(V1 / "suite-tuning.json")["paper"]["alp-load"]["days"] == 305_280
