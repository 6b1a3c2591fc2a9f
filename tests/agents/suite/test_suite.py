import dataclasses
import json
import re
import shutil
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from cases import FIXTURES
from hrsp_gym import InputError, load_instance
from hrsp_gym.agents import TrainSettings, train
from hrsp_gym.agents.suite import (
    SUITES,
    SuiteResult,
    Track,
    entries,
    references,
    run_suite,
    tracks,
)
from hrsp_gym.agents.suite.restating import our_results
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.tuning import store
from hrsp_gym.support.parallel import Runner

MINE = """
import numpy as np
from hrsp_gym.policy import Policy

class Latest(Policy):
    def decide(self, observations):
        return observations["referrals"][..., 7].astype(int)

def one(instance):
    return Latest(instance)

def seeds(env):
    assert env.action_space.shape
    return [Latest(env), Latest(env)]

seeds.uses, seeds.training_steps = "observation", 2_000_000
"""


@pytest.mark.parametrize(("name", "version"), [*((name, 2) for name in SUITES[2]), ("teams", 1)])
def test_the_shipped_costs_are_those_of_the_shipped_baselines(name, version):
    """If this fails, the suite is no longer the one that was released."""
    track = SUITES[2][name]
    best, tests = references.references(track, version), list(track.tests.values())
    assert {len(one["costs"]) for one in best} == {tracks.EPISODES}
    for instance, one in list(zip(tests, best, strict=True))[:2]:
        found = tracks.played(instance, make_policy(one["policy"], instance), 2)
        assert tracks.costs_of(found) == pytest.approx(one["costs"][:2], rel=1e-5)
    for policy in ["alp-pooled", "alp-load"] if name == "teams" else ["alp", "sb", "alp-load"]:
        assert {instance.digest for instance in tests} <= set(store._shipped(policy))
    drawn = [track(seed) for seed in range(6)]
    assert len({*drawn, *tests}) == 6 + len(tests) and track(0) == drawn[0]


def test_references_regenerate(tmp_path):
    references.regenerate(Track("paper", (), ("base",)), tmp_path, Runner())
    fresh = json.loads((tmp_path / "paper.json").read_text())["instances"]["base"]
    shipped = references._shipped("paper", 2)["base"]
    assert fresh["policy"] == shipped["policy"] and fresh["costs"] == pytest.approx(
        shipped["costs"]
    )


def test_a_score_is_the_saving_that_evaluate_finds(short_suite):
    track = run_suite({"mine": "accept-all"}, quick=True).tracks["paper"]
    for name, best, score in zip(
        track.instances, track.references, track.scores("mine")[0], strict=True
    ):
        seed = int(load_instance(name).digest, 16)
        report = evaluate(
            "accept-all", name, reference=best, episodes=tracks.QUICK_EPISODES, seed=seed
        )
        assert score == pytest.approx(report.policies["accept-all"].saving_percent, abs=1e-3)
    own = track.policies["mine"]
    assert own.score_low < own.score < own.score_high < 0 and own.uses == "observation"


def test_a_users_module_from_the_command_to_the_leaderboard(short_suite, hrsp):
    Path("my_policies.py").write_text(MINE)
    line = "suite --quick --workers 1 --policies"
    printed = json.loads(
        hrsp(f"{line} my_policies:one,a_&$b=my_policies.py:seeds --out a.json --json")
    )
    one, seeds = printed["tracks"]["paper"]["policies"].values()
    assert one["score"] == pytest.approx(seeds["mean"]) and len(seeds["costs"]) == 2
    assert (one["uses"], seeds["uses"], seeds["training_steps"]) == (
        "undeclared",
        "observation",
        2e6,
    )
    assert "numba" in printed["versions"] and not Path("a.json.partial").exists()
    assert "exists already" in hrsp(f"{line} alp --out a.json", status=2)
    assert "not for publication" in hrsp(f"{line} alp --out b.json")
    board = hrsp("leaderboard a.json b.json --against alp --style markdown --plot a.png")
    rows = board.splitlines()[2:-2]
    assert r"a\_\&\$b" in board
    assert len(rows) == 3 and " alp " in rows[1] and "0.00 (0.00 to 0.00)" in rows[0]
    assert (
        r"a\_\&\$b" in hrsp("leaderboard a.json --style latex") and Image.open("a.png").width > 500
    )
    assert "different references" in hrsp("leaderboard a.json --ours", status=2)
    hrsp(f"{line} alp=myopic --out c.json")
    assert "another name" in hrsp("leaderboard b.json c.json", status=2)
    for wrong, cause in {
        "my_policies:two": "no function 'two'",
        "nowhere:one": "cannot be imported",
        "alpp": "unknown policy",
        "alp-pooled": "is for teams",
        "alp --track town": "unknown track",
    }.items():
        assert cause in hrsp(f"{line} {wrong}", status=2)


def test_a_run_resumes_and_grows(short_suite, monkeypatch):
    calls, played = [], tracks.played

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return played(*arguments)

    whole = run_suite("alp", quick=True).tracks["paper"].policies["alp"]
    monkeypatch.setattr(tracks, "played", failing)
    with pytest.raises(KeyboardInterrupt):
        run_suite("alp", quick=True, out="r.json")
    with pytest.raises(InputError, match="unfinished"):
        run_suite("alp", quick=True, out="r.json")
    run_suite("alp", quick=True, out="r.json", resume=True)
    assert len(calls) == 4
    run_suite(["alp", "random"], quick=True, out="r.json", resume=True)
    stored = SuiteResult.load("r.json").tracks["paper"].policies
    assert len(calls) == 7 and stored["alp"].costs == whole.costs and "random" in stored
    with pytest.raises(InputError, match="another policy of that name"):
        run_suite({"alp": "myopic"}, quick=True, out="r.json", resume=True)
    with pytest.raises(InputError, match="do not compare"):
        run_suite("myopic", out="r.json", resume=True)


LIMIT = {"patients": 20}


def until_full(instance):
    if instance == LIMIT.get("stop"):
        raise KeyError("mine")
    return lambda seen: seen["referrals"][:, 0].astype(int) * (seen["x"].sum() < LIMIT["patients"])


def test_a_factory_that_has_changed_does_not_resume(short_suite, monkeypatch):
    run = partial(run_suite, until_full, quick=True, out="r.json", resume=True)
    for finished in (False, True):
        monkeypatch.setitem(LIMIT, "patients", 20)
        monkeypatch.setitem(LIMIT, "stop", None if finished else load_instance("k2-02"))
        with nullcontext() if finished else pytest.raises(KeyError, match="until_full on k2-02"):
            run()
        monkeypatch.setitem(LIMIT, "patients", 10)
        with pytest.raises(InputError, match="costs on base now differ"):
            run()


def test_loops_and_lambdas_are_seeds(short_suite):
    def loop(scorer):
        env = scorer.make("HRSPCompact-v0")
        env.reset()
        while not scorer.done:
            if env.step(1)[3]:
                env.reset()

    lambdas = [lambda i: make_policy("accept-all", i), lambda i: make_policy("reject-all", i)]
    found = run_suite({"loop": loop, "lambdas": lambdas}, quick=True).tracks["paper"].policies
    assert found["loop"].costs[0] == found["lambdas"].costs[0] != found["lambdas"].costs[1]
    with pytest.raises(InputError, match=r"on base: .*episode 1, 2, 3, 4, 5 of 5 was not played"):
        run_suite(lambda scorer: None, quick=True)


def test_stochastic_actions_are_recorded(short_suite, hrsp):
    short = {"steps": 8, "envs": 2, "checkpoints": 1, "selection_episodes": 2}
    train(TrainSettings(rollout_steps=4, batch_size=8, **short), "run")
    hrsp("suite --quick --workers 1 --policies ppo=run --out a.json")
    table = hrsp("suite --quick --workers 1 --policies ppo=run --stochastic --out b.json")
    a, b = (SuiteResult.load(f"{name}.json").tracks["paper"].policies["ppo"] for name in "ab")
    assert "ppo (stochastic)" in table and a.costs != b.costs
    assert a.deterministic and not b.deterministic
    line = "suite --quick --policies ppo=run --out b.json --resume"
    assert "another policy" in hrsp(line, status=2)


def test_one_seed_of_a_shipped_agent_merges_with_ours(hrsp, tmp_path):
    ours = SuiteResult.load(tracks.FOLDER / "v2" / "leaderboard.json")
    track = ours.tracks["sizes"]
    three = track.policies["generalist-v2"]
    for change, rows in ((0, 1), (1, 2)):
        one = dataclasses.replace(three, costs=np.add(three.costs[:1], change).tolist())
        mine = {"sizes": dataclasses.replace(track, policies={"generalist-v2": one})}
        dataclasses.replace(ours, tracks=mine).save(path := tmp_path / f"{rows}.json")
        table = hrsp(f"leaderboard {path} --ours")
        assert len(re.findall(r"^sizes +generalist-v2", table.split("\n\n")[0], re.M)) == rows


def test_stored_intervals_are_restated(tmp_path):
    body = json.loads((tracks.FOLDER / "v2" / "leaderboard.json").read_text())
    stored = body["tracks"]["paper"]["policies"]["generalist-v2"]
    stored["costs"][0] = (1.2 * np.array(stored["costs"][0])).tolist()
    (tmp_path / "old.json").write_text(json.dumps(body | {"format_version": 1}))
    found = SuiteResult.load(tmp_path / "old.json").tracks["paper"].policies["generalist-v2"]
    assert found.score_low < -20 and found.score_high > 10


def test_workers_and_dask_give_the_same_scores(short_suite):
    from distributed import LocalCluster

    Path("mine.py").write_text(MINE)
    here = run_suite("mine.py:one", quick=True).tracks["paper"].scores("mine.py:one")
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, protocol="tcp", **options) as cluster:
        for where in ({"workers": 2}, {"scheduler": cluster.scheduler_address}):
            found = run_suite("mine.py:one", quick=True, **where).tracks["paper"]
            assert (found.scores("mine.py:one") == here).all()


def test_a_folder_of_seeds_and_a_stable_baselines_model(short_suite):
    from stable_baselines3 import PPO

    settings = TrainSettings(
        algorithm="value-v2", instance="tiny", steps=64, envs=2, checkpoints=1, selection_episodes=2
    )
    for seed in range(2):
        train(dataclasses.replace(settings, seed=seed, beam_width=1), f"run/seed-{seed}")
    model = PPO("MlpPolicy", gym.make("HRSPCompact-v0"), device="cpu")
    found = run_suite({"run": "run", "ppo": model}, quick=True).tracks["paper"]
    assert found.scores("run").shape == (2, 3) and np.ptp(found.scores("run"), axis=0).any()
    assert (found.policies["run"].uses, found.policies["run"].training_steps) == ("model", 64)
    assert found.policies["ppo"].uses == "undeclared"
    ours = our_results(2).tracks["teams"].policies["team"]
    assert entries.Entry("team", "team").provenance.training_steps == pytest.approx(
        ours.training_steps, rel=0.01
    )


def test_what_is_unclear_is_refused(short_suite):
    for policies, cause in [
        (make_policy("alp", "base"), "another instance"),
        (lambda observation: observation, "from an instance to a policy"),
        (lambda instance: None, "no policy"),
        (lambda i: [make_policy("random", i)] * len(i.services), "as many policies"),
        ({"twice": ["alp", "alp"]}, "no second seed"),
        ([], "at least one"),
    ]:
        with pytest.raises(InputError, match=cause):
            run_suite(policies, quick=True)


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
def test_a_stored_result_opens(version):
    stored = SuiteResult.load(FIXTURES / version / "suite.json").tracks["towns"]
    fresh = references.references(SUITES[2]["towns"], 1)
    assert [list(row) for row in stored.reference_costs] == [one["costs"][:5] for one in fresh]
    assert stored.scores("myopic").mean() == pytest.approx(stored.policies["myopic"].mean)
    assert stored.policies["myopic"].seen == ("zero-shot" if version == "v3" else "undeclared")


def test_stored_progress_resumes(short_suite, monkeypatch):
    calls, played = [], tracks.played
    monkeypatch.setattr(tracks, "played", lambda *given: calls.append(given) or played(*given))
    shutil.copy(FIXTURES / "v1" / "unfinished.json.partial", "r.json.partial")
    resumed = run_suite("reject-all", quick=True, out="r.json", resume=True).tracks["paper"]
    assert len(calls) == 1
    fresh = run_suite("reject-all", quick=True).tracks["paper"]
    assert resumed.scores("reject-all") == pytest.approx(fresh.scores("reject-all"))
