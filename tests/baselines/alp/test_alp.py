import dataclasses
import importlib.util
import itertools
import json
import math
import sys

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

import oracles
from cases import line, random_instance, random_state, service
from hrsp_gym import Demand, InputError, MissingExtraError, instance_names, load_instance
from hrsp_gym.agents.suite.retuning import TUNERS
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.alp import (
    VARIANTS,
    ALPParameters,
    acceptance_regions,
    closed_form,
    closed_form_load,
    epsilon_pieces,
    solve_alp,
)
from hrsp_gym.baselines.alp import tuning as alp_tuning
from hrsp_gym.baselines.alp.mip import decision_mip, pricing_mip
from hrsp_gym.baselines.alp.parameters import reachable_cells
from hrsp_gym.baselines.alp.policy import choice_costs
from hrsp_gym.baselines.alp.reduction import line_proxy
from hrsp_gym.baselines.alp.solvers import solve_cvxpy
from hrsp_gym.baselines.alp.tuning import paper_search, same_prices
from hrsp_gym.baselines.paper.experiments import variant_instance
from hrsp_gym.baselines.tuning import store as tuned_store
from hrsp_gym.planning import apply_decision, observe

# It has no wheel for some Pythons and machines.
ECOS = [{"solver": "ecos"}] if importlib.util.find_spec("ecos") else []
FAST = {"solver": "highspy", "pricing": "compiled"}


def objective(instance, parameters, epsilon):
    return (
        parameters.eta
        + epsilon * parameters.tau.sum()
        + (parameters.rho * instance.arrival_rate).sum()
    )


def expected_next(instance, schedule):
    """The paper's E[X'], written out."""
    following = np.zeros(instance.state_shape)
    following[:-1] = schedule[1:]
    for (k, l, j), count in np.ndenumerate(schedule[0]):
        pmf = instance.services[k].visits.pmf
        if count and j + 1 < len(pmf):
            following[instance.services[k].care_pattern_days - 1, k, l, j + 1] += (
                count * pmf[j + 1 :].sum() / pmf[j:].sum()
            )
    return following


@pytest.mark.parametrize("options", [{}, *ECOS, FAST])
def test_base_has_the_designs_prices(options):
    parameters = solve_alp("base", 0.5, **options)
    assert parameters.visit_price[0, [0, 4, 12]] == pytest.approx(
        [2.70689, 2.70800, 2.70912], abs=6e-6
    )
    assert parameters.tau[0, 0, :, -1] == pytest.approx(parameters.visit_price[0])


def test_base_has_the_papers_daily_hours():
    score = evaluate(
        {"alp": make_policy("alp", "base", epsilon=0.5, ties="accept")},
        reference="alp",
        episodes=50,
    ).policies["alp"]
    assert score.rejection_hours == pytest.approx(2.40, abs=0.1)
    assert (score.diversion_hours, score.travel_hours, score.tour_hours) == pytest.approx(
        (0.08, 1.31, 7.39), abs=0.05
    )


def test_solvers_and_pricing_agree():
    rng = np.random.default_rng(0)
    for _ in range(8):
        instance, epsilon = random_instance(rng, 4, costs={}), rng.uniform(0.01, 3)
        values = [
            objective(instance, solve_alp(instance, epsilon, **o), epsilon)
            for o in ({}, *ECOS, FAST)
        ]
        assert values == pytest.approx([values[0]] * (2 + len(ECOS)), rel=1e-6)


def test_the_pricing_mip_worked_by_hand():
    served, cost = pricing_mip(line(), np.array([[1.0, 1.02]]))
    assert served.tolist() == [[2, 0]] and cost == pytest.approx(0.05)


def test_a_solver_that_fails_is_not_believed():
    import cvxpy as cp

    x = cp.Variable(integer=True)
    with pytest.raises(RuntimeError, match="no valid solution"):
        solve_cvxpy(cp.Problem(cp.Minimize(x), [x >= 0.2, x <= 0.8]))


@pytest.mark.parametrize("number", range(1, 9))
def test_the_variants_agree_on_the_small_rectangle(number):
    instance, epsilon = variant_instance(number)
    values = [
        objective(instance, solve_alp(instance, epsilon, variant=v, **FAST), epsilon)
        for v in VARIANTS
    ]
    assert values == pytest.approx([values[0]] * 4, rel=1e-7)


@pytest.mark.parametrize("epsilon", [0.05, 4, 30])
def test_column_generation_reaches_the_enumerated_lp(epsilon):
    """Each entry of the state is 0, 1, 2 or huge, and each state has all its actions."""
    instance = line(demand={"rates": [0.5, 0.4]})
    rates, huge, rows, costs = instance.arrival_rate[0], 1e7, [], []
    by_region = []
    for first, second, *split in itertools.product((0, 1, 2, huge), repeat=5):
        if sum(value > 0 for value in (first, second, *split)) <= 2:
            by_region += [
                (first, second, *split, served)
                for served in range(int(min(first + second + split[1], 2)) + 1)
            ]
    tours = {}
    for pair in itertools.product(by_region, repeat=2):
        first, second, rejected, today, tomorrow, served = np.array(pair).T
        if (routing := oracles.serving_cost(instance, served[None], tours)) < math.inf:
            y = rejected + today + tomorrow
            rows.append(
                [
                    0.01,
                    *(first - 0.99 * tomorrow),
                    *(second - 0.99 * 0.5 * (first + today)),
                    *(y - 0.99 * rates),
                ]
            )
            costs.append(
                7.5 * rejected.sum() + 10 * (first + second + today - served).sum() + routing
            )
    scale = np.abs(rows).max(axis=1)
    bounds = [(None, None)] + [(0, None)] * 6
    weights = np.array([1, *[epsilon] * 4, *rates])
    result = linprog(-weights, rows / scale[:, None], costs / scale, bounds=bounds)
    assert objective(
        instance, solve_alp(instance, epsilon, variant="ALP"), epsilon
    ) == pytest.approx(-result.fun, rel=1e-4)


@pytest.mark.parametrize("variant", VARIANTS)
def test_parameters_are_feasible_on_any_map(variant):
    """Proposition 3, also with asymmetric travel and with more distances than rings."""
    rng = np.random.default_rng(2)
    for regions in (3, 5, 5, 16):
        instance = random_instance(rng, regions)
        parameters = solve_alp(instance, rng.uniform(0, 1), variant=variant, **FAST)
        policy = make_policy("alp", instance, parameters=parameters)
        assert line_proxy(instance)[0].area.regions <= 12
        for _ in range(100):
            state = random_state(
                rng, instance, rng.integers(12), rng.integers(4), today=rng.random() < 0.7
            )
            schedule, day = apply_decision(
                instance, state, policy.predict(observe(instance, state))[0]
            )
            following = parameters.value(
                {"x": expected_next(instance, schedule), "y": instance.arrival_rate}
            )
            assert parameters.value(state) <= day.cost + 0.99 * following + 1e-6


@pytest.mark.parametrize("seed", range(4))
def test_the_compiled_decision_reaches_the_mips_objective(seed):
    rng = np.random.default_rng(seed)
    for trial in range(15):
        instance = random_instance(rng, 6)
        parameters = solve_alp(instance, rng.uniform(0, 2), **FAST)
        if trial % 2:
            noisy = rng.uniform(0, 6, instance.state_shape) * reachable_cells(instance)[:, :, None]
            parameters = dataclasses.replace(parameters, tau=noisy, visit_price=None)
        ties = rng.choice(["accept", "reject"])
        costs = choice_costs(instance, parameters, ties)
        for n in range(5):
            observation = observe(
                instance,
                random_state(rng, instance, rng.integers(8), rng.integers(1, 6), today=True),
            )
            optimum = decision_mip(instance, observation["x"], observation["y"], costs)[1]
            for solver in ["compiled", "mip"][: 1 + (n == 0)]:
                action = make_policy(
                    "alp", instance, parameters=parameters, ties=ties, decision_solver=solver
                ).predict(observation)[0]
                chosen = sum(
                    costs[a, k, l]
                    for a, (k, l) in zip(
                        action, oracles.referrals_of(observation["y"]), strict=False
                    )
                )
                routing = (
                    apply_decision(instance, observation, action)[1].cost
                    - oracles.split_action(instance, observation, action)[1]
                )
                assert chosen + routing == pytest.approx(optimum, abs=2e-6)


@pytest.mark.parametrize("variant", ["ALP", "ALP-1D-2I"])
def test_the_closed_form(variant):
    area = {"shape": "rectangular", "rows": 2, "columns": 3, "diameter_hours": 1}
    services = [service(0.5, 2, 3, (0.2, 0.3, 0.5)), service(0.5, 1, 1)]
    instance = line(
        area=area,
        services=services,
        shift={},
        demand={"daily_hours": 3, "rates": "random", "seed": 1},
    )
    expected, found = closed_form(instance, 0.3), solve_alp(instance, 0.3, variant=variant, **FAST)
    assert found.tau == pytest.approx(expected.tau, abs=1e-8) and found.rho == pytest.approx(
        expected.rho
    )
    assert found.eta == pytest.approx(expected.eta)
    # The condition is sharp: the first piece ends where the load reaches 1.
    assert closed_form_load(instance, epsilon_pieces(instance)[1][0]) == pytest.approx(1)
    for other, reason in (("base", "load below 1"), ("overtime-2", "no overtime")):
        with pytest.raises(InputError, match=reason):
            closed_form(other, 0.3)


def test_propositions_1_and_2():
    env = gym.make_vec("HRSP-v0", 16, instance="illustration")
    policy, (observations, _) = make_policy("alp-paper", env), env.reset(seed=0)
    regions, seen = acceptance_regions("illustration", policy.parameters, policy.ties), set()
    for _ in range(100):
        actions = policy.predict(observations)[0]
        for y, action in zip(observations["y"], actions, strict=True):
            for (k, l), day in zip(oracles.referrals_of(y), action, strict=False):
                assert day in (0, 1, (3, 5)[k])
                seen.add((regions[k, l], day > 0))
        observations = env.step(actions)[0]
    assert seen == {("accept", True), ("maybe", True), ("maybe", False), ("reject", False)}


def test_the_tie_rule_decides_the_marginal_ring():
    parameters = solve_alp("base", 0.5, **(ECOS or [{}])[0])
    rings = {
        ties: list(acceptance_regions("base", parameters, ties)[0, [0, 4, 12]])
        for ties in ("accept", "reject")
    }
    assert rings == {
        "accept": ["accept", "accept", "maybe"],
        "reject": ["accept", "maybe", "maybe"],
    }


@pytest.mark.parametrize(
    "name", ["base", "overtime-2", "diameter-2", "care-pattern-7", "k2-03", "k2-12", "k4"]
)
def test_the_pieces_hold_all_that_the_papers_search_visits(name):
    pieces, visited = epsilon_pieces(name), paper_search(load_instance(name))
    assert len(visited) > 1
    assert all(any(same_prices(found, piece) for _, piece in pieces) for found in visited)
    assert all(same_prices(solve_alp(name, piece.epsilon, **FAST), piece) for _, piece in pieces)
    if name == "base":
        assert [start for start, _ in pieces[1:4]] == pytest.approx([0.33, 0.57, 0.69], abs=0.01)


def test_the_pieces_are_found_at_the_largest_cost_weights():
    instance = line(
        costs={"rejection": 1e6, "diversion": 1e6, "overtime": 0, "discount": 0.9999},
        shift={"overtime_hours": 2},
        demand={"daily_hours": 8},
        services=[
            service(0.25, 7, 1, (0, 0, 0, 0, 1)),
            service(0.5, 1, 5),
            service(0.5, 7, 5, (0, 0, 1)),
        ],
    )
    pieces = [piece for _, piece in epsilon_pieces(instance)]
    for epsilon in np.geomspace(1, 1e6, 13):
        best = objective(instance, solve_alp(instance, epsilon, **FAST), epsilon)
        assert max(objective(instance, p, epsilon) for p in pieces) == pytest.approx(best)


def test_tuning_happens_once_for_each_content(tmp_path, monkeypatch):
    monkeypatch.setenv("HRSP_CACHE_DIR", str(tmp_path))
    calls, tuner = [], alp_tuning.alp_entry
    monkeypatch.setattr(alp_tuning, "alp_entry", lambda i, name: calls.append(i) or tuner(i))
    first = make_policy("alp", line())
    assert (
        np.array_equal(make_policy("alp", line()).parameters.tau, first.parameters.tau)
        and len(calls) == 1
    )
    next(tmp_path.glob("tuned/*")).write_text("{")
    assert make_policy("alp", line()).ties == first.ties and len(calls) == 2
    (
        make_policy("alp", dataclasses.replace(line(), demand=Demand(daily_hours=4))),
        make_policy("alp", "base"),
    )
    assert len(calls) == 3


def test_shipped_settings_are_complete_and_regenerate():
    digests = {
        i.digest for i in map(load_instance, instance_names()) if not i.nurses and not i.windows
    }
    for policy in ("alp", "alp-paper", "sb"):
        assert set(tuned_store._shipped(policy)) >= digests
    for policy, name in (("alp", "base"), ("alp-paper", "base"), ("alp", "tiny"), ("sb", "tiny")):
        shipped, fresh = (
            tuned_store._shipped(policy)[load_instance(name).digest],
            TUNERS[policy](load_instance(name), False),
        )
        for field in shipped.keys() - {"prizes"}:
            value = shipped[field]
            assert fresh[field] == value if field == "ties" else np.allclose(fresh[field], value)


def test_parameter_files(tmp_path):
    path, parameters = tmp_path / "p.json", solve_alp("small", 0.3, **FAST)
    parameters.save(path)
    assert np.array_equal(
        make_policy("alp", "small", parameters=path).parameters.tau, parameters.tau
    )
    with pytest.raises(InputError, match="another instance"):
        make_policy("alp", "base", parameters=path)
    good = json.loads(path.read_text())
    for damage in (
        {"tau": [[1], [1, 2]]},
        {"rho": [[1]]},
        {"eta": math.nan},
        {"eta": None},
        {"format_version": 2},
        {"format": "x"},
    ):
        path.write_text(json.dumps(good | damage))
        with pytest.raises(InputError, match=r"p\.json"):
            ALPParameters.load(path)


def test_without_ecos_the_error_says_what_to_do(monkeypatch):
    monkeypatch.setitem(sys.modules, "ecos", None)
    with pytest.raises(MissingExtraError, match='solver="highs"'):
        solve_alp("tiny", 0.1, solver="ecos")
