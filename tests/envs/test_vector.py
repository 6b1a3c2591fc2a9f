import copy
import time

import gymnasium as gym
import numpy as np
import pytest

from cases import assert_same
from hrsp_gym import InputError, sample_action


def test_buffers_are_reused_only_on_request():
    for reuse in (False, True):
        env = gym.make_vec("HRSP-v0", 3, **({"copy": False} if reuse else {}))
        first = env.reset(seed=0)[0]
        assert np.shares_memory(first["x"], env.step(env.action_space.sample())[0]["x"]) == reuse


def test_one_bad_action_moves_no_environment():
    env = gym.make_vec("HRSP-v0", 4)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(env.action_space.sample())
    env.reset(seed=0)
    twin, actions = copy.deepcopy(env), env.action_space.sample()
    with pytest.raises(InputError, match="from 0 to 5"):
        env.step(np.vstack([actions[:3], actions[3] + 6]))
    assert_same(env.step(np.asfortranarray(actions)), twin.step(actions))


def test_helper_threads_do_their_share_and_get_it_right(monkeypatch):
    """Left to chance, the caller can finish a step before any helper wakes."""
    alone, shared = (gym.make_vec("HRSP-v0", 50, instance="k2-07", threads=n) for n in (1, 2))
    assert_same(alone.reset(seed=0), shared.reset(seed=0))
    simulator = shared.agencies.members[0].simulator
    step, helped = simulator._step, []

    def caller_waits_for_the_helper(*arguments):
        *_, progress, _, caller = arguments
        deadline = time.monotonic() + 20
        while caller and progress[0] == 0 and time.monotonic() < deadline:
            time.sleep(0)
        if caller:
            helped.append(progress[0] > 0)
        return step(*arguments)

    monkeypatch.setattr(simulator, "_step", caller_waits_for_the_helper)
    for _ in range(40):
        actions = sample_action(alone)
        assert_same(shared.step(actions), alone.step(actions))
        assert helped.pop()
