"""What only windows have. The rest is in `test_agencies.py`."""

import gymnasium as gym
import numpy as np
import pytest

from hrsp_gym import InputError, InstanceGenerator, load_instance, planning, sample_action
from hrsp_gym.baselines import Scorer, evaluate, make_policy
from hrsp_gym.policy import Policy
from hrsp_gym.wrappers import (
    CompactFeatures,
    Curriculum,
    CurriculumWrapper,
    FlatObservation,
    WarmStart,
    WorkloadShaping,
)

MORNINGS = load_instance("windows-mornings")


def days_of(env, days, seed=0, act=None):
    observation, _ = env.reset(seed=seed)
    env.action_space.seed(seed)
    for _ in range(days):
        action = act(observation) if act else sample_action(env)
        following, reward, _, _, info = env.step(action)
        yield observation, action, reward, info
        observation = following


def test_windows_change_no_arrival_and_no_patients_number_of_visits():
    plain = days_of(gym.make("HRSP-v0"), 40, act=lambda _: [2] * 16)
    windows = 5 * (np.arange(16) % 4) + 2
    promised = days_of(gym.make("HRSPWindows-v0"), 40, act=lambda _: windows)
    for (a, *_), (b, *_) in zip(plain, promised, strict=True):
        assert np.array_equal(a["x"], b["x"].sum(axis=0))
        assert np.array_equal(a["y"], b["y"])


def one_referral(env, kind):
    y = np.zeros((2, 24), int)
    y[kind, 3] = 1
    return env.reset(seed=0, options={"state": (np.zeros(env.observation_space["x"].shape), y)})


def test_a_patient_keeps_her_window_for_all_her_visits():
    env, starts = gym.make("HRSPWindows-v0", instance=MORNINGS), []
    one_referral(env, 1)
    for day in range(14):
        observation = env.step([(2 * 5 + 2) * (day == 0)] * MORNINGS.max_referrals)[0]
        assert observation["x"].sum() == observation["x"][2].sum() == 1
        starts += [(day, start) for start in env.unwrapped.last_day.start_hours]
    assert starts == [(1, 4), (5, 4), (9, 4), (13, 4)]


def test_a_window_that_the_service_does_not_allow_is_masked_and_rejects():
    env = gym.make("HRSPWindows-v0", instance=MORNINGS)
    one_referral(env, 0)
    legal = env.unwrapped.action_masks()[:21].nonzero()[0]
    assert legal.tolist() == [0, 1, 2, 3, 6, 7, 8]
    observation, reward, *_ = env.step([11] * MORNINGS.max_referrals)
    assert (reward, observation["x"].sum()) == (-5 * 8 * 0.5, 0)
    x = observation["x"].copy()
    x[2, 0, 0, 0, 0] = 1
    with pytest.raises(InputError, match="window that its type does not allow"):
        env.reset(options={"state": (x, observation["y"])})


@pytest.mark.parametrize(
    ("env_id", "options", "message"),
    [
        ("HRSP-v0", {"instance": "team-windows", "diversion": "agent"}, "diversion"),
        ("HRSPWindows-v0", {"diversion": "agent"}, "diversion"),
    ],
)
def test_an_id_refuses_what_it_cannot_run(env_id, options, message):
    with pytest.raises(InputError, match=message):
        gym.make(env_id, **options)
    with pytest.raises(InputError, match=message):
        gym.make_vec(env_id, 2, **options)


@pytest.mark.parametrize("env_id", ["HRSPWindows-v0", "HRSPCompact-v0"])
def test_the_native_vector_matches_the_synchronous_one_in_groups(env_id):
    options = {"instance": MORNINGS, "group_size": 2, "masks": "info"}
    native = gym.make_vec(env_id, 4, threads=2, **options)
    slow = gym.make_vec(env_id, 4, "sync", **options)
    pair = native.reset(seed=1), slow.reset(seed=1)
    slow.action_space.seed(0)
    for _ in range(40):
        np.testing.assert_equal(pair[0][0], pair[1][0])
        np.testing.assert_equal(pair[0][-1]["action_mask"], pair[1][-1]["action_mask"])
        action = slow.action_space.sample()
        pair = native.step(action), slow.step(action)
        np.testing.assert_allclose(pair[0][1], pair[1][1])


def test_single_referrals_and_planning_cost_what_whole_days_do():
    one_by_one = gym.make("HRSPSequential-v0", instance=MORNINGS)
    one_by_one.reset(seed=0)
    for seen, action, reward, _ in days_of(gym.make("HRSPWindows-v0", instance=MORNINGS), 40):
        steps = [one_by_one.step(choice) for choice in action[: max(seen["y"].sum(), 1)]]
        assert sum(step[1] for step in steps) == pytest.approx(reward)
        schedule, day = planning.apply_decision(MORNINGS, seen, action)
        assert day.cost == pytest.approx(-reward)
        assert np.array_equal(day.start_hours, one_by_one.unwrapped.last_day.start_hours)
    following = planning.sample_next(MORNINGS, schedule, np.random.default_rng(0))
    assert np.array_equal(following.x[:, 0, 1].sum(axis=-1), schedule[:, 1, 1].sum(axis=-1))


def test_shaping_charges_a_booking_by_its_day_whatever_its_window():
    def first_reward(env_id, choice):
        env = WorkloadShaping(gym.make(env_id))
        assert env.reset(seed=0)[0]["y"].sum()
        return env.step([choice] * 16)[1]

    assert first_reward("HRSPWindows-v0", 3 * 5 + 2) == first_reward("HRSP-v0", 2)
    assert first_reward("HRSPWindows-v0", 3 * 5 + 2) != first_reward("HRSP-v0", 5)


def test_the_features_have_each_windows_exact_cost_of_insertion():
    env, checked = CompactFeatures(gym.make("HRSPWindows-v0", instance=MORNINGS)), 0
    for seen, *_ in days_of(env, 1):
        assert seen["choices"].shape[1:] == (21, 19)
    for _ in range(40):
        seen, state = env.step(sample_action(env))[0], env.unwrapped.plain_state()[1]
        legal = env.action_masks().reshape(-1, 21)
        if state["y"].sum():
            assert np.array_equal(seen["choices"][0, :, 0] > 0, legal[0])
            hours, rest = state["referrals"][0, 4], [0] * (len(legal) - 1)
            later = planning.apply_decision(MORNINGS, state, [2, *rest])[1].cost
            for choice in [c for c in (1, 6, 11, 16) if legal[0, c]]:
                cost = planning.apply_decision(MORNINGS, state, [choice, *rest])[1].cost - later
                assert seen["choices"][0, choice, 5] == pytest.approx(cost / 5 / hours, abs=1e-5)
                checked += cost > 1
    assert checked > 5


def test_a_curriculum_may_change_the_number_of_windows():
    stages = Curriculum([InstanceGenerator(rings=(2, 2), windows=(3, 6), mornings=0.5)])
    inner = gym.make("HRSPSequential-v0", instance="windows")
    env, counts = CurriculumWrapper(CompactFeatures(inner, max_windows=6), stages), set()
    for seed in range(6):
        assert all(seen in env.observation_space for seen, *_ in days_of(env, 10, seed))
        counts.add(len(env.unwrapped.instance.windows))
    assert len(counts) > 1
    with pytest.raises(InputError, match="max_windows=8"):
        CompactFeatures(inner).reset(options={"instance": "windows-1h"})
    with pytest.raises(InputError, match="with and without windows"):
        CompactFeatures(inner).reset(options={"instance": "base"})


class ByRegion(Policy):
    problems = ("windows",)

    def decide(self, observations):
        return 5 * (observations["referrals"][..., 2].astype(int) % 4) + 2


def test_evaluate_a_scorer_and_a_warm_start_agree():
    protocol = {"episodes": 2, "days": 30, "reference": "myopic"}
    policy, scorer = ByRegion(MORNINGS), Scorer(MORNINGS, **protocol)
    env, first = FlatObservation(scorer.make("HRSPWindows-v0")), None
    while not scorer.done:
        env.reset()
        first = first or env.unwrapped.plain_state()[1]
        while not env.step(policy.predict(env.unwrapped.plain_state()[1])[0])[3]:
            pass
    own, direct = scorer.report("own").policies["own"], evaluate({"own": policy}, **protocol)
    assert own.values == direct.policies["own"].values
    assert own.fairness.by_service[0].accepted_percent < own.fairness.by_service[1].accepted_percent
    warm = WarmStart(gym.make("HRSPWindows-v0", instance=MORNINGS), make_policy("myopic", MORNINGS))
    assert warm.reset(seed=0)[0]["x"].sum() > 5 < first["x"].sum()


def test_a_policy_that_does_not_declare_windows_is_refused():
    for name in ("alp-paper", "generalist-v2", "team"):
        with pytest.raises(InputError, match="this instance is for time windows"):
            make_policy(name, "windows")


def test_the_picture_and_the_text_show_the_times():
    frames = []
    for choice in (1, 16):
        env = gym.make("HRSPWindows-v0", render_mode="rgb_array")
        list(days_of(env, 1, act=lambda _, choice=choice: [choice] * 16))
        frames.append(env.render())
    assert frames[0].shape == (672, 400, 3)
    blue = [(frame[420:480, :, 2] > frame[420:480, :, 0].astype(int) + 60) for frame in frames]
    assert blue[0].nonzero()[1].mean() < 130 < 270 < blue[1].nonzero()[1].mean()
    env = gym.make("HRSPWindows-v0", render_mode="ansi")
    list(days_of(env, 1, act=lambda _: [16] * 16))
    assert " at 6.00 h" in env.render()
    assert "on day 1 in window 4" in env.render()
