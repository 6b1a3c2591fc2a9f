"""Ordinary steps that once gave a wrong score without a word."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

from hrsp_gym import InputError
from hrsp_gym.baselines import Scorer, evaluate

IDS = {"base": "HRSP-v0", "team-2": "HRSPTeam-v0", "windows": "HRSPWindows-v0"}
every_agency = pytest.mark.parametrize("instance", IDS)


def fresh(instance):
    scorer = Scorer(instance, episodes=3, days=20, reference="myopic")
    return scorer, scorer.make(IDS[instance])


def play(env, day):
    env.reset()
    while not env.step(np.full(env.action_space.shape, day))[3]:
        pass


def score(scorer, env, day, name="mine"):
    while not scorer.done:
        play(env, day)
    return scorer.report(name).policies[name].values


@every_agency
def test_a_second_policy_does_not_get_the_first_ones_score(instance):
    scorer, env = fresh(instance)
    first = score(scorer, env, 1, "first")
    assert scorer.report("first").policies["first"].values == first
    with pytest.raises(InputError, match="new Scorer for each policy"):
        score(scorer, env, 0, "second")
    scorer, env = fresh(instance)
    score(scorer, env, 1)
    play(env, 0)
    with pytest.raises(InputError, match="played again"):
        scorer.report("mine")


@every_agency
def test_a_copy_counts_for_nothing_and_foresees_nothing(instance):
    scorer, env = fresh(instance)
    with pytest.warns(UserWarning, match="not scored"):
        play(copy.deepcopy(env), 0)
    assert score(scorer, env, 1) == score(*fresh(instance), 1)

    def days_foreseen(env, copied):
        env.reset()
        twin, idle = copied(env), np.zeros(env.action_space.shape, int)
        return sum((twin.step(idle)[0]["y"] == env.step(idle)[0]["y"]).all() for _ in range(15))

    for copied in (
        copy.deepcopy,
        lambda env: copy.deepcopy(env.unwrapped),
        lambda env: pickle.loads(pickle.dumps(env)),
    ):
        assert days_foreseen(fresh(instance)[1], copied) < 5
        assert days_foreseen(gym.make(IDS[instance], instance=instance), copied) == 15


def test_a_finished_scorer_survives_pickling():
    scorer, env = fresh("base")
    values, stored = score(scorer, env, 1), pickle.dumps(scorer)
    for file in scorer._recording.ledger._folder.iterdir():
        file.unlink()
    assert pickle.loads(stored).report("mine").policies["mine"].values == values


class DearOvertime(gym.Wrapper):
    def step(self, action):
        observation, reward, *ends, info = self.env.step(action)
        return observation, reward - 20 * info["overtime_hours"], *ends, info


class OnlyToday(gym.ActionWrapper):
    def action(self, action):
        return action.clip(max=1)


@every_agency
def test_a_changed_problem_is_refused_by_its_wrappers_name(instance):
    def make():
        return gym.make(IDS[instance], instance=instance)

    short = {"reference": "myopic", "episodes": 2, "days": 5}
    for name, env in (
        ("DearOvertime", DearOvertime(make())),
        ("OnlyToday", gym.wrappers.RecordEpisodeStatistics(OnlyToday(make()))),
        ("ClipReward", gym.wrappers.ClipReward(make(), -1, 0)),
        ("OnlyToday", DummyVecEnv([lambda: OnlyToday(make())])),
    ):
        with pytest.raises(InputError, match=name):
            evaluate("myopic", env, **short)
    recorded, plain = (
        evaluate("myopic", given, **short).policies["myopic"].values
        for given in (gym.wrappers.RecordEpisodeStatistics(make()), instance)
    )
    assert recorded == plain
