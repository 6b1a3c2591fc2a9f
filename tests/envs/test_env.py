import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import oracles
from cases import assert_same, line, random_instance
from hrsp_gym.baselines import make_policy

IDS = [
    "HRSP-v0",
    "HRSP-Tiny-v0",
    "HRSP-Small-v0",
    "HRSP-Large-v0",
    "HRSPSequential-v0",
    "HRSPTeam-v0",
]


def roll(env, steps, seed=0):
    env.action_space.seed(seed)
    return [env.step(env.action_space.sample()) for _ in range(steps)]


@pytest.mark.parametrize(
    ("name", "options"), [*((name, {}) for name in IDS), ("HRSP-v0", {"diversion": "agent"})]
)
def test_gymnasium_checker(name, options):
    env = gym.make(name, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(env.unwrapped, skip_render_check=True)
    assert [str(warning.message) for warning in caught] == []


def test_a_year_of_accepting_everything_stays_in_the_space():
    for instance in ("base", "k2-17", line(demand={"rates": [60, 60]})):
        env = gym.make("HRSP-v0", instance=instance)
        env.reset(seed=0)
        for day in range(1, 366):
            observation, _, terminated, truncated, info = env.step(
                np.full_like(env.action_space.nvec, 1 + day % 2)
            )
            assert observation in env.observation_space
            assert all(
                value.dtype == env.observation_space[k].dtype for k, value in observation.items()
            )
            assert (terminated, truncated) == (False, day == 365)
            assert all(type(value) is float for value in info.values())
            listed = observation["referrals"][observation["referrals"][:, 0] > 0, 1:3]
            assert list(map(tuple, listed)) == oracles.referrals_of(observation["y"])


def test_masks_equal_legality():
    rng = np.random.default_rng(0)
    for _ in range(20):
        instance = random_instance(rng)
        env = gym.make("HRSP-v0", instance=instance, diversion=rng.choice(["optimal", "agent"]))
        env.reset(seed=0)
        observation = roll(env, 5)[-1][0]
        factors = np.split(
            env.get_wrapper_attr("action_masks")(), env.action_space.nvec.cumsum()[:-1]
        )
        most = [
            instance.services[k].wait_target_days for k, _ in oracles.referrals_of(observation["y"])
        ]
        most += [0] * (instance.max_referrals - len(most))
        most += list(oracles.split_action(instance, observation, [1] * len(most))[0].ravel())
        for factor, highest in zip(factors, most, strict=False):
            assert list(np.flatnonzero(factor)) == list(range(highest + 1))


def test_the_agents_diversions():
    rng = np.random.default_rng(1)
    for _ in range(60):
        instance = random_instance(rng)
        env = gym.make("HRSP-v0", instance=instance, diversion="agent")
        observation, _ = env.reset(seed=0)
        for _ in range(4):
            action = np.append(
                np.ones(instance.max_referrals, int),
                rng.choice([0, 0, 0, 1, 2], instance.arrival_rate.size),
            )
            visits, _ = oracles.split_action(instance, observation, action)
            chosen = np.minimum(action[instance.max_referrals :].reshape(visits.shape), visits)
            rest = oracles.serving_cost(instance, visits - chosen)
            rest = rest if rest < np.inf else oracles.day_cost(instance, visits - chosen)
            observation, reward, *_ = env.step(action)
            assert -reward == pytest.approx(instance.diversion_cost @ chosen.sum(axis=1) + rest)


def test_sequential_decisions_cost_the_same():
    daily, stepwise = (
        gym.make(name, instance="k2-04") for name in ("HRSP-v0", "HRSPSequential-v0")
    )
    policy, (observation, _) = make_policy("random", daily), daily.reset(seed=1)
    seen, _ = stepwise.reset(seed=1)
    for _ in range(365):
        assert_same(seen, observation)
        action, rewards, discounts = policy.predict(observation)[0], [], []
        for n in range(max(observation["y"].sum(), 1)):
            assert_same(seen["referrals"][0], observation["referrals"][n])
            seen, reward, _, over, info = stepwise.step(action[n])
            assert seen in stepwise.observation_space
            rewards.append(reward), discounts.append(info["discount"])
        observation, reward, _, truncated, _ = daily.step(action)
        assert (sum(rewards), over) == (pytest.approx(reward), truncated)
        assert discounts == [1] * (len(discounts) - 1) + [0.99]
    assert_same(vars(stepwise.unwrapped.last_day)["decisions"], daily.unwrapped.last_day.decisions)
