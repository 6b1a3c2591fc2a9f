import gymnasium as gym
import pytest

from cases import assert_same
from hrsp_gym.planning import apply_decision, observe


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
