import json
import re
import time
import warnings
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from hrsp_gym import InputError, load_instance
from hrsp_gym.agents import HRSPVecEnv, TrainSettings, train
from hrsp_gym.agents.suite import (
    SUITES,
    SuiteResult,
    Trainer,
    entries,
    references,
    run_suite,
    tasks,
)
from hrsp_gym.baselines import make_policy
from hrsp_gym.support.meter import metered
from hrsp_gym.wrappers import adapt

run = partial(run_suite, quick=True, version=2)
MINE = """
import gymnasium as gym
import numpy as np

LIMIT = 15

def learn(trainer):
    env = trainer.make()
    env.reset(seed=trainer.seed)
    seen = sum(env.step(np.zeros(env.action_space.shape, int))[0]["y"].sum() for _ in range(7))
    most = LIMIT + trainer.seed + seen % 2
    return lambda obs: obs["referrals"][:, 0].astype(int) * (obs["x"].sum() < most)

learn.uses = "observation"
"""
STATE = {}


def idle(env, days):
    env.reset(seed=0)
    for _ in range(days):
        env.step(np.zeros(env.action_space.shape, int))


def standing(policy, **options):
    return run({"it": policy}, **options).tracks["paper"].policies["it"]


def test_days_are_counted_in_every_kind_of_environment():
    with metered() as meter:
        trainer = Trainer("base")
        idle(trainer.make(), 3)
        idle(gym.make_vec("HRSP-v0", 4), 5)
        workers = gym.vector.AsyncVectorEnv([trainer.make] * 2, context="spawn")
        idle(workers, 50)
        workers.close()
        envs = HRSPVecEnv(10, "base")
        envs.reset()
        envs.step(np.zeros((10, *envs.action_space.shape), int))
        env, steps = trainer.make("HRSPCompact-v0"), 0
        env.reset(seed=0)
        while env.unwrapped.days_elapsed < 250:
            steps += len(env.step(0)) > 0
    assert steps > 250 and meter.days == 3 + 20 + 100 + 10 + env.unwrapped.days_elapsed
    # It may outlive its meter.
    idle(trainer.make(), 1)
    with pytest.raises(InputError, match="another instance than its Trainer"):
        trainer.make(instance="tiny")


def test_a_trainer_from_the_command_to_its_check(short_suite, hrsp):
    from distributed import LocalCluster

    Path("mine.py").write_text(MINE)
    line = "suite --suite 2 --quick --policies it=mine.py:learn --seeds 2"
    table = hrsp(f"{line} --workers 1 --out a.json")
    own = SuiteResult.load("a.json").tracks["paper"].policies["it"]
    assert (own.uses, own.seen, own.per_instance_days) == ("observation", "per-instance", 7)
    assert len(set(own.costs)) == 2 and own.per_instance_seconds > 0 and not own.over_budget
    assert re.search(r"it +observation +per-instance", table)
    options = {"processes": False, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, protocol="tcp", **options) as cluster:
        hrsp(f"{line} --scheduler {cluster.scheduler_address} --out b.json")
    there = SuiteResult.load("b.json").tracks["paper"].policies["it"]
    assert (there.costs, there.per_instance_days) == (own.costs, 7)

    check = "verify c.json --workers 1 --sample 2 --policies it=mine.py:learn"
    for change, verdict in (
        ({}, "agrees"),
        ({"costs": (0.99 * np.array(own.costs)).tolist()}, "its costs differ"),
        ({"seen": "zero-shot"}, "it has seen: per-instance"),
        ({"uses": "features"}, "it uses: observation"),
        ({"per_instance_days": 1}, "it simulates 7 days"),
    ):
        body = json.loads(Path("a.json").read_text())
        body["tracks"]["paper"]["policies"]["it"] |= change
        Path("c.json").write_text(json.dumps(body))
        assert hrsp(check, status=int(bool(change))).count(verdict) == 2
    assert "say how to make it" in hrsp("verify a.json", status=2)
    body["tracks"]["paper"]["reference_costs"][0][0] += 1
    Path("c.json").write_text(json.dumps(body))
    assert "not those of suite 2" in hrsp(check, status=2)


def test_our_own_names_verify_without_being_given(short_suite, hrsp):
    run(["alp", "myopic"], out="a.json")
    assert hrsp("verify a.json --workers 1").count("agrees") == 4
    assert "Not checked: 'alp'" in hrsp("verify a.json --workers 1 --policies myopic")
    hrsp("verify a.json --workers 1 --policies alp=myopic", status=1)


def stopping(trainer):
    STATE["calls"] += 1
    if STATE["calls"] == STATE.get("stop"):
        raise KeyboardInterrupt
    idle(trainer.make(), 2)
    most = STATE["limit"] + trainer.seed + STATE["calls"] * STATE.get("drift", 0)
    return lambda obs: obs["referrals"][:, 0].astype(int) * (obs["x"].sum() < most)


def test_training_resumes_by_seed(short_suite):
    STATE.clear()
    STATE.update(calls=0, limit=5, stop=4)
    again = partial(standing, stopping, seeds=2, out="r.json", resume=True)
    with pytest.raises(KeyboardInterrupt):
        again()
    STATE["limit"] = 9
    with pytest.raises(InputError, match="the policy has changed"):
        again()
    STATE.update(calls=10, limit=5)
    resumed = again()
    # One replay, and the three that were left.
    assert STATE["calls"] == 14 and resumed.costs == standing(stopping, seeds=2).costs
    STATE.update(calls=0, stop=None, drift=1)
    with pytest.raises(InputError, match=r"does not follow from trainer\.seed"):
        again()


def declared(function, **facts):
    vars(function).update(facts)
    return function


def test_claims_are_held_against_what_the_factory_does(short_suite, monkeypatch):
    def stepping(env):
        idle(env, 4)
        return make_policy("reject-all", env)

    def slow(instance):
        time.sleep(0.2)
        return make_policy("reject-all", instance)

    def wrapped(instance):
        env = gym.wrappers.TransformReward(gym.make("HRSP-v0"), abs)
        env = gym.wrappers.TransformObservation(env, dict, env.observation_space)
        env = gym.wrappers.TransformAction(env, np.copy, env.action_space)
        adapt(lambda seen: np.zeros(env.action_space.shape, int), env)
        return make_policy("reject-all", instance)

    def loop(scorer):
        idle(gym.make("HRSP-v0"), STATE["days"])
        while not scorer.done:
            idle(scorer.make(), 365)

    own = standing(stepping)
    assert (own.seen, own.per_instance_days, own.may_have_trained) == ("undeclared", 4, False)
    STATE["days"] = 0
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "on paper")
        for honest in (slow, wrapped, loop):
            own = standing(declared(honest, seen="zero-shot"))
            assert (own.seen, own.per_instance_seconds) == ("zero-shot", None)
    STATE["days"] = 1
    monkeypatch.setattr(tasks, "_USUAL_SECONDS", 0.1)
    for doubtful in (stepping, slow, loop):
        with pytest.warns(UserWarning, match="it claims zero-shot"):
            result = run({"it": declared(doubtful, seen="zero-shot")})
        assert "it (may have trained)" in result.table()
    monkeypatch.setattr(tasks, "BUDGET_DAYS", 3)
    with pytest.warns(UserWarning, match="passed the budget"):
        assert "it (over budget)" in str(run({"it": declared(stepping, seen="per-instance")}))
    with pytest.warns(UserWarning, match="no day that could be counted"):
        run(lambda trainer: make_policy("reject-all", trainer.instance), seeds=1)
    for wrong, cause in (
        (declared(lambda trainer: None, seen="zero-shot"), "takes a trainer"),
        (declared(lambda instance: None, seen="zeroshot"), "seen"),
        (lambda trainer: [make_policy("random", trainer.instance)] * 2, "one policy"),
        ({"two": [lambda trainer: None, lambda trainer: None]}, "one factory"),
    ):
        with pytest.raises(InputError, match=cause):
            run(wrong)


@pytest.mark.parametrize(
    ("name", "track", "division"),
    [
        ("generalist-v2", "paper", ("model", "zero-shot")),
        ("model-free", "windows", ("observation", "zero-shot")),
        ("myopic", "paper", ("model", "zero-shot")),
        ("alp-load", "teams", ("model", "per-instance")),
    ],
)
def test_the_division_of_what_we_ship(name, track, division):
    entry = entries.Entry(name, name)
    assert (entry.provenance.uses, entry.seen_on(SUITES[2][track], False)) == division


@pytest.mark.parametrize(
    ("fields", "track", "division"),
    [
        ({"imitate": "myopic", "imitation_steps": 16}, "towns", ("model", "zero-shot")),
        ({}, "towns", ("features", "zero-shot")),
        # It was trained on `base`, which is a test of `paper`.
        ({}, "paper", ("features", "undeclared")),
    ],
)
def test_the_division_of_a_run(fields, track, division, tmp_path):
    short = {"steps": 8, "envs": 2, "checkpoints": 1, "selection_episodes": 2}
    folder = train(TrainSettings(algorithm="a2c", **short, **fields), tmp_path)
    entry = entries.Entry("run", folder)
    assert (entry.provenance.uses, entry.seen_on(SUITES[2][track], False)) == division


def test_nothing_is_ranked_across_divisions(short_suite):
    result = run(["alp", "alp-load", "myopic", "reject-all", lambda i: make_policy("alp-load", i)])
    rows = [row.split("|")[2].strip() for row in result.table("markdown").splitlines()[2:-2]]
    assert rows[:4] == ["reject-all", "myopic", "alp-load", "alp"] and len(rows) == 5
    own = result.tracks["paper"].policies["alp"]
    cost = references.tuning_cost("alp", SUITES[2]["paper"])
    assert (own.per_instance_days, own.per_instance_seconds) == cost
    overview = result.overview("markdown").splitlines()[2:-2]
    cells = [row.split("|")[3].strip() for row in overview]
    assert cells == ["reject-all", "open", "open", "open", "myopic", "alp-load"]
    drawn = result.plot("a.png").axes[::2]
    names = [
        [label.get_text().partition(":")[0] for label in axes.get_yticklabels()] for axes in drawn
    ]
    assert names[:3] == [["reject-all"], ["myopic"], ["alp-load", "alp"]] and len(names) == 4


@pytest.mark.parametrize("name", ["compact", "cells"])
def test_the_leaderboards_ppo_entries_train(name, monkeypatch):
    from stable_baselines3 import PPO

    from hrsp_gym.examples import per_instance

    monkeypatch.setattr(PPO, "learn", lambda self, _, learn=PPO.learn: learn(self, 1))
    (turn,) = entries.Entry(name, getattr(per_instance, name)).turns(
        load_instance("k2-07"), 2, True, 0
    )
    assert turn.days > 2000 and turn.outcome.values[0] > 0
