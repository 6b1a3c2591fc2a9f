import copy
import time

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from cases import assert_same
from hrsp_gym import InputError, sample_action
from hrsp_gym.envs.vector import HRSPVectorEnv


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(
    ("options", "threads"),
    [
        ({}, 1),
        ({"instance": "k2-07", "diversion": "agent", "masks": "observation"}, 2),
        ({"instance": "illustration", "masks": "info"}, 3),
    ],
)
def test_matches_single_environments(mode, options, threads):
    options = {**options, "max_episode_steps": 25}
    native = gym.make_vec("HRSP-v0", 5, autoreset_mode=mode, threads=threads, **options)
    plain = gym.vector.SyncVectorEnv(
        [lambda: gym.make("HRSP-v0", **options)] * 5, autoreset_mode=mode
    )
    assert isinstance(native, HRSPVectorEnv)
    assert (native.observation_space, native.action_space) == (
        plain.observation_space,
        plain.action_space,
    )
    assert_same(native.reset(seed=7), plain.reset(seed=7))
    plain.action_space.seed(0)
    for step in range(80):
        assert_same(native.action_masks(), np.stack(plain.call("action_masks")))
        assert_same(native.call("action_masks"), plain.call("action_masks"))
        actions = plain.action_space.sample()
        result = native.step(actions)
        assert_same(result, plain.step(actions))
        assert result[0] in native.observation_space
        which = np.arange(5) < 2 if step == 10 else result[3] & (mode is AutoresetMode.DISABLED)
        if which.any():
            assert_same(
                *(env.reset(options={"reset_mask": which.copy()}) for env in (native, plain))
            )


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
    simulator, step, helped = shared.simulator, shared.simulator._step, []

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
