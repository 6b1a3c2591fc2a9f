"""Every observation in the native vector environment, with and without a curriculum."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from cases import NAMED, random_agency
from hrsp_gym import InputError
from hrsp_gym.agents import HRSPVecEnv
from hrsp_gym.agents.suite.trainer import Trainer
from hrsp_gym.baselines import Scorer, evaluate
from hrsp_gym.support.meter import metered
from hrsp_gym.wrappers import CompactFeatures, Curriculum, FlatObservation, adapt

each_kind = pytest.mark.parametrize("kind", NAMED)
WRAPPERS = {
    "flat": FlatObservation,
    "features": CompactFeatures,
    "compact": lambda env: gym.wrappers.FlattenObservation(CompactFeatures(env)),
}


def is_same(first, second):
    return data_equivalence(first, second, exact=True)


@each_kind
@pytest.mark.parametrize("name", WRAPPERS)
def test_an_observation_by_name_equals_its_wrapper(kind, name):
    agency = random_agency(np.random.default_rng(1), kind)
    wrapped = WRAPPERS[name](gym.make("HRSP-v0", instance=agency))
    named = gym.make("HRSP-v0", instance=agency, observation=name)
    envs = gym.make_vec("HRSP-v0", 1, instance=agency, observation=name)
    assert wrapped.observation_space == named.observation_space == envs.single_observation_space
    results = [env.reset(seed=3) for env in (wrapped, named, envs)]
    wrapped.action_space.seed(0)
    for _ in range(8):
        (first,) = gym.vector.utils.iterate(envs.observation_space, results[2][0])
        assert is_same(results[0][0], results[1][0]) and is_same(results[0][0], first)
        assert np.array_equal(wrapped.get_wrapper_attr("action_masks")(), envs.action_masks()[0])
        action = wrapped.action_space.sample()
        results = [wrapped.step(action), named.step(action), envs.step(action[None])]
        assert results[0][1] == results[1][1] == results[2][1][0]


@each_kind
def test_under_a_curriculum_the_plain_observation_is_padded_with_zeros(kind):
    stages = [random_agency(np.random.default_rng(seed), kind) for seed in range(4)]
    curriculum = Curriculum(stages, revisit=0)
    padded, flat = (
        gym.make_vec("HRSP-v0", 2, curriculum=curriculum, observation=name)
        for name in ("plain", "flat")
    )
    for stage, agency in enumerate(stages):
        padded.set_stage(stage), flat.set_stage(stage)
        own = gym.make_vec("HRSP-v0", 2, instance=agency)
        results = [envs.reset(seed=stage) for envs in (own, padded, flat)]
        for _ in range(6):
            small, large, vector = (result[0] for result in results)
            assert large in padded.observation_space and vector in flat.observation_space
            for name, part in small.items():
                assert np.array_equal(large[name][tuple(map(slice, part.shape))], part)
                assert np.count_nonzero(large[name]) == np.count_nonzero(part)
            parts = [large[name].reshape(2, -1) for name in ("x", "y", "referrals")]
            assert np.array_equal(np.hstack(parts), vector)
            # Choice 1 books today in the first calendar, in spaces of any size.
            results = [e.step(np.ones(e.action_space.shape, int)) for e in (own, padded, flat)]
            assert is_same(results[0][1], results[1][1])


@each_kind
@pytest.mark.parametrize("name", ["plain", "flat", "features", "compact", "cells"])
def test_a_curriculum_matches_that_of_stable_baselines3(kind, name):
    curriculum = Curriculum([random_agency(np.random.default_rng(n), kind) for n in (5, 6, 7)])
    options = {"curriculum": curriculum, "observation": name, "masks": "observation"}
    envs = gym.make_vec("HRSP-v0", 4, max_episode_steps=3, autoreset_mode="SameStep", **options)
    theirs = HRSPVecEnv(4, max_days=3, **options)
    envs.set_stage(2), theirs.set_stage(2), theirs.seed(0), envs.action_space.seed(0)
    assert is_same(envs.reset(seed=0)[0], theirs.reset())
    for _ in range(7):
        actions = envs.action_space.sample()
        assert is_same(envs.step(actions)[0], theirs.step(actions)[0])


def test_spaces_make_room_for_instances_that_are_only_tested():
    curriculum = Curriculum(["tiny"], room_for=["base"])
    envs = gym.make_vec("HRSP-v0", 2, curriculum=curriculum, observation="compact")

    class Eager:
        def predict(self, observation, **_):
            return np.ones((*observation.shape[:-1], *envs.single_action_space.shape), int), None

    assert {one.area.regions for one in envs.call("instance")} != {24}
    policies = {"mine": adapt(Eager(), envs, "base")}
    mine = evaluate(policies, "base", reference="myopic", episodes=2, days=5).policies["mine"]
    scorer = Scorer("base", reference="myopic", episodes=2, days=5)
    env = scorer.make(observation="compact")
    while not scorer.done:
        env.reset()
        while not env.step(np.ones(env.action_space.shape, int))[3]:
            pass
    assert scorer.report().policies["policy"].values == pytest.approx(mine.values)
    narrow = gym.make_vec("HRSP-v0", 2, curriculum=Curriculum(["tiny"]), observation="compact")
    with pytest.raises(InputError, match="needs"):
        adapt(Eager(), narrow, "base")


@pytest.mark.parametrize(("name", "uses"), [("flat", []), ("compact", ["features"])])
def test_hand_made_observations_are_noted_for_the_division(name, uses):
    with metered() as meter:
        Trainer("tiny").make(observation=name)
    assert meter.uses == uses
