"""stable-baselines3 on the environments, as users would call it."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.evaluation import evaluate_policy
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from cases import assert_same
from hrsp_gym import InstanceGenerator
from hrsp_gym import wrappers as w
from hrsp_gym.agents import (
    CurriculumCallback,
    DailyDiscountBuffer,
    GapSchedule,
    HRSPVecEnv,
    SharedPolicy,
    StepSchedule,
    imitate,
)
from hrsp_gym.baselines import evaluate, make_policy

pytestmark = pytest.mark.filterwarnings("ignore:.*unconventional shape")
SHORT = {"n_steps": 32, "batch_size": 32, "n_epochs": 1, "seed": 0}


@pytest.mark.parametrize(
    ("name", "algorithm", "options"),
    [
        ("HRSP-v0", PPO, SHORT),
        ("HRSP-v0", A2C, {}),
        ("HRSP-v0", MaskablePPO, SHORT),
        ("HRSP-Tiny-v0", MaskablePPO, SHORT),
        ("HRSP-Small-v0", MaskablePPO, SHORT),
        ("HRSP-Large-v0", MaskablePPO, SHORT),
        ("HRSPTeam-v0", MaskablePPO, SHORT),
        ("HRSPSequential-v0", DQN, {"buffer_size": 100, "learning_starts": 10}),
    ],
)
def test_stock_algorithms_train_and_are_scored(name, algorithm, options):
    env = gym.make(name)
    check_env(env)
    model = algorithm("MultiInputPolicy", env, **options)
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters()).clone()
    model.learn(64)
    assert not torch.equal(before, torch.nn.utils.parameters_to_vector(model.policy.parameters()))
    policy = w.adapt(model, env) if algorithm is DQN else model
    assert (
        evaluate({"mine": policy}, env, reference="myopic", episodes=2, days=10)
        .policies["mine"]
        .value
        > 0
    )


def test_baselines_work_in_sb3s_own_evaluation():
    env = Monitor(gym.make("HRSP-v0", max_episode_steps=30))
    rewards, lengths = evaluate_policy(make_policy("alp", env), env, 2, return_episode_rewards=True)
    assert lengths == [30, 30] and max(rewards) < 0


def shaped_features(env):
    return w.CompactFeatures(w.ScaleReward(w.WorkloadShaping(env), 0.5))


@pytest.mark.parametrize(
    ("options", "wrap"),
    [
        ({}, None),
        ({"diversion": "agent"}, None),
        ({"observation": "flat"}, w.FlatObservation),
        ({"observation": "features", "shaping": True, "reward_scale": 0.5}, shaped_features),
        (
            {"observation": "features", "shaping": True, "reward_scale": 0.5, "sequential": True},
            shaped_features,
        ),
    ],
)
def test_the_native_vec_env_matches_dummy_vec_env(options, wrap):
    def single():
        if options.get("sequential"):
            env = gym.make("HRSPSequential-v0", instance="k2-07", max_days=12)
        else:
            env = gym.make(
                "HRSP-v0",
                instance="k2-07",
                max_episode_steps=12,
                diversion=options.get("diversion", "optimal"),
            )
        return wrap(env) if wrap else env

    native, dummy = HRSPVecEnv(3, "k2-07", max_days=12, **options), DummyVecEnv([single] * 3)
    native.seed(4), dummy.seed(4), native.action_space.seed(0)
    assert_same(native.reset(), dummy.reset())
    ends = 0
    for _ in range(70):
        assert_same(native.env_method("action_masks"), dummy.env_method("action_masks"))
        actions = np.array([native.action_space.sample() for _ in range(3)])
        ours, theirs = native.step(actions), dummy.step(actions)
        assert ours[1] == pytest.approx(theirs[1], abs=1e-5)
        assert_same((ours[0], *ours[2:]), (theirs[0], *theirs[2:]))
        ends += sum(info["TimeLimit.truncated"] for info in ours[3])
    assert ends >= 3


def test_shared_weights_fit_any_instance_and_any_order_of_referrals():
    small, large = (
        MaskablePPO(SharedPolicy, w.CompactFeatures(gym.make(name)), **SHORT)
        for name in ("HRSP-Small-v0", "HRSP-Large-v0")
    )
    large.policy.load_state_dict(small.learn(32).policy.state_dict())
    seen = large.env.observation_space.sample()
    seen["choices"] = np.abs(seen["choices"]) + 1

    def chances(observation):
        distribution = large.policy.get_distribution(large.policy.obs_to_tensor(observation)[0])
        return torch.cat([factor.probs for factor in distribution.distributions]).detach().numpy()

    assert chances({**seen, "choices": seen["choices"][::-1].copy()}) == pytest.approx(
        chances(seen)[::-1], abs=1e-4
    )


def test_the_buffer_discounts_by_day():
    env = w.CompactFeatures(gym.make("HRSPSequential-v0"))
    buffer = DailyDiscountBuffer(
        4, env.observation_space, env.action_space, gamma=0.5, gae_lambda=1
    )
    buffer.rewards[:, 0], buffer.observations["context"][:, 0, -1] = [1, 2, 4, 8], [0, 1, 0, 1]
    buffer.compute_returns_and_advantage(torch.tensor([16.0]), np.array([False]))
    assert buffer.returns[:, 0].tolist() == [13, 12, 20, 16]


def test_imitation_learns_the_teacher():
    env = HRSPVecEnv(2, sequential=True, observation="features")
    model = MaskablePPO(SharedPolicy, env, **SHORT)
    assert imitate(model, "alp", 60_000) > 0.85
    pupil = evaluate({"pupil": w.adapt(model, env)}, reference="alp", episodes=5).policies["pupil"]
    assert pupil.gap_percent > -15
    assert (
        evaluate({"pupil": model}, reference="alp", episodes=5).policies["pupil"].values
        == pupil.values
    )
    stock = PPO("MultiInputPolicy", gym.make("HRSP-Tiny-v0"), **SHORT)
    assert imitate(stock, "reject-all", 5000) == 1


def staged_env(curriculum):
    return Monitor(
        w.CurriculumWrapper(
            w.CompactFeatures(gym.make("hrsp_gym:HRSPSequential-v0", max_days=3)), curriculum
        )
    )


@pytest.mark.parametrize("native", [True, False])
def test_curricula_reach_the_environments(native):
    curriculum = w.Curriculum(["tiny", InstanceGenerator(rings=(1, 1)), "small"], revisit=0)
    if native:
        env = HRSPVecEnv(
            2,
            sequential=True,
            observation="features",
            curriculum=curriculum,
            max_wait_days=5,
            max_days=3,
        )
    else:
        env = SubprocVecEnv([partial(staged_env, curriculum)] * 2, start_method="fork")
    model = MaskablePPO(SharedPolicy, env, **SHORT)
    for schedule, stage in ((GapSchedule(100), 0), (StepSchedule([30]), 1), (GapSchedule(-1e6), 2)):
        model.learn(64, CurriculumCallback(schedule, check_every=40, episodes=2))
        assert env.get_attr("stage") == [stage] * 2
    env.reset()
    assert [instance.area.regions for instance in env.get_attr("instance")] == [12, 12]
    env.close()
