"""Saving and restoring a state for each environment."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from cases import NAMED, assert_same
from hrsp_gym import InputError, State, sample_action


def played(env_id="HRSP-v0", steps=9, **options):
    envs = gym.make_vec(env_id, 6, **options)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for _ in range(steps):
        seen = envs.step(sample_action(envs))[0]
    return envs, seen


@pytest.mark.parametrize("instance", NAMED.values())
@pytest.mark.parametrize(
    ("env_id", "observation"),
    [
        ("HRSP-v0", "plain"),
        ("HRSP-v0", "cells"),
        ("HRSP-v0", "flat"),
        ("HRSPCompact-v0", "compact"),
    ],
)
def test_restored_states_show_the_same_and_go_on_as_in_single_environments(
    env_id, observation, instance
):
    options = {"instance": instance, "observation": observation}
    envs, seen = played(env_id, **options)
    states = envs.unwrapped.states()
    action = sample_action(envs)
    envs.step(action)
    assert_same(envs.reset(seed=7, options={"state": states})[0], seen)
    assert len({state.x.tobytes() for state in states}) == 6
    envs.step(action)
    for i in (0, 5):
        env = gym.make(env_id, **options)
        # A plain pair is checked and listed anew.
        env.reset(seed=7 + i, options={"state": tuple(states[i])})
        assert_same(tuple(env.unwrapped.state()), tuple(states[i]))
        env.step(action[i])
        assert_same(tuple(env.unwrapped.state()), tuple(envs.unwrapped.states()[i]))


def test_a_saved_state_has_no_future_and_groups_share_theirs():
    envs, _ = played(group_size=2)
    state = envs.unwrapped.states()[0]
    futures = set()
    for _ in range(2):
        envs.reset(options={"state": state})
        for _ in range(4):
            envs.step(np.zeros((6, 16), int))
        found = [after.x.tobytes() + after.y.tobytes() for after in envs.unwrapped.states()]
        assert found[::2] == found[1::2]
        futures |= set(found)
    assert len(futures) == 6


def test_resets_without_a_seed_follow_the_streams_of_single_environments():
    envs = gym.make_vec("HRSP-v0", 2)
    singles = gym.make_vec("HRSP-v0", 2, vectorization_mode="sync")
    for seed in (3, *[None] * 140, [None, 3], None):
        assert_same(envs.reset(seed=seed)[0], singles.reset(seed=seed)[0])


def test_a_changed_copy_is_what_gets_restored_and_another_instance_checks_it():
    envs, _ = played()
    state = envs.unwrapped.states()[0]
    with pytest.raises(ValueError, match="read-only"):
        state.x[0, 0, 0, 1] = 100
    mine = copy.deepcopy(state)
    mine.x[0, 0, 0, 1] = 100
    for changed in (mine, state._replace(x=mine.x)):
        seen, _ = envs.reset(options={"state": [changed, None, *[state] * 4]})
        assert_same(seen["x"][:3], np.stack([mine.x, 0 * mine.x, state.x]))
    assert isinstance(state, State)
    with pytest.raises(InputError, match="shape"):
        gym.make("HRSP-Tiny-v0").reset(options={"state": state})
