"""Days that strain the route search: on the shift's boundary, in clusters, on any kind of map."""

import dataclasses
import warnings

import gymnasium as gym
import numpy as np
import pytest

import oracles
from cases import FIXTURES, MAP_KINDS, random_instance, random_map, random_state, service
from hrsp_gym import Area, Demand, Instance, RoutingLimitError, load_instance
from hrsp_gym.agents import AGENT_NAMES, load_agent
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.alp import epsilon_pieces
from hrsp_gym.baselines.alp.kernel import best_day
from hrsp_gym.envs.crowding import crowded_day_chance
from hrsp_gym.planning import apply_decision, observe
from hrsp_gym.routing.compiled import model_of
from hrsp_gym.routing.diversions import least_cost_diversions
from hrsp_gym.routing.scratch import workspace
from hrsp_gym.routing.search import mip

VISIT_SECONDS = 180


def road_seconds(seed, stops):
    rng = np.random.default_rng(seed)
    points = rng.random((stops + 1, 2)) * [1, 0.6]
    seconds = np.linalg.norm(points[:, None] - points, axis=2) * 3600 * 0.8
    seconds = np.ceil(seconds + (0.4 + 0.6 * rng.random(seconds.shape)) * 3600 * 0.12)
    np.fill_diagonal(seconds, 0)
    return seconds


def one_visit_each(seconds, shift_hours, strict=True):
    """The instance, and its day with one short visit at every place."""
    instance = Instance(
        area={"shape": "matrix", "travel_hours": seconds / 3600},
        shift={"regular_hours": shift_hours},
        demand={"daily_hours": 0.5},
        services=[service(VISIT_SECONDS / 3600)],
    )
    x = np.zeros(instance.state_shape, int)
    x[0, 0, :, 1] = 1
    state = x, np.zeros((1, len(seconds) - 1))
    nothing = np.zeros(instance.max_referrals, int)
    return instance, apply_decision(instance, state, nothing, strict_routing=strict)[1]


def quickest(seconds):
    return (one_visit_each(seconds, 24)[0].travel_hours * 3600).round()


@pytest.fixture
def handed_over(monkeypatch):
    """Grows by one for each day that goes to HiGHS."""
    days, proposals = [], mip.proposals
    monkeypatch.setattr(mip, "proposals", lambda w: days.append(1) or proposals(w))
    return days


@pytest.mark.parametrize(("seed", "stops"), [(38, 30), *((seed, 22) for seed in range(6))])
def test_a_tour_that_just_fits_is_found(seed, stops):
    seconds = road_seconds(seed, stops)
    tour = oracles.least_travel(quickest(seconds), stops)
    for spare in (0, 1e-12, 1e-9, 1e-8, 1e-6, -1e-10):
        _, day = one_visit_each(seconds, (tour + stops * VISIT_SECONDS) / 3600 + spare)
        assert (day.diversions.sum(), day.cost) == (0, pytest.approx(0.1 * tour / 3600, abs=1e-9))


def test_a_tour_that_just_fails_costs_one_visit(handed_over):
    for seed in range(3):
        seconds = road_seconds(seed, 20)
        tour, shorter = (oracles.least_travel(quickest(seconds), stops) for stops in (20, 19))
        for excess in (3e-9, 1e-8, 1e-7, 1e-5):
            _, day = one_visit_each(seconds, (tour + 20 * VISIT_SECONDS) / 3600 - excess)
            assert day.cost == pytest.approx(0.5 + 0.1 * shorter / 3600, abs=1e-9)
    assert handed_over


def test_places_in_a_few_buildings():
    rng = np.random.default_rng(0)
    site, town = np.repeat(np.arange(16), rng.integers(2, 5, 16))[:45], rng.integers(0, 3, 16)
    far = (town[:, None] != town) * np.where(town[:, None] < town, 2500, 300)
    between = (rng.integers(2, 30, (16, 16)) + far)[: site[-1] + 1, : site[-1] + 1]
    np.fill_diagonal(between, 0)
    instance, day = one_visit_each(between[np.ix_(site, site)], 8)
    assert sorted(day.route) == [0, *range(45)]
    assert day.travel_hours == pytest.approx(oracles.length_of(instance.travel_hours, day.route))
    assert round(day.travel_hours * 3600) == oracles.least_travel(quickest(between), site[-1])


def test_twins_equal_brute_force():
    rng = np.random.default_rng(0)
    for _ in range(60):
        points = rng.random((4, 2))[rng.integers(4, size=7)]
        area = {"shape": "coordinates", "coordinates": points, "speed": 2.5}
        instance = random_instance(rng, area=area)
        state = random_state(rng, instance, 9, today=True)
        _, day = apply_decision(instance, state, np.zeros(instance.max_referrals, int))
        expected = oracles.day_cost(instance, state["x"][0].sum(axis=-1))
        assert day.cost == pytest.approx(expected, abs=1e-7)
        assert sorted(day.route[1:-1]) == list(np.flatnonzero(day.served.sum(axis=0)) + 1)


def test_the_mip_equals_brute_force():
    rng, checked = np.random.default_rng(1), 0
    while checked < 25:
        instance = random_instance(rng, regions=6)
        visits = random_state(rng, instance, 9, today=True)["x"][0].sum(axis=-1)
        if len(model_of(instance).table) or not visits.any():
            continue
        # This poses the day in the workspace.
        least_cost_diversions(workspace(), model_of(instance), visits[None], 0 * visits[None])
        w, checked = workspace()[0], checked + 1
        w["distance"][: w["stops"] + 1, : w["stops"] + 1] = instance.travel_hours[
            np.ix_(*[w["region"][: w["stops"] + 1]] * 2)
        ]
        cost, _ = mip._DayProgram(w, list(range(1, w["stops"] + 1)), False).best()
        best = min(cost, w["total_prize"])
        assert best == pytest.approx(oracles.day_cost(instance, visits), abs=1e-6)


def test_errors_name_the_limit_that_was_met(monkeypatch):
    seconds = road_seconds(0, 20)
    hours = (oracles.least_travel(quickest(seconds), 20) + 20 * VISIT_SECONDS) / 3600 - 1e-8
    exact = one_visit_each(seconds, hours)[1].cost
    for work in (0, 1500):
        monkeypatch.setattr(mip, "MIP_LIMIT", work)
        with pytest.raises(RoutingLimitError, match=r"HiGHS .* iterations\. Merge regions[^.]*\.$"):
            one_visit_each(seconds, hours)
        with warnings.catch_warnings(action="ignore"):
            day, again = (one_visit_each(seconds, hours, strict=False)[1] for _ in range(2))
        assert day.cost - day.routing_gap <= exact + 1e-9 and exact <= day.cost + 1e-9
        assert 0 < day.routing_gap == again.routing_gap < 1

    def interrupted():
        raise KeyboardInterrupt

    monkeypatch.setattr(mip, "new_highs", interrupted)
    with pytest.raises(KeyboardInterrupt):
        one_visit_each(seconds, hours)


def test_a_decision_with_a_tiny_pivot(handed_over):
    """Rounding errors once made one cut look violated however often it was added."""
    folder = FIXTURES / "routing"
    instance = load_instance(folder / "tuning-crash.toml")
    observation = observe(instance, dict(np.load(folder / "tuning-crash-state.npz")))
    ours, theirs = (
        make_policy("alp", instance, parameters=folder / "tuning-crash-alp.json", **options)
        for options in ({}, {"decision_solver": "mip"})
    )
    assert list(ours.predict(observation)[0]) == list(theirs.predict(observation)[0])
    assert not handed_over


@pytest.mark.parametrize("kind", MAP_KINDS)
def test_every_policy_runs_on_a_random_map(kind):
    rng = np.random.default_rng(MAP_KINDS.index(kind))
    instance = dataclasses.replace(
        load_instance(FIXTURES / "routing" / "tuning-crash.toml"), area=random_map(rng, kind, 45)
    )
    pieces = epsilon_pieces(instance)
    policies = {
        "alp": make_policy("alp", instance, parameters=pieces[len(pieces) // 2][1]),
        "sb": make_policy("sb", instance, threshold=5, scenarios=10),
        **{name: name for name in ("myopic", "myopic-paper", "accept-all", "random")},
        **{name: load_agent(name, instance) for name in AGENT_NAMES},
    }
    for score in evaluate(
        policies, instance, reference="alp", episodes=2, days=15
    ).policies.values():
        assert 0 < score.travel_hours < score.tour_hours <= 8 + 1e-9


def test_a_crowded_instance_warns_when_it_is_made():
    calm = dataclasses.replace(
        load_instance("base"), area=Area(shape="circular", rings=7, diameter_hours=1)
    )
    crowded = dataclasses.replace(calm, demand=Demand(daily_hours=45))
    # 112 regions, each visited unless its Poisson count of 90 / 112 visits is 0.
    days = np.random.default_rng(0).poisson(90 / 112, (4000, 112))
    assert crowded_day_chance(crowded) == pytest.approx(((days > 0).sum(1) > 62).mean(), abs=0.03)
    for make in (gym.make, gym.make_vec):
        with pytest.warns(RuntimeWarning, match="more than 62 distinct regions"):
            make("HRSP-v0", instance=crowded)
    with warnings.catch_warnings(action="error"):
        gym.make("HRSP-v0", instance=calm)


@pytest.mark.parametrize("kind", ["town", "haversine", "manhattan"])
def test_irregular_maps_equal_the_search_for_grids(kind):
    """That has none of the shortcuts: no polishing, no weighing, no sharper bounds."""
    rng = np.random.default_rng(0)
    for _ in range(12):
        instance = random_instance(rng, shift=7, area=random_map(rng, kind, 30))
        quick = model_of(instance)
        slow = quick._replace(rules=quick.rules.copy())
        slow.rules["irregular"] = 0
        for _ in range(6):
            prizes = rng.uniform(0, 8, instance.arrival_rate.shape) * (
                rng.random(instance.arrival_rate.shape) < 0.15
            )
            visits = random_state(rng, instance, 20, today=True)["x"][0].sum(axis=-1)[None]
            costs = []
            for model in (quick, slow):
                least_cost_diversions(workspace(), model, visits, 0 * visits)
                costs.append([workspace()[0]["best"]])
                best_day(workspace(), model, prizes, 0 * prizes)
                costs[-1].append(workspace()[0]["best"])
            assert quick.rules["irregular"] and costs[0] == pytest.approx(costs[1], abs=1e-6)
