"""The branch and cut for wide windows, against enumeration and against label setting."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import oracles
from cases import FIXTURES, timed_day
from hrsp_gym import Area, load_instance
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.alp_load.fit import Fit
from hrsp_gym.planning import apply_decision
from hrsp_gym.process.territories import territories
from hrsp_gym.routing import model_of, rough_routes, workspace
from hrsp_gym.routing.windows.day import schedule_visits

QUARTERS = load_instance(FIXTURES / "cases" / "quarter-hours.toml")
GRID = Area(shape="rectangular", rows=6, columns=6, diameter_hours=0.5)
pytestmark = pytest.mark.filterwarnings("ignore:the windows run from")


def cost_of(instance, visits, labelled):
    """By label setting up to so many stops in a window. The route found must have that cost."""
    model, starts = model_of(instance), np.empty(len(visits))
    model = model._replace(rules=model.rules.copy())
    model.rules["most_labelled"] = labelled
    assert schedule_visits(workspace(), model, np.array(visits), starts) == 0
    w, order = workspace()[0], np.argsort(starts)[(starts < 0).sum() :].tolist()
    cost, true_starts = oracles.timed_cost(instance, visits, order)
    assert cost == pytest.approx(w["best"], abs=1e-7) and not w["limit"]
    assert true_starts == pytest.approx(starts[order].tolist())
    return cost


def drawn_days(seeds, count, longest):
    for seed in seeds:
        instance, visits = timed_day(seed, count(seed), longest)
        if seed % 3 == 0:
            symmetric = np.minimum(instance.travel_hours, instance.travel_hours.T)
            area = Area(shape="matrix", travel_hours=symmetric.tolist())
            instance = dataclasses.replace(instance, area=area)
        if model_of(instance).rules["timed"]:
            yield instance, visits


def test_small_days_cost_what_the_best_of_all_orders_does():
    days = list(drawn_days(range(300), lambda seed: 3 + seed % 4, 4.5))
    for instance, visits in days:
        best = oracles.timed_day_cost(instance, visits)
        assert cost_of(instance, visits, 0) == pytest.approx(best, abs=1e-6)
    assert len(days) > 250


def test_larger_days_cost_what_label_setting_finds():
    beaten = 0
    for instance, visits in drawn_days(range(1000, 1200), lambda seed: 12 + seed % 9, 8):
        exact = cost_of(instance, visits, 62)
        assert cost_of(instance, visits, 0) == pytest.approx(exact, abs=1e-6)
        with rough_routes():
            rough = cost_of(instance, visits, 0)
        assert rough >= exact - 1e-6
        beaten += rough > exact + 1e-6
    assert 5 < beaten < 100


@pytest.mark.parametrize("area", [QUARTERS.area, GRID], ids=["rings", "6 by 6"])
def test_full_days_of_short_visits_cost_what_label_setting_finds(area):
    instance, rng, diverting = dataclasses.replace(QUARTERS, area=area), np.random.default_rng(0), 0
    for _ in range(25):
        regions = [rng.choice(rng.permutation(area.regions)[:12], 14) for _ in range(2)]
        visits = [(s, 0, region) for s in range(2) for region in regions[s].tolist()]
        exact = cost_of(instance, visits, 62)
        assert cost_of(instance, visits, 0) == pytest.approx(exact, abs=1e-6)
        diverting += exact > 2.5
    assert diverting > 15


@pytest.mark.parametrize("area", [QUARTERS.area, GRID], ids=["rings", "6 by 6"])
def test_every_day_of_a_year_of_random_actions_is_exact(area):
    env = gym.make(
        "HRSP-v0", instance=dataclasses.replace(QUARTERS, area=area), strict_routing=True
    )
    env.reset(seed=0), env.action_space.seed(0)
    days = [env.step(env.action_space.sample())[4] for _ in range(365)]
    assert not any(info["routing_gap"] for info in days)
    assert 7.5 < np.median([info["tour_hours"] for info in days]) <= 8 + 1e-9
    day = env.unwrapped.last_day
    assert oracles.length_of(env.unwrapped.instance.travel_hours, day.route) == pytest.approx(
        day.travel_hours
    )


def test_alp_load_is_fitted_on_rough_routes_and_beats_myopic_on_exact_ones():
    with rough_routes():
        weights = Fit(QUARTERS).run(4).weights[0]
    assert not workspace()[0]["rough"]
    policy = make_policy("alp-load", QUARTERS, weights=weights, beam_width=3)
    found = evaluate({"it": policy}, reference="myopic", episodes=3, days=50).policies["it"]
    assert found.saving_percent > 5 and found.inexact_days == 0


def test_a_part_timers_day_costs_what_it_does_when_she_works_alone():
    """The agency's last window is none of hers."""
    thirds = [{"opens_hours": a, "closes_hours": b} for a, b in ((0, 3), (3, 6), (6, 8))]
    team = dataclasses.replace(
        QUARTERS, windows=thirds, nurses=[{"shift": {"regular_hours": 5}}, {}]
    )
    alone, rng = territories(team)[0].instance, np.random.default_rng(0)
    y, nothing = np.zeros((1, 24), int), np.zeros(team.max_referrals, int)
    for _ in range(20):
        x = np.zeros((2, 3, *team.state_shape), int)
        x[0, :2, 0, 0, :, 1] = rng.poisson(0.5, (2, 24))
        day = apply_decision(team, (x, y), nothing, strict_routing=True)[1]
        assert day.cost == pytest.approx(apply_decision(alone, (x[0, :2], y), nothing)[1].cost)
