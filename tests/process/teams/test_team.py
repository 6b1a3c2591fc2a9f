import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test

import oracles
from cases import assert_same, line, service
from hrsp_gym import InputError, Nurse, load_instance, pettingzoo


@pytest.mark.parametrize("name", ["base", "k2-07", "illustration"])
def test_a_team_of_one_is_the_single_nurse(name):
    instance = load_instance(name)
    team = gym.make("HRSPTeam-v0", instance=dataclasses.replace(instance, nurses=(Nurse(),)))
    alone = gym.make("HRSP-v0", instance=instance)
    assert team.action_space == alone.action_space
    team.reset(seed=2), alone.reset(seed=2), alone.action_space.seed(0)
    for _ in range(120):
        assert_same(team.unwrapped.action_masks(), alone.unwrapped.action_masks())
        action = alone.action_space.sample()
        together, single = team.step(action), alone.step(action)
        assert_same(({**together[0], "x": together[0]["x"][0]}, *together[1:]), single)


def test_costs_masks_and_continuity_of_care():
    nurses = [
        {"reach_hours": 0.3, "employment_cost": 7},
        {"depot": 2, "services": [2], "shift": {"regular_hours": 2}},
    ]
    instance = line(
        services=[service(), service(0.5, 2, 1)], demand={"daily_hours": 4}, nurses=nurses
    )
    env, may = (
        gym.make("HRSPTeam-v0", instance=instance),
        [lambda k, l: l == 0, lambda k, l: k == 1],
    )
    observation, _ = env.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(150):
        action, masks = env.action_space.sample(), env.unwrapped.action_masks().reshape(-1, 5)
        visits, patients, cost = (
            observation["x"][:, 0].sum(axis=-1),
            observation["x"].sum(axis=(1, 2, 3, 4)),
            0,
        )
        for (k, l), choice, mask in zip(
            oracles.referrals_of(observation["y"]), action, masks, strict=False
        ):
            assert list(mask) == [
                True,
                *(may[m](k, l) and day < 2 - k for m in (0, 1) for day in (0, 1)),
            ]
            m, day = divmod(choice - 1, 2)
            if choice == 0 or not may[m](k, l):
                cost += 5 * 1.5 * (1, 0.5)[k]
            else:
                patients[m] += 1
                visits[m, k * (m == 0), l] += day == 0 or k == 1
        for own, territory in zip(visits, env.unwrapped.territories, strict=True):
            cost += oracles.day_cost(
                territory.instance, own[: len(territory.services), : len(territory.regions)]
            )
        observation, reward, *_ = env.step(action)
        assert -reward == pytest.approx(cost + 7 * (patients[0] > 0))
        assert (observation["x"].sum(axis=(1, 2, 3, 4)) <= patients).all()


def test_the_named_team_overlaps_and_is_refused_elsewhere():
    covers = np.array([t.covers for t in gym.make("HRSPTeam-v0").unwrapped.territories])
    assert len(covers) >= 3 and covers.sum(axis=0).max() >= 3 and covers.any(axis=0).all()
    with pytest.raises(InputError, match="HRSPTeam-v0"):
        gym.make("HRSP-v0", instance="team")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_pettingzoo_api():
    parallel_api_test(pettingzoo.parallel_env(max_days=20), num_cycles=50)
    api_test(pettingzoo.env(max_days=20), num_cycles=30)
    parallel_seed_test(pettingzoo.parallel_env, num_cycles=10)
    assert pettingzoo.parallel_env().possible_agents == [f"nurse_{m}" for m in range(4)]


def test_pettingzoo_gives_a_referral_to_the_first_bidder_who_covers_it():
    zoo, team = pettingzoo.parallel_env(), gym.make("HRSPTeam-v0")
    zoo.reset(seed=0), team.reset(seed=0)
    for _ in range(30):
        masks = team.unwrapped.action_masks().reshape(len(team.action_space.nvec), -1)
        observation, reward, *_ = team.step(
            (masks[:, 1:].argmax(axis=1) + 1) * masks[:, 1:].any(axis=1)
        )
        seen, rewards, *_ = zoo.step({agent: np.ones(len(masks), int) for agent in zoo.agents})
        assert set(rewards.values()) == {reward}
        assert_same([own["x"] for own in seen.values()], list(observation["x"]))
