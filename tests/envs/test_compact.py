import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO

from cases import assert_same, autoreset_keywords
from hrsp_gym import InputError
from hrsp_gym import wrappers as w
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.envs.autoreset import AutoresetMode


def from_parts(**options):
    env = w.ScaleReward(
        w.WorkloadShaping(gym.make("HRSPSequential-v0", masks="info", **options)), 0.1
    )
    return gym.wrappers.FlattenObservation(w.CompactFeatures(env, max_wait_days=6))


def test_it_equals_the_wrappers_that_it_stands_for():
    options = {"instance": "k2-07", "max_days": 20}
    env, parts = gym.make("HRSPCompact-v0", max_wait_days=6, **options), from_parts(**options)
    check_env(env.unwrapped, skip_render_check=True)
    assert (
        env.observation_space == parts.observation_space
        and env.observation_space.dtype == np.float32
    )
    assert_same(env.reset(seed=0), parts.reset(seed=0))
    truncated = False
    while not truncated:
        action = env.action_space.sample()
        (seen, reward, _, truncated, info), theirs = env.step(action), parts.step(action)
        assert reward == pytest.approx(theirs[1])
        assert_same((seen, truncated, info), (theirs[0], *theirs[3:]))


@pytest.mark.parametrize("masks", ["info", "observation"])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("limit", [{}, {"max_episode_steps": 14}])
def test_the_native_vector_matches_single_environments(mode, masks, limit):
    options = {"instance": "k2-07", "max_days": 6, "masks": masks, **limit}
    native = gym.make_vec("HRSPCompact-v0", 4, autoreset_mode=mode, **options)
    plain = gym.vector.SyncVectorEnv(
        [lambda: gym.make("HRSPCompact-v0", **options)] * 4, **autoreset_keywords(mode)
    )
    assert (
        not isinstance(native, gym.vector.SyncVectorEnv)
        and native.observation_space == plain.observation_space
    )
    assert_same(native.reset(seed=3), plain.reset(seed=3))
    for _ in range(60):
        actions = plain.action_space.sample()
        assert_same(native.step(actions), plain.step(actions))
        assert_same(native.call("action_masks"), plain.call("action_masks"))


def test_models_are_scored_with_their_environment_or_without(tmp_path):
    model = PPO(
        "MlpPolicy",
        gym.make("HRSPCompact-v0", instance="small", max_wait_days=6),
        n_steps=64,
        seed=0,
    ).learn(64)
    model.save(tmp_path / "model")
    policies = {
        "own": model,
        "loaded": PPO.load(tmp_path / "model"),
        "parts": w.adapt(model, from_parts(instance="small")),
    }
    scores = evaluate(policies, reference="alp", episodes=2, days=30).policies
    assert (
        scores["own"].values
        == scores["loaded"].values
        == scores["parts"].values
        != scores["alp"].values
    )
    assert evaluate(model, "k2-07", episodes=2, days=5).instance == "k2-07"


def test_wrappers():
    env = gym.make("HRSPCompact-v0")
    warm = w.WarmStart(env, make_policy("myopic", env))
    assert warm.reset(seed=0)[0] in env.observation_space
    assert warm.reset(seed=0)[0].sum() != env.reset(seed=0)[0].sum()
    with pytest.raises(InputError, match="needs the plain observation"):
        w.WorkloadShaping(env)
