"""The adaptive arms on toy problems whose right distribution is known, and the log behind them."""

import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

from cases import small_ladder
from hrsp_gym import InputError, load_instance
from hrsp_gym.agents import Episode, Ladder, LearningProgress, LevelReplay, study_curricula
from hrsp_gym.agents.curricula.adaptive import success_rate
from hrsp_gym.agents.curricula.episodes import EpisodeLog

LEVELS = [load_instance(name) for name in ("tiny", "small", "base", "k2-07")]
TOY = Ladder([lambda _, level=level: level for level in LEVELS], lambda _: LEVELS[0])
SMALL = {"ladder": small_ladder(4, 12, 24), "seeds": 2, "checkpoints": 2, "instances": 1}
SMALL |= {"episodes": 2, "days": 3, "transfer": False, "reference": "myopic"}


def shares(sampler, draws=4000):
    rng = np.random.default_rng(0)
    drawn = [LEVELS.index(sampler.draw(TOY, rng)) for _ in range(draws)]
    return np.bincount(drawn, minlength=len(LEVELS)) / draws


def scored(sampler, scores):
    sampler.observe(TOY, [Episode(LEVELS[n], -1.0, 1, score) for n, score in scores.items()])
    return sampler


@pytest.mark.parametrize(
    ("temperature", "weights"), [(1, [1 / 3, 1, 1 / 4, 1 / 2]), (0.5, [1 / 9, 1, 1 / 16, 1 / 4])]
)
def test_levels_are_replayed_by_the_rank_of_their_scores(temperature, weights):
    expected = np.array(weights) / sum(weights)
    for chance in (1, 0.5):
        sampler = scored(LevelReplay(chance, 4, temperature, 0), {0: 2, 1: 90, 2: 1, 3: 3})
        assert shares(sampler) == pytest.approx(chance * expected + (1 - chance) / 4, abs=0.025)


def test_staleness_alone_never_repeats_the_last_level():
    sampler, rng = scored(LevelReplay(1, 4, 1, 1), {0: 9, 1: 1}), np.random.default_rng(0)
    drawn = [LEVELS.index(sampler.draw(TOY, rng)) for _ in range(400)]
    # The level just played has aged one draw, and the other at least two.
    assert np.mean(drawn) == pytest.approx(0.5, abs=0.05) and np.mean(np.diff(drawn) != 0) > 0.66


def test_a_full_buffer_keeps_the_highest_and_the_latest_scores():
    sampler = scored(LevelReplay(1, 2, 1, 0), {0: 5, 1: 3, 2: 1})
    assert shares(sampler) == pytest.approx([2 / 3, 1 / 3, 0, 0], abs=0.025)
    assert shares(scored(sampler, {3: 4})) == pytest.approx([2 / 3, 0, 0, 1 / 3], abs=0.025)
    assert shares(scored(sampler, {0: 0})) == pytest.approx([1 / 3, 0, 0, 2 / 3], abs=0.025)


def episode_with_rate(level, rate):
    hours = level.arrival_rate.sum(axis=1) @ (level.mean_visits * level.visit_hours)
    return Episode(level, -(1 - rate) * 10 * level.costs.rejection * hours, 10, None)


@pytest.mark.parametrize("change", [0.01, -0.01])
def test_learning_progress_prefers_the_one_rung_that_changes(change):
    sampler = LearningProgress()
    assert shares(sampler) == pytest.approx(0.25, abs=0.025)
    for step in range(30):
        # One rung is impossible, one is mastered, one is stuck, and one is learned or forgotten.
        rates = -2, 0.9, 0.3, 0.4 + change * step
        sampler.observe(TOY, list(map(episode_with_rate, LEVELS, rates)))
    # Three equal values and a larger one have the z-scores −1/√3 and √3.
    weights = 1 / (1 + np.exp([3**-0.5] * 3 + [-(3**0.5)]))
    assert shares(sampler) == pytest.approx(weights / weights.sum(), abs=0.025)
    assert success_rate(episode_with_rate(LEVELS[3], 0.3)) == pytest.approx(0.3)


def test_scores_go_to_the_episodes_that_their_steps_belong_to():
    heard, both, first = [], np.array([True, True]), np.array([True, False])
    log = EpisodeLog(2, heard.extend)
    log.begin(both, "ab")
    for step in range(5):
        log.add(np.array([1.0, 10.0]), both)
        if step == 1:
            log.end(first), log.begin(first, "cb")
    log.end(both)
    assert not heard
    log.score([[1, 0], [3, 0], [10, 0], [20, 0], [60, 5]])
    assert heard == [("a", -2, 2, 2), ("c", -3, 3, 30), ("b", -50, 5, 1)]
    for wrong in ([1, 2, 3], np.ones((6, 2)), [np.nan, 1]):
        with pytest.raises(InputError, match="scores must be"):
            log.score(wrong)


def test_a_learner_without_scores_is_awaited_only_until_the_first_checkpoint():
    heard, one = [], np.array([True])
    log = EpisodeLog(1, heard.extend)
    for name in "ab":
        log.begin(one, name), log.add(np.ones(1), one), log.end(one)
        assert len(heard) == {"a": 0, "b": 2}[name]
        log.flush()
    assert heard == [("a", -1, 1, None), ("b", -1, 1, None)]


def test_stable_baselines3_reports_true_returns_and_its_advantages(tmp_path):
    heard = []

    class Listening(LevelReplay):
        def observe(self, ladder, episodes):
            heard.extend(episodes)
            super().observe(ladder, episodes)

    def rejecting(env, seed):
        model = PPO("MlpPolicy", env, n_steps=16, batch_size=32, learning_rate=0, seed=seed)
        model.policy.action_net.bias.data[0] = 100
        return model

    # From empty calendars, rejections are the only costs.
    options = SMALL | {"steps": 256, "env": {"num_envs": 2, "max_days": 6, "start_states": None}}
    arms = {"level-replay": Listening(capacity=2), "theirs": "learning-progress"}
    study_curricula(rejecting, tmp_path / "ppo", arms=arms, **options)
    assert len(heard) > 8 and all(one.days == 6 and one.score > 0 for one in heard)
    for one in heard:
        referrals = -one.total_reward / one.instance.rejection_cost[0]
        assert referrals == pytest.approx(round(referrals)) and referrals >= 0
    with pytest.raises(InputError, match="needs the learner's scores"):
        dqn = lambda env, seed: DQN("MlpPolicy", env, buffer_size=300)  # noqa: E731
        study_curricula(dqn, tmp_path / "dqn", arms=["level-replay"], **options)
    with pytest.raises(InputError, match="does not report"):
        study_curricula("generalist-v2", tmp_path / "value", arms=["level-replay"], **SMALL)
