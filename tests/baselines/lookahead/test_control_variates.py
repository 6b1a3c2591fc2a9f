import numpy as np
import pytest

from hrsp_gym import load_instance
from hrsp_gym.baselines import make_policy
from hrsp_gym.baselines.lookahead.control_variates import (
    arrival_terms,
    controlled_best,
    regression_of,
    slopes,
)
from hrsp_gym.baselines.lookahead.planner import BEST, CHOSEN
from hrsp_gym.baselines.lookahead.rollouts import explore
from hrsp_gym.baselines.lookahead.value import Tables
from hrsp_gym.evaluation.episodes import start_states


def standard_errors(samples):
    return np.abs(samples.mean(axis=0)) / samples.std(axis=0) * len(samples) ** 0.5


def test_slopes_against_finite_differences():
    rng = np.random.default_rng(0)
    days, head = rng.normal(size=(3, 11, 5)), rng.normal(size=(7, 5))

    def value(inputs):
        pool = sum(
            day[7] * np.maximum(own[:6] @ day[:6] + day[6] + own[6:] @ day[8:], 0)
            for day, own in zip(days, inputs, strict=True)
        )
        return 2 * (pool.sum() + head[6] @ np.maximum(head[:5] @ pool + head[5], 0))

    inputs, nudges = rng.normal(size=(4, 3, 9)), 1e-6 * np.eye(27).reshape(27, 3, 9)
    expected = [(value(one + nudge) - value(one)) / 1e-6 for one in inputs for nudge in nudges]
    found = slopes(Tables(days, head, np.array([2.0])), inputs)
    assert found.ravel() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", ["base", "k3"])
def test_every_term_of_the_referrals_has_a_mean_of_zero(name):
    instance, rng = load_instance(name), np.random.default_rng(0)
    referrals = rng.poisson(instance.arrival_rate, (40_000, *instance.arrival_rate.shape))
    prices = np.tile(rng.uniform(-2, 0, 30), (len(referrals), 1))
    assert standard_errors(arrival_terms(instance, 5.0, prices, referrals)).max() < 3.5


def test_the_regression_finds_luck_and_leaves_a_rare_day_its_cost():
    terms = np.random.default_rng(0).normal(size=(32, 8, 3))
    luck = terms @ [1.0, -2.0, 0.5]
    assert regression_of(terms, luck) == pytest.approx(luck, abs=0.1)
    # One agency has a dear day, and a term that marks it.
    marked, errors = np.zeros((32, 8, 1)), luck.copy()
    marked[5, 0], errors[5, 0] = 1, errors[5, 0] + 1000
    assert abs(regression_of(np.dstack([terms, marked]), errors)[5, 0] - luck[5, 0]) < 5


@pytest.mark.parametrize("name", ["base", "k2-07"])
def test_without_luck_the_errors_keep_their_mean_and_lose_most_of_their_noise(name):
    instance = load_instance(name)
    policy = make_policy("alp-load", instance, beam_width=3)
    tables = Tables(*(part[0] for part in policy.value.tables))
    agencies = start_states(instance, range(256), make_policy("myopic", instance), 20)
    trace = explore(agencies, policy, 32, 0.2, np.random.default_rng(0))
    best = controlled_best(instance, tables, trace, 0.99)
    plain, chosen = trace.scores[:, :, 0, BEST], trace.scores[:-1, :, 0, CHOSEN]
    before, after = (0.99 * one[1:] - chosen for one in (plain, best))
    assert after.var(axis=1).mean() < before.var(axis=1).mean() / 2.5
    # Luck that the evening's value could foretell would bias the value.
    luck, known = before - after, chosen - chosen.mean(axis=1, keepdims=True)
    assert standard_errors(luck.ravel()) < 3 and standard_errors((luck * known).ravel()) < 3
