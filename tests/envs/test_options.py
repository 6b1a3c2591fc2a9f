"""Every option combines with every other, and means the same through every way in."""

import itertools

import gymnasium as gym
import numpy as np
import pytest

from cases import NAMED, assert_same
from hrsp_gym import InputError, load_instance, sample_action
from hrsp_gym.adapters.stack import bare_env, read_stack
from hrsp_gym.agents import HRSPVecEnv
from hrsp_gym.agents.suite import Trainer
from hrsp_gym.baselines import Scorer, make_policy
from hrsp_gym.data import record_dataset
from hrsp_gym.observations.learner_views import VIEWS
from hrsp_gym.observations.views import first_of
from hrsp_gym.pettingzoo import parallel_env
from hrsp_gym.process.bids import as_bids
from hrsp_gym.process.setting import OPTIONS, REWARDS, Setting
from hrsp_gym.wrappers import OccupiedCells, PotentialShaping, ScaleReward, WorkloadShaping

DAYS = 3
# Each holds one value of every option that the product below does not run through.
OTHERS = [
    {"instance": "small"},
    {"instance": "team-2", "masks": "info", "reward_scale": 0.5, "max_referrals": 30},
    {"instance": "windows", "masks": "observation", "strict_routing": True, "max_wait_days": 6},
    {"instance": "team-windows", "max_nurses": 5, "max_windows": 5},
]
COMBINATIONS = [
    {"sequential": sequential, "observation": name, "reward": reward, "nurse_rewards": by_nurse}
    for sequential, name, reward, by_nurse in itertools.product(
        (False, True), VIEWS, REWARDS, (False, True)
    )
]
# Neighbouring combinations differ in their last option, so this order gives each pair of options.
CASES = [options | OTHERS[(n + n // 4) % 4] for n, options in enumerate(COMBINATIONS)]
CASES += [{"instance": "small", "diversion": "agent", "observation": name} for name in VIEWS]
CASES += [
    {"instance": "small", "observation": "cells", "agency": False, "max_cells": 200},
    {"instance": "small", "observation": "flat", "shape": (6, 2, 13, 30)},
]
each_case = pytest.mark.parametrize(
    "case", CASES, ids=lambda case: "-".join(map(str, case.values()))
)


def id_of(case):
    return "HRSPSequential-v0" if case.get("sequential") else "HRSP-v0"


def episode(env):
    """The actions and the results of some days under Myopic, from the seed 3."""
    policy = make_policy("myopic", env.unwrapped.setting)
    results = [env.reset(seed=3)]
    taken = []
    while env.unwrapped.days_elapsed < DAYS:
        instance, plain = env.unwrapped.plain_state()
        action = policy.predict(plain)[0]
        if view := env.unwrapped.view:
            action = view.shown_choices(instance, np.reshape(action, (1, -1)))[0]
            action = action.reshape(env.action_space.shape)
        taken.append(action)
        results.append(env.step(action))
    return taken, results


def test_the_cases_have_every_option():
    assert {name for case in CASES for name in case} >= set(OPTIONS) - {"nurse_axis"}


@each_case
def test_single_and_vector_environments_agree(case):
    env = gym.make(id_of(case), **case)
    actions, results = episode(env)
    vector = gym.make_vec(id_of(case), 2, **case)
    stable = HRSPVecEnv(2, **case)
    stable.seed(3)
    assert vector.single_observation_space == stable.observation_space == env.observation_space
    assert vector.single_action_space == stable.action_space == env.action_space
    assert_same(first_of(vector.reset(seed=3)[0]), results[0][0])
    assert_same(first_of(stable.reset()), results[0][0])
    for action, (observation, reward, _, _, info) in zip(actions, results[1:], strict=True):
        assert observation in env.observation_space
        observations, rewards, _, _, infos = vector.step(np.stack([action, action]))
        assert_same((first_of(observations), rewards[0]), (observation, reward))
        assert_same({name: infos[name][0] for name in info}, info)
        observations, rewards, _, infos = stable.step(np.stack([action, action]))
        assert_same((first_of(observations), rewards[0]), (observation, np.float32(reward)))
        assert_same(infos[0], info | {"TimeLimit.truncated": False})
    assert_same(vector.action_masks()[0], env.unwrapped.action_masks())


@each_case
def test_scorers_trainers_and_copies_keep_every_option(case):
    setting = gym.make(id_of(case), **case).unwrapped.setting
    makers = Scorer(case["instance"], reference="myopic"), Trainer(case["instance"])
    envs = [maker.make(id_of(case), **case) for maker in makers]
    for source in (envs[0], gym.make_vec(id_of(case), 2, **case), HRSPVecEnv(2, **case)):
        stack = read_stack(source)
        envs.append(bare_env(stack.setting, stack.env_view))
    assert {env.unwrapped.setting for env in envs} == {setting}
    assert setting.options.items() <= case.items()


@each_case
def test_a_dataset_holds_what_its_environment_gives(case, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make(id_of(case), **case)
    policy = make_policy(
        "myopic", Setting(env.unwrapped.instance, case.get("diversion", "optimal"))
    )
    dataset = record_dataset("case-v0", policy, env, episodes=1, days=DAYS, reference=None)
    (recorded,) = dataset
    (metadata,) = dataset.storage.get_episode_metadata([0])
    assert dataset.recover_environment().unwrapped.setting == env.unwrapped.setting
    assert_same(first_of(recorded.observations), env.reset(seed=int(metadata["seed"]))[0])
    for step, action in enumerate(recorded.actions):
        assert_same(first_of(recorded.observations, step + 1), (result := env.step(action))[0])
        assert recorded.rewards[step] == pytest.approx(result[1])
    assert env.unwrapped.days_elapsed == DAYS


@pytest.mark.parametrize("case", [case for case in CASES if "team" in case["instance"]], ids=str)
def test_pettingzoo_gives_each_nurse_the_teams_step(case):
    env = gym.make(id_of(case), **case)
    actions, results = episode(env)
    zoo = parallel_env(**case)
    zoo.reset(seed=3)
    instance = zoo.instance
    for action, (_, reward, _, _, info) in zip(actions, results[1:], strict=True):
        view = env.unwrapped.view
        plain = view.plain_actions(instance, [action], 1)[0] if view else np.atleast_1d(action)
        observations, rewards, *_ = zoo.step(as_bids(instance, plain))
        expected = info["nurse_rewards"] if case["nurse_rewards"] else [reward] * len(rewards)
        assert_same(np.array(list(rewards.values())), np.array(expected[: len(rewards)]))
        assert all(seen in zoo.observation_space(name) for name, seen in observations.items())


@pytest.mark.parametrize("name", ["HRSP-v0", "HRSPSequential-v0"])
@pytest.mark.parametrize("instance", NAMED.values())
def test_the_shaped_reward_is_the_wrappers_and_the_nurses_share_it(instance, name):
    shaped = gym.make(name, instance=instance, reward="shaped", nurse_rewards=True)
    wrapped = WorkloadShaping(gym.make(name, instance=instance, nurse_rewards=True))
    shaped.reset(seed=0)
    waiting = wrapped.reset(seed=0)[0]["referrals"]
    prices = load_instance(instance).rejection_cost
    for _ in range(40):
        action = shaped.action_space.sample()
        _, reward, _, _, info = shaped.step(action)
        seen, expected, _, _, true_info = wrapped.step(action)
        assert reward == pytest.approx(expected) == info["nurse_rewards"].sum()
        decided = waiting[:1] if action.ndim == 0 else waiting
        rejecting = prices[decided[:, 1].astype(int)] @ decided[:, 0]
        assert true_info["nurse_rewards"].sum() == pytest.approx(rejecting - true_info["cost"])
        waiting = seen["referrals"]


@pytest.mark.parametrize("instance", NAMED.values())
def test_a_days_referrals_give_each_nurse_her_reward_of_the_day(instance):
    daily = gym.make("HRSP-v0", instance=instance, nurse_rewards=True)
    single = gym.make("HRSPSequential-v0", instance=instance, nurse_rewards=True)
    seen = daily.reset(seed=1)[0]
    single.reset(seed=1)
    for _ in range(15):
        action = sample_action(daily)
        steps = [single.step(choice) for choice in action[: max(seen["y"].sum(), 1)]]
        seen, *_, info = daily.step(action)
        assert sum(step[4]["nurse_rewards"] for step in steps) == pytest.approx(
            info["nurse_rewards"]
        )


def test_cells_has_one_meaning():
    spaces = [
        gym.make("HRSP-v0", observation="cells").observation_space,
        HRSPVecEnv(1, observation="cells").observation_space,
        OccupiedCells(gym.make("HRSP-v0")).observation_space,
    ]
    assert spaces[0] == spaces[1] == spaces[2] and "nurses" in spaces[0].spaces


@pytest.mark.filterwarnings("error")
def test_reward_wrappers_on_a_vector_of_parts():
    def first_reward(env):
        env.reset(seed=0)
        return env.step(0 * env.action_space.nvec)[1]

    parts = first_reward(gym.make("HRSP-v0", reward="parts"))
    assert parts[0] < 0
    assert_same(first_reward(ScaleReward(gym.make("HRSP-v0", reward="parts"), 0.1)), 0.1 * parts)
    for wrap in (WorkloadShaping, lambda env: PotentialShaping(env, lambda seen: 0)):
        with pytest.raises(InputError, match="outside the wrapper that weighs the parts"):
            first_reward(wrap(gym.make("HRSP-v0", reward="parts")))
    with pytest.raises(InputError, match="shaped or scaled already"):
        WorkloadShaping(gym.make("HRSP-v0", reward="shaped"))


def test_a_vector_without_a_limit_on_steps_plays_on():
    envs = gym.make_vec("HRSP-Tiny-v0", 2, max_episode_steps=-1)
    envs.reset(seed=0)
    rejections = np.zeros(envs.action_space.shape, int)
    assert not any(envs.step(rejections)[3].any() for _ in range(400))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make("HRSP-v0", sequential=True), "HRSPSequential-v0"),
        (lambda: gym.make_vec("HRSP-v0", 2, sequential=True), "HRSPSequential-v0"),
        (lambda: gym.make("HRSPSequential-v0", diversion="agent"), "no room"),
        (lambda: gym.make_vec("HRSP-v0", 2, "sync", threads=1), "leave it out"),
        (lambda: gym.make("HRSP-v0", max_cells=9), 'observation="cells"'),
        (lambda: HRSPVecEnv(2, shaping=True, reward="parts"), "contradicts"),
    ],
)
def test_what_cannot_be_combined_is_refused_with_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("name", ["HRSP-v0", "HRSPSequential-v0"])
@pytest.mark.parametrize("observation", ["cells", "compact"])
def test_a_baseline_acts_in_an_environment_that_shows_something_else(observation, name):
    options = {"instance": "team-2", "observation": observation, "max_wait_days": 7}
    plain = gym.make(name, instance="team-2")
    env = gym.make(name, **options)
    envs = gym.make_vec(name, 2, **options)
    players = [(one, make_policy("myopic", one)) for one in (plain, env, envs)]
    first = seen = [one.reset(seed=0)[0] for one, _ in players]
    for _ in range(12):
        steps = [
            one.step(policy.predict(shown)[0])
            for (one, policy), shown in zip(players, seen, strict=True)
        ]
        assert steps[0][1] == steps[1][1] == steps[2][1][0]
        seen = [step[0] for step in steps]
    with pytest.raises(InputError, match="latest one"):
        players[1][1].predict(first[1])
