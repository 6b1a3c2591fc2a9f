"""A day with windows costs what a search over all orders and a MIP say."""

import dataclasses

import numpy as np
import pytest

import oracles
from cases import timed_day, timed_instance
from hrsp_gym import load_instance
from hrsp_gym.planning import apply_decision


def day_of(instance, visits):
    x = np.zeros((len(instance.windows), *instance.state_shape), int)
    for window, kind, region in visits:
        x[window, 0, kind, region, 0] += 1
    state = x, np.zeros(instance.arrival_rate.shape, int)
    return apply_decision(instance, state, [0] * instance.max_referrals)[1]


def check_record(instance, visits, day):
    """The day's own order and start times, replayed, come to its cost."""
    left, order = dict(enumerate(visits)), []
    for visit in day.visits.tolist():
        order.append(next(n for n, own in left.items() if own == list(visit)))
        del left[order[-1]]
    cost, starts = oracles.timed_cost(instance, visits, order)
    assert cost == pytest.approx(day.cost, abs=1e-7)
    assert starts == pytest.approx(day.start_hours.tolist())
    assert oracles.length_of(instance.travel_hours, day.route) == pytest.approx(day.travel_hours)
    assert (day.served.sum(), day.diversions.sum()) == (len(order), len(left))


def test_days_cost_what_the_best_of_all_orders_does():
    diverting = overtime = 0
    for seed in range(400):
        instance, visits = timed_day(seed, 3 + seed % 4, 4.5)
        day = day_of(instance, visits)
        assert day.cost == pytest.approx(oracles.timed_day_cost(instance, visits), abs=1e-6), seed
        check_record(instance, visits, day)
        diverting, overtime = (
            diverting + (day.diversion_hours > 0),
            overtime + (day.overtime_hours > 0),
        )
    assert 100 < diverting < 380
    assert overtime > 20


@pytest.mark.parametrize("seed", range(12))
def test_larger_days_cost_what_a_mip_says(seed):
    instance, visits = timed_day(1000 + seed, 9, 8)
    day = day_of(instance, visits)
    assert day.cost == pytest.approx(oracles.timed_day_mip(instance, visits), abs=2e-3)
    check_record(instance, visits, day)


LINE = np.abs(np.subtract.outer([0, 0.5, 1], [0, 0.5, 1]))


def test_a_visit_may_begin_as_its_window_closes_and_run_past_it():
    instance = timed_instance(LINE, [1], [(0, 1.5), (2.5, 2.5)])
    day = day_of(instance, [[0, 0, 0], [0, 0, 0], [1, 0, 0]])
    assert day.start_hours.tolist() == [0.5, 1.5, 2.5]
    assert day.cost == pytest.approx(0.1)
    late = timed_instance(LINE, [1], [(0, 1.5 - 1e-6), (2.5, 2.5)])
    assert day_of(late, [[0, 0, 0], [0, 0, 0], [1, 0, 0]]).diversion_hours == 1


def test_waiting_is_free_but_a_late_return_is_overtime():
    day = day_of(timed_instance(LINE, [1], [(0, 1), (7, 8)], extra=2), [[1, 0, 1]])
    assert (day.start_hours.tolist(), day.overtime_hours, day.travel_hours) == ([7], 1, 2)
    assert day.cost == pytest.approx(2 * 1 + 0.1 * 2)


def test_the_nurse_comes_back_to_a_region_for_a_later_window():
    day = day_of(
        timed_instance(LINE, [1], [(0, 1), (2, 3), (4, 5)]), [[0, 0, 1], [1, 0, 0], [2, 0, 1]]
    )
    assert (day.route, day.start_hours.tolist()) == ((0, 2, 1, 2, 0), [1, 2.5, 4])


def test_a_window_that_never_binds_gives_the_costs_without_windows():
    """It closes too late to matter, but before the shift ends, so the windows' solver is used."""
    plain = load_instance("k2-07")
    wide = dataclasses.replace(plain, windows=[{"opens_hours": 0, "closes_hours": 9.9}])
    rng = np.random.default_rng(0)
    for count in range(6, 16):
        visits = rng.integers((1, 2, 24), size=(count, 3))
        x = np.zeros(plain.state_shape, int)
        np.add.at(x, (0, visits[:, 1], visits[:, 2], 0), 1)
        expected = apply_decision(plain, (x, np.zeros((2, 24))), [0] * plain.max_referrals)[1]
        assert day_of(wide, visits).cost == pytest.approx(expected.cost)
