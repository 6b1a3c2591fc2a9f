import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats

import oracles
from cases import assert_same, line, random_instance, service
from hrsp_gym import InputError, State
from hrsp_gym.baselines import make_policy
from hrsp_gym.planning import apply_decision, observe, sample_next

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
        }
    )
    day = env.unwrapped.last_day
    assert (day.route, day.diversions.tolist(), day.decisions[:, 2].tolist()) == (
        (0, 1, 0),
        [[0, 1]],
        [1, 0, 2],
    )
    assert observation["x"][0, 0, :, 0].tolist() == [0, 1]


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


@pytest.mark.parametrize("name", ["HRSP-v0", "HRSPSequential-v0", "HRSPTeam-v0"])
class TestHygiene:
    def test_bad_actions_raise_and_change_nothing(self, name):
        env = gym.make(name)
        env.reset(seed=0)
        roll(env, 10)
        twin, good = copy.deepcopy(env), np.zeros(env.action_space.shape, int)
        for action in (good - 1, good + 99, good + 0.5, np.append(good, 0), "1", None):
            with pytest.raises(InputError, match="action"):
                env.step(action)
        assert_same(roll(env, 10), roll(twin, 10))

    def test_copies_continue_alike_and_apart(self, name):
        env = gym.make(name)
        env.reset(seed=0)
        roll(env, 30)
        twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
        expected = roll(env, 30), env.reset()
        for twin in twins:
            assert_same((roll(twin, 30), twin.reset()), expected)

    def test_returns_share_no_memory(self, name):
        env, twin = gym.make(name), gym.make(name)
        env.reset(seed=0), twin.reset(seed=0)
        kept = []
        for seed in range(10):
            observation, expected = roll(env, 1, seed)[0][0], roll(twin, 1, seed)[0][0]
            assert_same(observation, expected)
            for array in (*observation.values(), env.unwrapped.action_masks()):
                assert not any(np.shares_memory(array, earlier) for earlier in kept)
                kept.append(array)
                array[...] = 1
        assert_same(env.unwrapped.action_masks(), twin.unwrapped.action_masks())

    def test_one_seed_gives_distinct_reproducible_episodes(self, name):
        a, b = gym.make(name), gym.make(name)
        a.reset(seed=5), b.reset(seed=5)
        before, totals = np.random.get_state()[1].copy(), set()  # noqa: NPY002
        for _ in range(3):
            assert_same(a.reset(), b.reset())
            steps = [(roll(a, 1, i), roll(b, 1, i)) for i in range(20)]
            assert_same(*zip(*steps, strict=True))
            totals.add(sum(step[0][0][1] for step in steps))
        assert len(totals) == 3
        assert_same(before, np.random.get_state()[1])  # noqa: NPY002

    def test_misspelt_options_get_a_suggestion(self, name):
        with pytest.raises(InputError, match="Did you mean 'instance'"):
            gym.make(name, instanse="base")
        with pytest.raises(InputError, match="reset option 'stat'"):
            gym.make(name).reset(options={"stat": None})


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


def test_planning_agrees_with_the_environment():
    env = gym.make("HRSP-v0", instance="k2-07")
    observation, _ = env.reset(seed=0)
    for seed in range(40):
        assert_same(observe(env.unwrapped.instance, observation), observation)
        env.action_space.seed(seed)
        action = env.action_space.sample()
        schedule, day = apply_decision(env.unwrapped.instance, observation, action)
        observation, reward, *_ = env.step(action)
        assert day.cost == pytest.approx(-reward)
        assert_same(schedule[1:, ..., 0], observation["x"][:-1, ..., 0])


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
