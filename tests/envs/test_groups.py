import gymnasium as gym
import numpy as np
import pytest

from hrsp_gym import InputError, InstanceGenerator
from hrsp_gym.agents import HRSPVecEnv
from hrsp_gym.wrappers import Curriculum, CurriculumWrapper, OccupiedCells

IDS = [name for name in gym.registry if name.startswith("HRSP")]
STAGES = Curriculum([InstanceGenerator(rings=(1, 3), services=(1, 1))])
ROOM = {"max_referrals": 40, "max_wait_days": 7, "max_cells": 900}


def short(name):
    return {"max_days" if "Sequential" in name or "Compact" in name else "max_episode_steps": 4}


def rows(observation):
    parts = observation.values() if isinstance(observation, dict) else [observation]
    return np.hstack([np.reshape(part, (len(part), -1)) for part in parts])


def rejecting(envs, seed=None, steps=30):
    """(environments, ·) all that each saw and earned, over several episodes."""
    seen = [rows(envs.reset(seed=seed)[0])]
    for _ in range(steps):
        observation, rewards = envs.step(np.zeros_like(envs.action_space.sample()))[:2]
        seen += [rows(observation), rewards[:, None]]
    return np.hstack(seen)


def assert_pairs(seen):
    assert np.array_equal(seen[0], seen[1]) and np.array_equal(seen[2], seen[3])
    assert not np.array_equal(seen[0], seen[2])


@pytest.mark.parametrize("mode", [None, "sync"])
@pytest.mark.parametrize("name", IDS)
def test_a_group_meets_the_patients_of_its_first_seed(name, mode):
    grouped = gym.make_vec(name, 4, mode, group_size=2, **short(name))
    assert_pairs(rejecting(grouped))
    alone = rejecting(gym.make_vec(name, 4, mode, **short(name)), 7)
    assert np.array_equal(rejecting(grouped, 7), alone[[0, 0, 2, 2]])
    assert_pairs(rejecting(grouped))


def test_in_worker_processes_and_under_a_curriculum():
    envs = gym.make_vec("HRSP-Tiny-v0", 4, "async", group_size=2, max_episode_steps=4)
    assert_pairs(rejecting(envs))
    envs.close()
    wrappers = [lambda env: CurriculumWrapper(OccupiedCells(env, **ROOM), STAGES)]
    envs = gym.make_vec("HRSP-v0", 4, "sync", wrappers=wrappers, group_size=2, max_episode_steps=4)
    assert_pairs(rejecting(envs, 1))


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({}, "y"),
        ({"instance": "team"}, "y"),
        ({"sequential": True}, "y"),
        ({"curriculum": STAGES, "observation": "cells"} | ROOM, "waiting"),
    ],
)
def test_a_group_keeps_step_whatever_its_members_do(options, key):
    envs, rng = HRSPVecEnv(32, group_size=4, max_days=5, **options), np.random.default_rng(0)
    seen = [envs.reset()[key]]
    for _ in range(40):
        seen.append(envs.step(rng.integers(2, size=(32, *envs.action_space.shape)))[0][key])
    seen = np.stack(seen, axis=1).reshape(8, 4, -1)
    assert (seen == seen[:, :1]).all() and len(np.unique(seen[:, 0], axis=0)) == 8


@pytest.mark.parametrize("mode", [None, "sync"])
def test_refusals(mode):
    for size, cause in ((3, "does not divide"), (0, "group_size"), (1.5, "group_size")):
        with pytest.raises(InputError, match=cause):
            gym.make_vec("HRSP-v0", 4, mode, group_size=size).reset()
        with pytest.raises(InputError, match=cause):
            HRSPVecEnv(4, group_size=size)
    with pytest.raises(InputError, match="make_vec"):
        gym.make("HRSP-v0", group_size=2)
    envs = gym.make_vec("HRSP-v0", 4, mode, group_size=2)
    envs.reset()
    with pytest.raises(InputError, match="as a whole"):
        envs.reset(options={"reset_mask": np.array([True, False, False, False])})
