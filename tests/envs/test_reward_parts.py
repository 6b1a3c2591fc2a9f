"""The reward as a vector, against the prices and the wages worked out by hand."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest

from cases import NAMED, random_agency
from hrsp_gym import InputError, load_instance
from hrsp_gym.wrappers import Curriculum

NAMES = ("rejection", "diversion", "overtime", "travel")


def make(id, instance, **options):
    return gym.make(id, instance=instance, disable_env_checker=True, **options)


@pytest.mark.parametrize("id", ["HRSP-v0", "HRSPSequential-v0"])
@pytest.mark.parametrize("kind", NAMED)
def test_the_parts_are_priced_hours_and_add_up_to_the_reward(id, kind):
    agency = random_agency(np.random.default_rng(2), kind)
    parts, scalar = make(id, agency, reward="parts"), make(id, agency)
    parts.reset(seed=0), scalar.reset(seed=0), parts.action_space.seed(0)
    for _ in range(40):
        action = parts.action_space.sample()
        _, reward, _, _, info = parts.step(action)
        assert reward in parts.unwrapped.reward_space and parts.unwrapped.reward_dim == 5
        assert reward.sum() == pytest.approx(scalar.step(action)[1])
        assert list(reward[:4]) == [-getattr(agency.costs, n) * info[f"{n}_hours"] for n in NAMES]
    assert not hasattr(scalar.unwrapped, "reward_space")


def test_the_fifth_part_is_the_wage_of_each_nurse_who_has_patients():
    team = load_instance("team-2")
    nurses = [
        dataclasses.replace(n, employment_cost=w) for n, w in zip(team.nurses, (3, 40), strict=True)
    ]
    env = make("HRSP-v0", dataclasses.replace(team, nurses=tuple(nurses)), reward="parts")
    env.reset(seed=0)
    assert env.step(np.zeros(env.action_space.shape, int))[1][4] == 0
    wages = [env.step(np.ones(env.action_space.shape, int))[1][4] for _ in range(10)]
    assert wages[-1] == pytest.approx(-3)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_has_a_row_for_each_environment(mode):
    options = {"instance": "team-2", "max_episode_steps": 4, "autoreset_mode": mode}
    envs = gym.make_vec("HRSP-v0", 3, reward="parts", **options)
    single = make("HRSP-v0", "team-2", reward="parts")
    envs.reset(seed=0), single.reset(seed=2), envs.action_space.seed(0)
    for _ in range(4):
        actions = envs.action_space.sample()
        assert np.array_equal(envs.step(actions)[1][2], single.step(actions[2])[1])
    assert envs.step(actions)[1].any() == (mode == "SameStep")
    assert envs.call("reward_space")[0] == envs.reward_space == single.unwrapped.reward_space


def test_each_cohort_of_a_curriculum_has_its_own_prices():
    stages = [random_agency(np.random.default_rng(4), kind) for kind in NAMED]
    options = {"curriculum": Curriculum(stages, 0.75), "observation": "cells", "reward": "parts"}
    envs = gym.make_vec("HRSP-v0", 8, **options)
    envs.set_stage(3), envs.reset(seed=0), envs.action_space.seed(0)
    prices = np.array([one.costs.travel for one in envs.call("instance")])
    for _ in range(10):
        _, rewards, _, _, info = envs.step(envs.action_space.sample())
        assert rewards.sum(axis=1) == pytest.approx(-info["cost"])
        assert np.array_equal(rewards[:, 3], -prices * info["travel_hours"])
    assert len(set(envs.call("instance"))) > 1


def test_another_reward_is_refused():
    with pytest.raises(InputError, match="parts"):
        gym.make("HRSP-v0", reward="part")
