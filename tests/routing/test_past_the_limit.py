"""A day that cannot be routed exactly gets the best route found, and a gap that holds."""

import dataclasses
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

import oracles
from cases import assert_same, service
from hrsp_gym import Area, Instance, RoutingLimitError, load_instance
from hrsp_gym.agents import HRSPVecEnv
from hrsp_gym.baselines import Scorer, evaluate, make_policy
from hrsp_gym.baselines.bounds import lower_bound
from hrsp_gym.evaluation import Protocol, Report
from hrsp_gym.planning import apply_decision

pytestmark = pytest.mark.filterwarnings("ignore:if one nurse accepts", "ignore:a day passed")
HALVES = [{"opens_hours": 0, "closes_hours": 2}, {"opens_hours": 2, "closes_hours": 4}]
OPTIONS = {
    "single": {},
    "team": {"nurses": [{}, {"depot": 5}]},
    "windows": {"windows": HALVES},
    "team-windows": {"nurses": [{}, {"depot": 5}], "windows": HALVES},
}


def crowded(kind):
    """An agency with 84 regions, in which a nurse who accepts everyone soon visits most of them."""
    return dataclasses.replace(
        load_instance("base"),
        area=Area(shape="circular", rings=6, diameter_hours=1),
        shift={"regular_hours": 4},
        demand={"daily_hours": 300 if "team" in kind else 150},
        services=[service(0.75, 1, 1, [0, 0, 0, 0, 0, 1])],
        **OPTIONS[kind],
    )


def state_with(env, regions):
    """The last nurse has a visit today in each of her regions with these numbers."""
    x = np.zeros(env.observation_space["x"].shape, int)
    hers = x.reshape(-1, *x.shape[-4:])[-(len(env.unwrapped.instance.windows) or 1) :]
    hers[regions % len(hers), 0, 0, regions, 1] = 1
    return x, np.zeros((1, 84), int)


@pytest.mark.parametrize("kind", OPTIONS)
def test_the_route_is_real_and_no_exact_route_beats_its_gap(kind):
    agency, rng = crowded(kind), np.random.default_rng(0)
    env, nothing = gym.make("HRSP-v0", instance=agency), np.zeros(agency.max_referrals, int)
    own = env.unwrapped.territories[-1].instance
    for count in (63, 70, own.area.regions):
        regions = rng.permutation(own.area.regions)[:count]
        env.reset(options={"state": state_with(env, regions)})
        info = env.step(nothing)[4]
        day = env.unwrapped.last_day[-1] if agency.nurses else env.unwrapped.last_day
        assert day.served.sum() + day.diversions.sum() == count and day.served.sum() >= 4
        assert oracles.length_of(own.travel_hours, day.route) == pytest.approx(info["travel_hours"])
        assert info["cost"] == pytest.approx(7.5 * day.diversions.sum() + 0.1 * day.travel_hours)
        assert 0 < info["routing_gap"] == day.routing_gap < 8 and day.tour_hours <= 4 + 1e-9
        # Diverting all but 62 of them leaves a day that is solved exactly.
        nearest = regions[np.argsort(own.travel_hours[0, regions + 1], kind="stable")]
        for kept in (nearest[:62], regions[:62]):
            part = apply_decision(agency, state_with(env, kept), nothing, strict_routing=True)[1]
            assert part.routing_gap == 0
            assert part.cost + 7.5 * (count - 62) >= info["cost"] - 1e-9


@pytest.mark.parametrize("kind", OPTIONS)
def test_it_warns_once_and_the_strict_option_raises_and_changes_nothing(kind):
    agency = crowded(kind)
    strict, usual = (gym.make("HRSP-v0", instance=agency, strict_routing=s) for s in (True, False))
    x, y = state_with(strict, np.arange(70))
    y[0, :2], action = 1, np.ones(agency.max_referrals, int)
    before = strict.reset(seed=0, options={"state": (x, y)})[0]
    with pytest.raises(RoutingLimitError, match="more than 62 distinct regions"):
        strict.step(action)
    assert_same(strict.unwrapped.present()[0], before)
    usual.reset(seed=0, options={"state": (x, y)})
    with warnings.catch_warnings(record=True, action="always") as heard:
        gaps = [usual.step(action)[4]["routing_gap"] for _ in range(3)]
    assert all(gaps) and ["strict_routing" in str(one.message) for one in heard] == [True]


def test_every_form_of_environment_goes_on_or_raises_alike():
    agency = crowded("single")
    vector, single = (
        gym.make_vec("HRSP-v0", 20, instance=agency, threads=2),
        gym.make("HRSP-v0", instance=agency),
    )
    vector.reset(seed=0), single.reset(seed=0)
    for _ in range(6):
        info = vector.step(np.ones(vector.action_space.shape, int))[4]
        own = single.step(np.ones(single.action_space.shape, int))[4]
        assert {name: info[name][0] for name in own} == own
    assert info["routing_gap"].all()
    options = {"instance": agency, "strict_routing": True}
    for env in (
        gym.make_vec("HRSP-v0", 2, **options),
        gym.make_vec("HRSPCompact-v0", 2, **options),
        gym.make("HRSPSequential-v0", **options),
        gym.make("HRSPCompact-v0", **options),
        HRSPVecEnv(2, **options),
    ):
        env.reset()
        shape = (
            (2, *env.action_space.shape) if isinstance(env, HRSPVecEnv) else env.action_space.shape
        )
        with pytest.raises(RoutingLimitError):
            for _ in range(400):
                env.step(np.ones(shape, int))


def test_a_day_with_windows_that_neither_method_finishes_keeps_its_best_route():
    points = np.random.default_rng(0).uniform(0, 0.2, (41, 2))
    travel = np.linalg.norm(points[:, None] - points, axis=2)
    instance = Instance(
        area={"shape": "matrix", "travel_hours": travel},
        demand={"daily_hours": 1},
        services=[service(0.05)],
        windows=[{"opens_hours": 0, "closes_hours": 4}, {"opens_hours": 4, "closes_hours": 8}],
    )
    x, nothing = np.zeros((2, *instance.state_shape), int), np.zeros(instance.max_referrals, int)
    x[:, 0, 0, :, 1] = 1
    day = apply_decision(instance, (x, np.zeros((1, 40))), nothing)[1]
    visits = day.visits.tolist()
    assert oracles.timed_cost(instance, visits, range(80))[0] == pytest.approx(day.cost)
    # All 80 visits fit, and twice the shortest tour is a route too.
    twice = 2 * oracles.least_travel((1e6 * travel).round(), 40) / 1e6
    assert day.routing_gap > 0 and day.cost - day.routing_gap <= 0.1 * twice
    assert day.travel_hours < 1.1 * twice
    with pytest.raises(RoutingLimitError, match="partial routes"):
        apply_decision(instance, (x, np.zeros((1, 40))), nothing, strict_routing=True)


@pytest.mark.parametrize("kind", OPTIONS)
def test_baselines_play_on_and_reports_count_the_days(kind, tmp_path):
    agency, protocol = crowded(kind), {"episodes": 2, "days": 8, "warm_up_days": 0}
    with pytest.warns(UserWarning, match="passed the limits"):
        report = evaluate(["accept-all", "reject-all"], agency, reference="myopic", **protocol)
    full, idle = report.policies["accept-all"], report.policies["reject-all"]
    assert 4 <= full.inexact_days <= 14 and 0 < full.routing_gap < 0.05 * full.value
    assert (idle.inexact_days, idle.routing_gap) == (0, 0)
    (note,) = (part for part in str(report).split("\n\n") if "limits of exact" in part)
    assert f"accept-all {full.inexact_days}" in " ".join(note.split()) and "reject" not in note
    report.save(tmp_path / "report.json")
    assert (
        Report.load(tmp_path / "report.json").policies["accept-all"].inexact_days
        == full.inexact_days
    )
    # From a full calendar, Myopic plans days that are past the limit themselves.
    env = gym.make("HRSP-v0", instance=agency)
    seen = env.reset(options={"state": state_with(env, np.arange(70))})[0]
    seen = env.step(np.ones(agency.max_referrals, int))[0]
    assert make_policy("myopic", agency).predict(seen)[0] in env.action_space


def test_a_scorer_counts_them_and_a_bound_still_holds():
    agency, protocol = crowded("single"), {"episodes": 2, "days": 8, "warm_up_days": 0}
    scorer = Scorer(agency, reference="myopic", **protocol)
    env = scorer.make("HRSP-v0")
    gaps = []
    while not scorer.done:
        env.reset()
        gaps += [env.step(np.ones(agency.max_referrals, int))[4]["routing_gap"] for _ in range(8)]
    score = scorer.report("own").policies["own"]
    assert score.inexact_days == np.count_nonzero(gaps) > 0
    assert score.routing_gap == pytest.approx(
        np.reshape(gaps, (2, 8)).mean(axis=0) @ 0.99 ** np.arange(8)
    )
    report = lower_bound(agency, ["myopic"], episodes=2, days=8, iterations=5)
    assert report.bound <= report.policies["myopic"]["value"]


def test_the_suite_refuses_them(monkeypatch):
    from hrsp_gym.agents.suite import entries, tasks

    (entry,) = entries.entries_of({"mine": "accept-all"}, 1)
    task = tasks.Task(entry, "crowded", crowded("single"), 2, True)
    monkeypatch.setattr("hrsp_gym.agents.suite.tracks.Protocol", partial(Protocol, days=8))
    with pytest.raises(RoutingLimitError, match=r"mine on crowded: \d+ days passed the limits"):
        task.play()
