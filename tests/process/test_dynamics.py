import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from cases import assert_same, line, service
from hrsp_gym import InputError, State
from hrsp_gym.planning import apply_decision, sample_next


def test_a_day_worked_by_hand():
    env = gym.make("HRSP-v0", instance=line())
    x = np.zeros((2, 1, 2, 2), int)
    x[0, 0, :, 1] = 1
    observation, _ = env.reset(seed=0, options={"state": State(x, np.array([[2, 1]]))})
    assert observation["referrals"][:4, :3].tolist() == [[1, 0, 0], [1, 0, 0], [1, 0, 1], [0, 0, 0]]
    action = np.zeros(env.action_space.shape, int)
    action[:4] = 1, 0, 2, 2
    observation, reward, _, _, info = env.step(action)
    # Three visits today and room for two. Skipping the far one saves half an hour of travel.
    assert reward == pytest.approx(-(5 * 1.5 + 10 * 1 + 0.1 * 0.5))
    assert info == pytest.approx(
        {
            "cost": -reward,
            "rejection_hours": 1.5,
            "diversion_hours": 1,
            "overtime_hours": 0,
            "travel_hours": 0.5,
            "tour_hours": 2.5,
            "routing_gap": 0,
        }
    )
    day = env.unwrapped.last_day
    assert (day.route, day.diversions.tolist(), day.decisions[:, 2].tolist()) == (
        (0, 1, 0),
        [[0, 1]],
        [1, 0, 2],
    )
    assert observation["x"][0, 0, :, 0].tolist() == [0, 1]


def test_transitions_follow_the_binomial_law():
    instance = line(
        services=[service(pattern=2, wait=3, probabilities=(0.2, 0.3, 0.4, 0.1))],
        demand={"rates": [0.4, 1.1]},
    )
    x = np.zeros(instance.state_shape, int)
    x[0, 0, 0, 0], x[0, 0, 1, 1], x[0, 0, 0, 3], x[1, 0, 1, 2], x[1, 0, 0, 0] = 2, 4, 2, 1, 1
    env, rng, state = (
        gym.make("HRSP-v0", instance=instance),
        np.random.default_rng(0),
        State(x, np.array([[1, 1]])),
    )
    action = np.zeros(env.action_space.shape, int)
    action[:2] = 1, 3

    def by_env(seed):
        env.reset(seed=seed, options={"state": state})
        observation = env.step(action)[0]
        return observation["x"], observation["y"]

    schedule, _ = apply_decision(instance, state, action)
    for sample in (by_env, lambda _: sample_next(instance, schedule, rng)):
        xs, ys = map(np.array, zip(*map(sample, range(4000)), strict=True))
        laws = [
            (xs[:, 1, 0, 0, 1], stats.binom(3, 0.8)),
            (xs[:, 1, 0, 1, 2], stats.binom(4, 0.5 / 0.8)),
            (ys[:, 0, 0], stats.poisson(0.4)),
            (ys[:, 0, 1], stats.poisson(1.1)),
        ]
        for counts, law in laws:
            expected = np.append(law.pmf([0, 1, 2]), law.sf(2)) * len(counts)
            assert (
                stats.chisquare(np.bincount(np.minimum(counts, 3), minlength=4), expected).pvalue
                > 1e-3
            )
        assert np.abs(np.corrcoef([counts for counts, _ in laws]) - np.eye(4)).max() < 0.06
        xs[:, 1, 0, 0, 1] = xs[:, 1, 0, 1, 2] = 0
        assert np.argwhere(xs.any(axis=0)).tolist() == [[0, 0, 0, 0], [0, 0, 1, 2], [1, 0, 1, 0]]


def test_patients_depend_on_the_seed_alone():
    """Booking everyone a day later shifts the whole calendar by a day, discharges included."""
    runs = []
    for day in (1, 2, 0):
        env = gym.make("HRSP-v0")
        env.reset(seed=3)
        runs.append([env.step(np.full_like(env.action_space.nvec, day))[0] for _ in range(60)])
    now, later, never = runs
    assert_same([o["y"] for o in now], [o["y"] for o in never])
    assert_same([o["x"][..., 1:] for o in now[:-1]], [o["x"][..., 1:] for o in later[1:]])


def test_impossible_states_are_refused():
    env = gym.make("HRSP-v0", instance=line())
    for cell, value, message in (
        ((1, 0, 0, 0), 1, "lies past"),
        ((0, 0, 0, 1), -1, "at least 0"),
        ((0, 0, 0, 1), np.nan, "whole"),
        ((0, 0, 0, 1), 1e6, "too many"),
    ):
        x = np.zeros((2, 1, 2, 2))
        x[cell] = value
        with pytest.raises(InputError, match=message):
            env.reset(options={"state": (x, [[0, 0]])})
