"""A division is never narrower than what the entry was given, ours included."""

import dataclasses
import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from cases import FIXTURES, assert_same
from hrsp_gym import load_instance
from hrsp_gym.agents import AgencyPolicy, HRSPVecEnv
from hrsp_gym.agents.suite import SuiteResult, entries, run_suite
from hrsp_gym.agents.suite.tracks import FOLDER
from hrsp_gym.baselines import make_policy
from hrsp_gym.baselines.registry import RULES
from hrsp_gym.wrappers import CompactFeatures, WorkloadShaping, adapt


def rejects(observation):
    return np.zeros(len(observation["referrals"]), int)


def standing(factory):
    factory.uses = "observation"
    result = run_suite({"it": factory}, quick=True, version=2, seeds=1)
    return result.tracks["paper"].policies["it"], result.table()


@pytest.mark.filterwarnings("ignore:.*no day that could be counted")
@pytest.mark.parametrize(
    ("use", "uses"),
    [
        (lambda trainer: trainer.make("HRSPCompact-v0"), "features"),
        (lambda trainer: CompactFeatures(trainer.make()), "features"),
        (lambda trainer: WorkloadShaping(trainer.make()), "features"),
        (lambda trainer: HRSPVecEnv(2, trainer.instance, shaping=True), "features"),
        (lambda trainer: make_policy("myopic", trainer.make()), "model"),
    ],
)
def test_a_trainer_ranks_by_what_it_used(short_suite, use, uses):
    def factory(trainer):
        use(trainer)
        return rejects

    with pytest.warns(UserWarning, match=f'so it ranks under "{uses}"'):
        assert standing(factory)[0].uses == uses


def test_a_loop_ranks_by_what_it_used(short_suite):
    def loop(scorer):
        env = scorer.make("HRSPCompact-v0")
        while not scorer.done:
            env.reset()
            while not env.step(0)[3]:
                pass

    with pytest.warns(UserWarning, match='so it ranks under "features"'):
        assert standing(loop)[0].uses == "features"


@pytest.mark.filterwarnings("ignore:.*no day that could be counted")
def test_what_cannot_be_checked_is_the_entrants_own_word(short_suite):
    for factory, own_word in (
        (lambda trainer: trainer.make() and rejects, False),
        (lambda trainer: trainer.instance and rejects, True),
        (lambda instance: rejects, True),
    ):
        found, table = standing(factory)
        assert (found.uses, found.own_word) == ("observation", own_word)
        assert ("division by its own word" in table) == own_word


def test_stored_results_are_relabelled_as_they_are_read(tmp_path):
    body = json.loads((FOLDER / "v2" / "leaderboard.json").read_text())
    for track in body["tracks"].values():
        for record in track["policies"].values():
            del record["own_word"]
    # A retired agent had the model, and was listed without. Its name or its fingerprint tells it.
    record = body["tracks"]["paper"]["policies"]["model-free"]
    body["tracks"]["paper"]["policies"]["structured-v2"] = record
    windows = body["tracks"]["windows"]["policies"]
    windows["renamed"] = windows["model-free"] | {"fingerprint": "89866e4a042e88d17d52"}
    (tmp_path / "old.json").write_text(json.dumps(body | {"format_version": 3}))
    tracks = SuiteResult.load(tmp_path / "old.json").tracks
    assert tracks["paper"].policies["structured-v2"].uses == "model"
    assert tracks["windows"].policies["renamed"].uses == "model"
    assert tracks["paper"].policies["model-free"].own_word
    sample = SuiteResult.load(FIXTURES / "v4" / "suite.json").tracks["sizes"].policies
    assert [(s.uses, s.own_word) for s in sample.values()] == [("observation", False)]


def twins(name):
    """Two agencies whose visits have other distributions, with one mean and one spread."""
    instance, found = load_instance(name), np.zeros((2, 14))
    # 4 or 12 visits; and 2, 8 or 14. Both have a mean of 8 and a variance of 16.
    found[0, [3, 11]], found[1, [1, 7, 13]] = 0.5, np.array([2, 5, 2]) / 9
    services = ({"probabilities": 0.999 * chances + 0.001 / 14} for chances in found)
    return [
        dataclasses.replace(
            instance, services=[dataclasses.replace(instance.services[0], visits=v)]
        )
        for v in services
    ]


def untrained(instance):
    """An `AgencyPolicy`, with weights that make choices differ."""
    env = gym.make("HRSP-v0", instance=instance, observation="cells")
    model = PPO(AgencyPolicy, env, seed=0, device="cpu")
    for weights in model.policy.parameters():
        torch.nn.init.normal_(weights, std=0.5)
    return adapt(model, env)


@pytest.mark.filterwarnings("ignore:.*was not trained on such an instance")
@pytest.mark.parametrize("name", [*RULES, "ppo", "model-free", "generalist-v2"])
def test_only_the_division_model_notices_a_hidden_distribution(name):
    """The true states are the same for both twins, and only the unseen distribution differs."""
    pair = twins("base")
    if name == "ppo":
        policies, uses = list(map(untrained, pair)), "observation"
    else:
        policies = [make_policy(name, instance) for instance in pair]
        uses = entries.Entry(name, name).provenance.uses
    env = gym.make("HRSP-v0", instance=pair[0])
    observation, differences = env.reset(seed=0)[0], 0
    assert_same(pair[0].mean_visits.round(9), pair[1].mean_visits.round(9))
    for _ in range(100):
        first, second = (policy.predict(observation)[0] for policy in policies)
        differences += not np.array_equal(first, second)
        observation = env.step(first)[0]
    assert (differences > 0) == (uses == "model")
