"""A user's own loop gives the report that `evaluate` gives, or none."""

import copy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from cases import TOWN, autoreset_keywords
from hrsp_gym import InputError, pettingzoo
from hrsp_gym import wrappers as w
from hrsp_gym.baselines import Scorer, evaluate, make_policy
from hrsp_gym.envs.autoreset import AutoresetMode
from hrsp_gym.evaluation.report import record_of
from hrsp_gym.support.seeds import Purpose, episode_seeds

SHORT = {"episodes": 5, "days": 12, "reference": "myopic", "seed": 3}


def untimed(report):
    record = record_of(report)
    for score in record["policies"].values():
        del score["seconds_per_decision"]
    return record


def play(env, act):
    (observation, _), truncated = env.reset(), False
    while not truncated:
        observation, _, _, truncated, _ = env.step(act(observation))


def play_all(scorer, env, act):
    while not scorer.done:
        play(env, act)


def reject(env):
    return lambda _: np.zeros(env.action_space.shape, int)


@pytest.mark.parametrize(
    ("id", "instance", "name", "options"),
    [
        ("HRSP-v0", "k2-07", "alp", {}),
        ("HRSP-Small-v0", "small", "accept-all", {"masks": "info"}),
        ("HRSP-v0", "base", "myopic-paper", {"diversion": "agent"}),
        ("HRSPSequential-v0", "k2-07", "accept-all", {}),
        ("HRSPTeam-v0", "team", "alp-pooled", {}),
        ("HRSPSequential-v0", "team", "reject-all", {}),
    ],
)
def test_the_report_is_that_of_evaluate_to_the_last_digit(id, instance, name, options):
    scorer = Scorer(instance, **SHORT)
    env = scorer.make(id, **options)
    policy = make_policy(name, env)
    play_all(scorer, env, lambda observation: policy.predict(observation)[0])
    assert untimed(scorer.report(name)) == untimed(evaluate(name, instance, **SHORT))


def test_a_memory_behind_wrappers_of_ones_own_scores_as_by_hand():
    class Weekday(gym.ObservationWrapper):
        def observation(self, observation):
            return self.unwrapped.days_elapsed % 7, observation[:6].sum()

    def episode(env, **reset):
        (seen, _), memory, total, day = env.reset(**reset), 0.0, 0.0, 0
        while day < 12:
            memory = 0.5 * memory + seen[1]
            seen, *_, info = env.step(int(abs(memory) + seen[0]) % 4)
            total, day = total + 0.99**day * info["cost"], day + (info["discount"] < 1)
        return total

    by_hand = [
        episode(Weekday(gym.make("HRSPCompact-v0")), seed=seed)
        for seed in episode_seeds(Purpose.EVALUATION, 3, 5)
    ]
    scorer = Scorer(**SHORT, warm_up_days=0)
    env = Weekday(scorer.make("HRSPCompact-v0"))
    while not scorer.done:
        episode(env, seed=0)
    assert scorer.report().policies["policy"].values == pytest.approx(by_hand)


@pytest.mark.parametrize("vector", [DummyVecEnv, partial(SubprocVecEnv, start_method="fork")])
@pytest.mark.parametrize(("episodes", "envs"), [(5, 1), (6, 4), (11, 3), (2, 3)])
def test_evaluate_policy_on_episodes_of_unequal_length(vector, episodes, envs):
    model = PPO("MlpPolicy", gym.make("HRSPCompact-v0"), seed=0)
    protocol = SHORT | {"episodes": episodes}
    scorer = Scorer(**protocol)
    venv = vector([lambda: scorer.make("HRSPCompact-v0")] * envs)
    evaluate_policy(model, venv, episodes, warn=False)
    venv.close()
    assert scorer.done
    assert untimed(scorer.report("PPO")) == untimed(evaluate(model, **protocol))


@pytest.mark.parametrize("mode", list(AutoresetMode)[:2])
@pytest.mark.parametrize("spawned", [False, True])
def test_gymnasiums_vectors(mode, spawned):
    scorer, alp = Scorer(**SHORT), make_policy("alp", "base")
    vector = gym.vector.SyncVectorEnv
    if spawned:
        vector = partial(gym.vector.AsyncVectorEnv, context="spawn")
    envs = vector([scorer.make] * 2, **autoreset_keywords(mode))
    observations = envs.reset(seed=0)[0]
    while not scorer.done:
        observations = envs.step(alp.predict(observations)[0])[0]
    envs.close()
    assert untimed(scorer.report("alp")) == untimed(evaluate("alp", **SHORT))


def test_pettingzoo():
    expected = untimed(evaluate("alp-pooled", "team", **SHORT))
    scorer, policy = Scorer("team", **SHORT), make_policy("alp-pooled", "team")
    zoo = pettingzoo.parallel_env(scorer)
    while not scorer.done:
        seen = zoo.reset()[0]
        while zoo.agents:
            seen = zoo.step(policy.predict(seen)[0])[0]
    assert untimed(scorer.report("alp-pooled")) == expected
    scorer = Scorer("team", **SHORT)
    turns = pettingzoo.env(scorer)
    while not scorer.done:
        turns.reset()
        for agent in turns.agent_iter():
            turns.step(None if turns.last()[3] else 0 * turns.action_space(agent).sample())
    assert untimed(scorer.report("reject-all")) == untimed(evaluate("reject-all", "team", **SHORT))


def test_idle_resets_later_episodes_and_copies_count_for_nothing():
    scorer = Scorer(**SHORT)
    scorer.make().reset()
    env = scorer.make()

    def planner(_):
        copy.deepcopy(env).step(np.ones(16, int))
        return np.zeros(16, int)

    for _ in range(5):
        assert not scorer.done
        env.reset(), env.reset(seed=1)
        play(env, planner)
    play(env, lambda _: np.ones(16, int))
    env.reset(), env.step(np.ones(16, int)), env.reset()
    assert untimed(scorer.report("reject-all")) == untimed(evaluate("reject-all", **SHORT))


def test_missing_and_short_episodes_are_named():
    scorer = Scorer(**SHORT)
    env = scorer.make()
    play(env, reject(env))
    play(gym.wrappers.TimeLimit(env, 7), reject(env))
    env.reset(), env.step(np.zeros(16, int))
    causes = (
        "2 of 5 was cut short after 7 of 12 days.* 3 of 5 was not played to.* 4, 5 of 5 was not"
    )
    with pytest.raises(InputError, match=causes):
        scorer.report()
    play_all(scorer, env, reject(env))
    with pytest.raises(InputError, match="3 of 5 was cut short after 1 of"):
        scorer.report()


def test_what_changes_the_problem_is_refused():
    for id, options in [
        ("HRSP-v0", {"instance": "tiny"}),
        ("HRSP-Tiny-v0", {}),
        ("HRSP-v0", {"max_episode_steps": 5}),
        ("HRSPCompact-v0", {"max_episode_steps": 12}),
        ("HRSPCompact-v0", {"max_days": 365}),
        ("CartPole-v1", {}),
    ]:
        with pytest.raises(InputError, match=r"Scorer|not an hrsp-gym"):
            Scorer(**SHORT).make(id, **options)
    for wrap in [
        lambda env: w.WarmStart(env, make_policy("myopic", env), 25),
        lambda env: w.ReplayArrivals(env, TOWN / "log.csv"),
        lambda env: w.CurriculumWrapper(w.CompactFeatures(env), w.Curriculum(["tiny"])),
    ]:
        scorer = Scorer(TOWN / "town.toml", **SHORT)
        env = wrap(scorer.make("HRSPSequential-v0"))
        with pytest.raises(InputError, match="Scorer"):
            play(env, reject(env))
        with pytest.raises(InputError, match=r"episode 1 of 5 was (changed|reset with an option)"):
            scorer.report()
