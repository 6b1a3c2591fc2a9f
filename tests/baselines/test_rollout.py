import dataclasses

import gymnasium as gym
import numpy as np
import pytest

from hrsp_gym import InputError, load_instance
from hrsp_gym.baselines import make_policy
from hrsp_gym.baselines.bounds import OptimalPolicy, rollout_room
from hrsp_gym.baselines.rollout.policy import alternatives
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.planning import apply_decision, observe, sample_next
from hrsp_gym.process.spaces import one_of


def states_of(name, count):
    instance = load_instance(name)
    batch = start_states(instance, range(count), make_policy("myopic", instance), 10).observe()
    return [one_of(batch, i) for i in range(count) if batch["y"][i].any()]


def test_alternatives_are_all_distinct_actions_or_single_changes():
    masks, rng = np.ones((2, 3), bool), np.random.default_rng(0)
    alike = alternatives(masks, np.array([4, 4]), np.array([2, 0]), 12, rng)
    assert alike[0].tolist() == [2, 0] and len({tuple(sorted(a)) for a in alike}) == len(alike) == 6
    assert len(alternatives(masks, np.array([4, 5]), np.array([2, 0]), 12, rng)) == 9
    few = alternatives(masks, np.array([4, 5]), np.array([2, 0]), 4, rng)
    assert sorted(few[1:].tolist()) == [[0, 0], [2, 1], [2, 2]]


def test_sampled_costs_match_the_exact_values_of_the_optimum():
    tiny, optimal, rng = load_instance("tiny"), OptimalPolicy("tiny"), np.random.default_rng(0)
    rollout = make_policy("rollout", tiny, base=optimal, days=10)

    def exact(state, action):
        after, day = apply_decision(tiny, state, np.pad(action, (0, tiny.max_referrals - 2)))
        later = [optimal.value(observe(tiny, sample_next(tiny, after, rng))) for _ in range(600)]
        return day.cost + 0.99 * np.mean(later)

    state = next(state for state in states_of("tiny", 20) if state["y"].sum() == 2)
    actions = np.array([[0, 0], [1, 1], [2, 2]])
    sampled = rollout.costs(state, actions, np.arange(3000)).mean(axis=1)
    assert np.diff(sampled) == pytest.approx(np.diff([exact(state, a) for a in actions]), abs=1.5)
    assert np.ptp(sampled) > 5


def test_it_has_much_to_gain_on_myopic_and_nothing_on_the_optimum():
    weak, best = (rollout_room(name, "tiny", states=60) for name in ("myopic", "optimal"))
    assert weak["gain"] > 2 * weak["gain_se"] > 0
    assert best["gain"] < 2 * best["gain_se"] + 1e-9 and best["optimistic"] >= 0


def test_it_sees_only_the_observation_and_takes_any_base():
    def latest(observation):
        return observation["referrals"][:, 7].astype(int)

    policy, (state, *_) = (
        make_policy("rollout", "tiny", base=latest, samples=2),
        states_of("tiny", 9),
    )
    env, actions = gym.make("HRSP-Tiny-v0"), set()
    for seed in range(3):
        actions.add(tuple(policy.predict(env.reset(seed=seed, options={"state": state})[0])[0]))
    assert len(actions) == 1
    with pytest.raises(InputError, match="samples"):
        make_policy("rollout", "tiny", samples=1)


def test_a_teams_rollout_books_with_nurses_who_cover():
    team = load_instance("team")
    # One patient alone would not pay a wage.
    unpaid = [dataclasses.replace(nurse, employment_cost=0) for nurse in team.nurses]
    env = gym.make("HRSPTeam-v0", instance=dataclasses.replace(team, nurses=unpaid))
    policy = make_policy("rollout", env, base="reject-all", samples=2, days=15)
    action = policy.predict(env.reset(seed=0)[0])[0]
    masks = env.unwrapped.action_masks().reshape(len(action), -1)
    assert (action > 0).sum() == 1 and masks[np.arange(len(action)), action].all()
