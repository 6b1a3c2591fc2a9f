"""Studies of learners from other libraries, on the ladders that get harder."""

import csv
import dataclasses
import pickle
import runpy
import shutil
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch

from cases import FIXTURES, ROOT
from hrsp_gym import InputError, InstanceGenerator, TeamGenerator, load_instance
from hrsp_gym.agents import Ladder, SetNetwork, Study, TrainSettings, study_curricula
from hrsp_gym.agents.curricula.ladder import DIMENSIONS, frozen_tests, shipped_tests
from hrsp_gym.baselines import evaluate
from hrsp_gym.baselines.tuning.store import SHIPPED, read_entries
from hrsp_gym.examples import nurses_study
from hrsp_gym.wrappers import adapt

SMALL = {"interface": "gymnasium", "seeds": 2, "steps": 80, "checkpoints": 2, "instances": 1}
SMALL |= {"episodes": 2, "days": 4, "transfer": False, "env": {"num_envs": 4}}
SMALL |= {"ladder": Ladder.by("nurses", (1, 2), 4), "arms": ["direct", "mixed"]}


class HillClimber:
    """Takes the first referrals of each day, and learns how many. It needs only NumPy."""

    def __init__(self, envs, seed):
        self.envs, self.rng, self.taken = envs, np.random.default_rng(seed), 1.0
        self.rows = envs.single_action_space.shape[0]
        envs.reset()

    def learn(self, steps):
        for _ in range(steps // self.envs.num_envs):
            tried = self.taken + self.rng.normal(size=self.envs.num_envs)
            rewards = self.envs.step((np.arange(self.rows) < tried[:, None]).astype(int))[1]
            self.taken += 0.3 * (tried[rewards.argmax()] - self.taken)
            self.envs.unwrapped.report_scores(abs(rewards - rewards.mean()))

    def predict(self, observations):
        first = next(iter(observations.values())) if type(observations) is dict else observations
        return np.tile(np.arange(self.rows) < self.taken, (len(first), 1)).astype(int), None


class Rejecting(HillClimber):
    def predict(self, observations):
        return 0 * super().predict(observations)[0], None


def test_scores_are_those_of_evaluate_on_alp_load_and_go_into_a_tidy_file(tmp_path):
    study = study_curricula(Rejecting, tmp_path, **SMALL)
    options = {"reference": "alp-load", "episodes": 2, "days": 4}
    expected = {
        size: evaluate("reject-all", instance, **options).policies["reject-all"].saving_percent
        for size, (instance,) in zip(study.sizes, frozen_tests(SMALL["ladder"], 1), strict=True)
    }
    with (tmp_path / "curves.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0])[:6] == ["arm", "seed", "step", "seconds", "size", "score"]
    assert len(rows) == 2 * 2 * 2 * 3 and {row["step"] for row in rows} == {"40", "80"}
    assert all(float(row["score"]) == pytest.approx(expected[row["size"]]) for row in rows)
    assert study.sizes == ("1 nurse", "2 nurses", "4 nurses") and "on alp-load" in str(study)
    assert Study.load(tmp_path / "study.json") == study
    for folder in ("direct-0", "mixed-1"):
        assert pickle.loads((tmp_path / "runs" / folder / "learner.pkl").read_bytes()).taken != 1
        assert len(list((tmp_path / "runs" / folder / "tensorboard").iterdir())) == 1


@pytest.mark.parametrize("observation", ["plain", "flat", "features", "compact"])
def test_any_observation(observation, tmp_path):
    options = SMALL | {"arms": ["mixed"], "reference": "myopic"}
    cells = study_curricula(HillClimber, tmp_path / "cells", **options)
    options["env"] = {"num_envs": 4, "observation": observation}
    other = study_curricula(HillClimber, tmp_path / "other", **options)
    assert np.array_equal(cells.gaps("mixed"), other.gaps("mixed"))


def test_the_example_of_ppo_enters_on_a_list_that_mixes_agencies(tmp_path):
    example = runpy.run_path(str(ROOT / "examples" / "ppo.py"))

    def args(seed=0):
        return example["Args"](seed=seed, group_size=2, num_steps=3, episode_rollouts=1)

    def factory(envs, seed):
        return example["PPO"](envs, args(seed), lambda: envs.progress)

    ladder = [InstanceGenerator(rings=(1, 1), windows=(2, 2)), TeamGenerator(nurses=(2, 2))]
    options = {"ladder": [*ladder, lambda _: load_instance("team")], "reference": "myopic"}
    options |= {"env": example["env_options"](args()) | {"num_envs": 4}, "steps": 24}
    study = study_curricula(factory, tmp_path, **SMALL | options | {"arms": ["level-replay"]})
    network = SetNetwork()
    network.load_state_dict(torch.load(tmp_path / "runs" / "level-replay-1" / "weights"))
    policy = gym.make("HRSP-v0", instance="team", observation="cells")
    mine = {"mine": adapt(network, policy)}
    values = evaluate(mine, "team", reference="myopic", episodes=2, days=4).policies["mine"].values
    assert values == pytest.approx(study.runs["level-replay"][1]["costs"][-1][-1])


def test_the_example_of_a_study_gives_every_run_its_seconds(tmp_path, monkeypatch, capsys):
    small = {name: SMALL[name] for name in ("ladder", "instances", "days", "checkpoints")}
    monkeypatch.setattr(
        nurses_study, "study_curricula", lambda *a, **k: study_curricula(*a, **k | small)
    )
    flags = f"--out {tmp_path} --arms learning-progress --seeds 2 --seconds 0.5".split()
    monkeypatch.setattr(sys, "argv", ["nurses_study.py", *flags])
    nurses_study.main()
    runs = Study.load(tmp_path / "study.json").runs["learning-progress"]
    assert len(runs) == 2 and all(run["seconds"][-1] >= 0.5 for run in runs)
    longest = max(run["seconds"][-1] for run in runs)
    assert f"{longest:.1f} seconds, ±" in capsys.readouterr().out


def test_a_learner_that_raises_loses_only_its_own_run(tmp_path):
    broken = {"mixed-0"}

    class Fragile(HillClimber):
        def learn(self, steps):
            super().learn(steps)
            if self.envs.progress == 1 and self.envs.folder.name in broken:
                raise ZeroDivisionError("the loss is gone")

    options = SMALL | {"arms": ["mixed", "level-replay", "learning-progress"], "steps": 120}
    options["env"] = {"num_envs": 4, "max_episode_steps": 3}
    with pytest.raises(RuntimeError, match="arm 'mixed', seed 0: ZeroDivisionError: the loss"):
        study_curricula(Fragile, tmp_path / "a", **options)
    assert len(list(tmp_path.glob("a/runs/*.json"))) == 5
    assert "ZeroDivisionError" in (tmp_path / "a/runs/mixed-0/error.txt").read_text()
    broken.clear()
    resumed = study_curricula(Fragile, tmp_path / "a", resume=True, **options)
    whole = study_curricula(Fragile, tmp_path / "b", **options)
    assert all(np.array_equal(resumed.gaps(arm), whole.gaps(arm)) for arm in whole.runs)
    assert not (tmp_path / "a/runs/mixed-0/error.txt").exists()


def test_a_budget_of_time_ends_each_run(tmp_path):
    class Rollouts(HillClimber):
        def learn(self, steps):
            super().learn(steps // 200 * 200)

    study = study_curricula(Rollouts, tmp_path, **SMALL | {"arms": ["mixed"], "seconds": 0.2})
    for run in study.runs["mixed"]:
        assert run["seconds"][0] >= 0.1 and run["seconds"][1] >= 0.2 and run["steps"][0] >= 200
    longest = max(run["seconds"][-1] for runs in study.runs.values() for run in runs)
    assert f"{longest:.1f} seconds, ±" in str(study)
    with pytest.raises(InputError, match="other seconds"):
        study_curricula(Rollouts, tmp_path, resume=True, **SMALL)


@pytest.mark.parametrize(
    ("learner", "options", "message"),
    [
        (lambda envs, seed: None, {}, r"learn\(steps\) and predict"),
        (HillClimber, {"interface": "gym"}, "gymnasium"),
        (HillClimber, {"env": {"masks": "info"}}, "no info"),
        (HillClimber, {"ladder": "nurse"}, "nurses"),
        (HillClimber, {"ladder": [4, 12]}, "three or more"),
        (HillClimber, {"ladder": [4, 12, 24]}, r"Ladder\.by"),
        (TrainSettings(algorithm="value"), {"interface": "sb3"}, "no longer be trained"),
        (HillClimber, {"seconds": 0}, "positive"),
        ("generalist-v2", {"interface": "sb3"}, "is for one nurse.*another ladder"),
        ("demo", {}, "a function"),
        ("demo", {"interface": "sb3", "seconds": 5}, "follow the steps"),
    ],
)
def test_misuse_is_refused_with_its_cause(learner, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        study_curricula(learner, tmp_path, **SMALL | options)


def test_each_named_ladder_grows_along_its_dimension():
    sizes = {
        "nurses": (lambda one: len(one.nurses), [1, 2, 4, 8, 16, 32]),
        "windows": (lambda one: len(one.windows), [2, 3, 4, 6, 8]),
        "services": (lambda one: len(one.services), [1, 2, 4, 8]),
        "demand": (lambda one: one.area.regions, [24, 40, 60, 84]),
    }
    for name in DIMENSIONS:
        measure, expected = sizes[name]
        assert [measure(one) for (one,) in frozen_tests(Ladder.by(name), 1)] == expected
    rates = [one.arrival_rate.mean() for (one,) in frozen_tests(Ladder.by("demand"), 1)]
    assert rates == pytest.approx([rates[0]] * 4, rel=0.13)


def test_the_references_of_the_default_tests_ship():
    assert {one.digest for one in shipped_tests()} <= set(read_entries(SHIPPED / "alp-load.json"))


def test_the_sample_of_format_version_3_opens_and_resumes(tmp_path):
    folder = shutil.copytree(FIXTURES / "v3" / "study", tmp_path / "study")
    stored = Study.load(folder / "study.json")
    resumed = study_curricula(HillClimber, folder, resume=True, **SMALL)
    assert (
        dataclasses.replace(resumed, version=stored.version, reference_inexact_days=None) == stored
    )
    assert stored.reference == "alp-load" and np.shape(stored.reference_costs) == (3, 2)
