import numpy as np
import pytest
from scipy.optimize import linprog

from cases import basis
from hrsp_gym import InputError, load_instance
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.alp_load.basis import HINGES, TERMS
from hrsp_gym.baselines.alp_load.fit import Fit
from hrsp_gym.baselines.alp_load.policy import LoadALP, basis_of, price_of
from hrsp_gym.baselines.alp_load.solvers import solve_rows
from hrsp_gym.baselines.lookahead.planner import CHOSEN
from hrsp_gym.baselines.lookahead.value import INPUTS
from hrsp_gym.evaluation.episodes import start_states


def test_a_hinge_is_the_load_past_a_share_of_the_shift():
    base = load_instance("base")
    inputs = np.zeros((1, len(basis_of(base).parts), INPUTS), np.float32)
    # Tomorrow has 7.5 hours of 8, with a standard deviation of a half. Other days are empty.
    inputs[0, :, :2], inputs[0, 1, :2] = (4, -1), (0.25, 0)
    found = basis(base, inputs).reshape(-1, TERMS)[:, INPUTS:]
    by_hand = [0.99 * max(7.5 + deviations / 2 - 8 * share, 0) for share, deviations in HINGES]
    assert found[0] == pytest.approx(by_hand, abs=1e-5) and not found[1:].any()


def test_the_policy_acts_on_the_value_that_is_fitted():
    instance, rng = load_instance("k2-07"), np.random.default_rng(0)
    weights = rng.random((basis_of(instance).parts.shape[1], TERMS)) / 10
    policy = LoadALP(instance, weights)
    batch = start_states(instance, range(8), make_policy("myopic", instance), 30).observe()
    found = policy.search(batch, np.zeros(8, np.int64))
    values = basis(instance, found.inputs[:, 0]) @ weights.ravel() * price_of(instance)
    assert (
        np.diff(found.scores[:, 0, CHOSEN]) == pytest.approx(np.diff(values), abs=0.05)
        and values.std() > 1
    )
    with pytest.raises(InputError, match="do not fit"):
        make_policy("alp-load", "base", weights=weights)
    with pytest.raises(InputError, match="finite"):
        make_policy("alp-load", instance, weights=weights * np.nan)


def test_the_program_against_scipy():
    from scipy.linalg import sqrtm

    rng = np.random.default_rng(0)
    samples, convex = rng.normal(size=(30, 8)), np.arange(8) >= 3
    gram, moments = samples.T @ samples, rng.normal(size=8)
    rows = sqrtm(gram)
    sides, found = np.linalg.solve(rows, moments), solve_rows(gram, moments, convex)
    best = linprog(
        np.r_[np.zeros(8), np.ones(16)],
        A_eq=np.hstack([rows, np.eye(8), -np.eye(8)]),
        b_eq=sides,
        bounds=[(None, None)] * 3 + [(0, None)] * 21,
    )
    assert np.abs(rows @ found - sides).sum() == pytest.approx(best.fun) and best.fun > 0.01
    assert (found[convex] >= 0).all()


def test_a_fresh_fit_on_tiny_closes_half_of_the_alps_distance_from_the_optimum():
    weights = Fit(load_instance("tiny")).run(15).weights[0]
    assert (weights[:, INPUTS:] >= 0).all()
    policies = {"load": make_policy("alp-load", "tiny", weights=weights), "alp": "alp"}
    scores = evaluate(policies, "tiny", reference="optimal", episodes=40).policies
    assert scores["alp"].saving_percent / 2 < scores["load"].saving_low < 0


@pytest.mark.parametrize("name", ["base", "k2-07"])
def test_the_shipped_weights_beat_the_alp(name):
    assert (
        evaluate("alp-load", name, reference="alp", episodes=10).policies["alp-load"].saving_low > 3
    )
