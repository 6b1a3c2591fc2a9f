import dataclasses

import numpy as np
import pytest

import oracles
from cases import line, random_instance, random_state, service
from hrsp_gym import Area, RoutingLimitError, load_instance
from hrsp_gym.baselines.alp.mip import decision_mip
from hrsp_gym.planning import apply_decision
from hrsp_gym.routing import shortest_route
from hrsp_gym.routing.compiled import model_of


def nothing(instance):
    return np.zeros(instance.max_referrals, int)


def check_record(instance, day, visits):
    """The record is a real solution, and costs what it says."""
    assert (day.served + day.diversions == visits).all()
    assert (day.served >= 0).all() and (day.diversions >= 0).all()
    assert day.route[0] == day.route[-1] == 0
    assert sorted(day.route[1:-1]) == list(np.flatnonzero(day.served.sum(axis=0)) + 1)
    travel = oracles.length_of(instance.travel_hours, day.route)
    assert day.travel_hours == pytest.approx(travel, abs=1e-7)
    assert day.tour_hours == pytest.approx(travel + instance.visit_hours @ day.served.sum(axis=1))
    assert day.tour_hours <= instance.shift.longest_hours + 1e-8
    assert day.overtime_hours == pytest.approx(
        max(day.tour_hours - instance.shift.regular_hours, 0), abs=1e-8
    )
    assert day.diversion_hours == pytest.approx(instance.visit_hours @ day.diversions.sum(axis=1))


@pytest.mark.parametrize("seed", range(10))
def test_cost_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        instance = random_instance(rng, regions=6)
        state = random_state(rng, instance, rng.integers(10), rng.integers(4), today=True)
        action = rng.integers(instance.wait_target_days.max() + 1, size=instance.max_referrals)
        visits, rejections = oracles.split_action(instance, state, action)
        _, day = apply_decision(instance, state, action)
        assert day.cost == pytest.approx(rejections + oracles.day_cost(instance, visits), abs=1e-7)
        check_record(instance, day, visits)


# Seeds on which HiGHS takes seconds, not minutes.
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 7, 8, 10, 12, 13])
def test_large_days_equal_the_mip(seed):
    """With short visits and many stops, most of these days go to the branch and cut."""
    rng = np.random.default_rng(seed)
    services = [service(0.25), service(0.5)][: 1 + seed % 2]
    instance = random_instance(rng, 28, shift=8, services=services, costs={})
    state = random_state(rng, instance, 34 - 8 * (seed % 2), today=True)
    _, day = apply_decision(instance, state, nothing(instance))
    _, optimum, _ = decision_mip(instance, state["x"], state["y"], np.zeros((2, *state["y"].shape)))
    assert day.cost == pytest.approx(optimum, abs=1e-6)
    check_record(instance, day, state["x"][0].sum(axis=-1))


@pytest.mark.parametrize("name", ["base", "visit-hours-0.25", "diameter-2", "k2-17", "k10"])
def test_table_and_search_agree(name):
    """One more region, never visited, takes the same map off the tour table."""
    instance, rng = load_instance(name), np.random.default_rng(0)
    hours = np.pad(instance.travel_hours, (0, 1), constant_values=2.123)
    hours[-1, -1] = 0
    other = dataclasses.replace(instance, area=Area(shape="matrix", travel_hours=hours))
    assert len(model_of(instance).table) and not len(model_of(other).table)
    for _ in range(60):
        state = random_state(rng, instance, rng.integers(45), today=True)
        wider = (
            np.pad(state["x"], [(0, 0), (0, 0), (0, 1), (0, 0)]),
            np.pad(state["y"], [(0, 0), (0, 1)]),
        )
        _, day = apply_decision(instance, state, nothing(instance))
        assert day.cost == pytest.approx(
            apply_decision(other, wider, nothing(other))[1].cost, abs=1e-7
        )
        check_record(instance, day, state["x"][0].sum(axis=-1))


def test_the_one_type_solver_agrees_with_the_general_one():
    """A second service type, never used, takes the same day to the general solver."""
    rng, area = np.random.default_rng(0), load_instance("base").area
    for _ in range(40):
        services = [service(rng.choice([0.25, 0.37, 1]))]
        one = random_instance(rng, shift=6, area=area, services=services)
        two = dataclasses.replace(one, services=services * 2)
        for patients in rng.integers(50, size=10):
            state = random_state(rng, one, patients, today=True)
            wider = np.pad(state["x"], [(0, 0), (0, 1), (0, 0), (0, 0)]), np.zeros((2, 24))
            _, day = apply_decision(one, state, nothing(one))
            assert day.cost == pytest.approx(apply_decision(two, wider, nothing(two))[1].cost)
            check_record(one, day, state["x"][0].sum(axis=-1))


def test_table_equals_brute_force():
    instance, rng = load_instance("base"), np.random.default_rng(0)
    table = model_of(instance).table
    for size in [0, 1, 2, 3, 4, 5, 6, 7] * 5:
        regions = rng.choice(24, size, replace=False)
        expected = oracles.shortest_tour(instance.travel_hours, regions + 1)
        assert table[sum(1 << int(l) for l in regions)] / 12 == pytest.approx(expected)


def test_a_tour_that_fills_the_shift_exactly_is_served():
    area = {"shape": "matrix", "travel_hours": [[0, 0.1], [0.2, 0]]}
    instance = line(
        area=area, shift={"regular_hours": 0.6}, demand={"rates": [1]}, services=[service(0.1)]
    )
    x = np.zeros(instance.state_shape)
    x[0, 0, 0, 1] = 3
    _, day = apply_decision(instance, (x, [[0]]), nothing(instance))
    assert (day.diversion_hours, day.overtime_hours, day.tour_hours) == (0, 0, pytest.approx(0.6))


def test_62_stops_are_the_most_for_an_exact_route():
    instance = dataclasses.replace(
        load_instance("base"), area=Area(shape="circular", rings=6, diameter_hours=1)
    )
    x = np.zeros(instance.state_shape)
    x[0, 0, :63, 1] = 1
    with pytest.raises(RoutingLimitError, match="more than 62 distinct regions"):
        apply_decision(instance, (x, np.zeros((1, 84))), nothing(instance), strict_routing=True)
    x[0, 0, 62, 1] = 0
    assert apply_decision(instance, (x, np.zeros((1, 84))), nothing(instance))[1].served.sum() == 13


def test_cached_routes_do_not_leak_between_maps():
    rng = np.random.default_rng(1)
    for _ in range(20):
        instance = random_instance(rng, regions=6)
        best = oracles.shortest_tour(instance.travel_hours, range(1, 7))
        for _ in range(2):
            route = shortest_route(instance, np.ones(6, bool))
            assert oracles.length_of(instance.travel_hours, route) == pytest.approx(best)
