"""The baselines under time windows."""

import dataclasses
import itertools

import numpy as np
import pytest

import oracles
from cases import basis
from hrsp_gym import InputError, instance_names, load_instance, planning
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.alp_load.fit import Fit
from hrsp_gym.baselines.alp_load.solvers import signed_least_squares
from hrsp_gym.baselines.bounds import lower_bound
from hrsp_gym.baselines.tuning import store
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.features.workload import booking_costs, scarcity_price
from hrsp_gym.policy import Policy
from hrsp_gym.process.spaces import booking_masks, one_of

MORNINGS = load_instance("windows-mornings")


def states_of(instance, count, policy="myopic"):
    return start_states(instance, range(count), make_policy(policy, instance), 25).observe()


def test_myopic_takes_the_cheapest_insertion_into_each_days_best_route():
    """With single visits and one referral, that is a search over all places in one route."""
    service = {"care_pattern_days": 3, "visit_hours": 0.9, "wait_target_days": 2}
    instance = dataclasses.replace(
        load_instance("windows-town"),
        shift={"regular_hours": 7, "overtime_hours": 1},
        demand={"daily_hours": 1},
        costs={"discount": 0.999, "travel": 1},
        services=[service | {"visits": {"distribution": "deterministic", "mean": 1}}],
    )
    policy, rng, seen = make_policy("myopic", instance), np.random.default_rng(0), set()
    for _ in range(60):
        x, y = np.zeros((4, *instance.state_shape), int), np.zeros((1, 44), int)
        booked = rng.integers((4, 44), size=(rng.integers(2, 12), 2))
        np.add.at(x, (booked[:, 0], 0, 0, booked[:, 1], 0), 1)
        y[0, region := rng.integers(44)] = 1
        observation = planning.observe(instance, (x, y))
        today = planning.apply_decision(instance, (x, y), [0] * instance.max_referrals)[1]
        costs = {0: 5 * 0.9}
        for (wait, route), window in itertools.product(
            enumerate([today.visits.tolist(), []]), range(4)
        ):
            before = oracles.timed_cost(instance, route, range(len(route)))[0]
            after = min(
                oracles.timed_cost(
                    instance, [*route[:n], (window, 0, region), *route[n:]], range(len(route) + 1)
                )[0]
                for n in range(len(route) + 1)
            )
            costs[2 * window + wait + 1] = 0.999**wait * (after - before)
        choice = policy.predict(observation)[0][0]
        assert costs[choice] == pytest.approx(min(costs.values()), abs=1e-8)
        seen.add(int(choice))
    assert len({(choice - 1) // 2 for choice in seen}) >= 3 and 2 in seen


def test_alp_loads_search_finds_the_best_of_all_actions():
    """Its score is worked out again from the planning model and the basis functions."""
    policy, price = make_policy("alp-load", MORNINGS, beam_width=512), scarcity_price(MORNINGS)
    batch, rows, checked = states_of(MORNINGS, 24, "alp-load"), MORNINGS.max_referrals, 0

    def score(state, action):
        schedule, day = planning.apply_decision(
            MORNINGS, state, np.pad(action, (0, rows - len(action)))
        )
        after = {"x": schedule[None], "y": 0 * state["y"][None]}
        inputs = policy.search(after, np.zeros(1, np.int64)).inputs[:, 0]
        worked = day.tour_hours - day.travel_hours + day.diversion_hours
        days = [(choice - 1) % 5 + 1 if choice else 0 for choice in action]
        booked = booking_costs(MORNINGS, price)[day.decisions[:, 0], days].sum()
        return (
            day.cost
            + booked
            + price * (basis(MORNINGS, inputs)[0] @ policy.weights.ravel() - worked)
        )

    for i in np.flatnonzero(np.isin(batch["y"].sum(axis=(1, 2)), (1, 2)))[:6]:
        state = one_of(batch, i)
        count = state["y"].sum()
        legal = [mask.nonzero()[0] for mask in booking_masks(MORNINGS, state["referrals"][:count])]
        best = min(score(state, action) for action in itertools.product(*legal))
        assert score(state, policy.predict(state)[0][:count]) == pytest.approx(best, abs=2e-3)
        checked += count
    assert checked > 6


def test_the_weights_are_the_least_squares_with_signs():
    from scipy.optimize import lsq_linear

    rng = np.random.default_rng(0)
    rows, sides, convex = rng.normal(size=(40, 12)), rng.normal(size=40), np.arange(12) % 3 > 0
    expected = lsq_linear(rows, sides, (np.where(convex, 0, -np.inf), np.inf), "bvls").x
    assert (expected[convex] == 0).any()
    assert signed_least_squares(rows.T @ rows, rows.T @ sides, convex) == pytest.approx(expected)


def test_a_few_rounds_of_fitting_improve_on_the_first_weights():
    first, fitted = (Fit(MORNINGS).run(n).policy() for n in (0, 4))
    report = evaluate({"first": first, "fitted": fitted}, reference="first", episodes=8, days=100)
    assert report.policies["fitted"].saving_low > 0


class AnyWindow(Policy):
    """The days of another policy, each in a random window that the service allows."""

    problems = ("windows",)

    def __init__(self, policy):
        super().__init__(policy.instance)
        self.policy, self.rng = policy, np.random.default_rng(0)

    def decide(self, observations):
        actions, width = self.policy.decide(observations), self.instance.wait_target_days.max()
        allowed = booking_masks(self.instance, observations["referrals"])[..., 1::width]
        window = (self.rng.random(allowed.shape) * allowed).argmax(axis=-1)
        return (window * width + (actions - 1) % width + 1) * (actions > 0)


def test_alp_load_is_far_ahead_of_myopic_and_the_window_matters():
    best = make_policy("alp-load", "windows", beam_width=3)
    policies = {"best": best, "any window": AnyWindow(best), "myopic": "myopic", "alp": "alp"}
    found = evaluate(policies, "windows", reference="best", episodes=8, days=120).policies
    assert found["myopic"].saving_high < -11.2
    assert found["any window"].saving_high < -5.3
    assert found["myopic"].saving_percent < found["alp"].saving_percent < 0


def test_sb_books_only_what_is_allowed():
    batch = states_of(MORNINGS, 12, "alp")
    actions = make_policy("sb", MORNINGS, scenarios=10).predict(batch)[0]
    legal = booking_masks(MORNINGS, batch["referrals"])
    assert np.take_along_axis(legal, actions[..., None], axis=2).all()
    assert len({(choice - 1) // 5 for choice in actions[actions > 0]}) > 1


def test_the_alps_value_adds_up_the_windows():
    value, batch = make_policy("alp", MORNINGS).parameters.value, states_of(MORNINGS, 4)
    merged = value(batch | {"x": batch["x"].sum(axis=1)})
    assert value(batch) == pytest.approx(merged)
    assert value(one_of(batch, 2)) == pytest.approx(merged[2])


def test_settings_ship_for_all_named_instances():
    named = [one for one in map(load_instance, instance_names()) if one.windows and not one.nurses]
    assert len(named) == 6
    for policy, instance in itertools.product(("alp", "alp-load", "sb"), named):
        assert instance.digest in store._shipped(policy)


def test_a_new_instance_is_tuned_and_wrong_options_are_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("HRSP_CACHE_DIR", str(tmp_path))
    small = dataclasses.replace(
        load_instance("tiny"),
        windows=[{"opens_hours": 0, "closes_hours": 1}, {"opens_hours": 1.5, "closes_hours": 2}],
    )
    found = evaluate(
        ["reject-all", "random"], small, reference="alp", episodes=8, days=100
    ).policies
    assert found["random"].saving_high < 0 > found["reject-all"].saving_high
    with pytest.raises(InputError, match="tuned along with epsilon"):
        make_policy("alp", small, weight=1)
    with pytest.raises(InputError, match="do not fit the instance"):
        make_policy("alp-load", small, weights=make_policy("alp-load", "windows").weights)


def test_the_bound_is_that_of_the_same_days_without_windows():
    short = {"episodes": 3, "days": 30, "iterations": 30}
    wide, plain = (lower_bound(name, [], **short).bound for name in ("windows-8h", "base"))
    # The two warm up with slightly different routes.
    assert wide == pytest.approx(plain, rel=0.15)
    report = lower_bound("windows", ["alp-load"], **short)
    assert 0 < report.bound < report.policies["alp-load"]["value"]
    with pytest.raises(InputError, match="hindsight"):
        lower_bound("windows", [], hindsight=10, **short)
