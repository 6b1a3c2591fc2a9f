import functools
import itertools

import numpy as np
import pytest
from scipy import stats

import oracles
from cases import line, random_instance
from hrsp_gym import InputError, load_instance
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.alp import epsilon_pieces
from hrsp_gym.baselines.bounds import OptimalPolicy, lower_bound
from hrsp_gym.baselines.bounds.hindsight import best_schedule
from hrsp_gym.baselines.bounds.perfect_information import choice_costs, path_bound, sample_paths
from hrsp_gym.baselines.bounds.report import PENALTIES, penalty_prices
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.planning import apply_decision, observe
from hrsp_gym.routing import model_of
from hrsp_gym.support.seeds import Purpose, episode_seeds


def test_values_satisfy_bellmans_equation():
    """Each action and each successor of a few states is written out."""
    instance = line(demand={"rates": [0.1, 0.06]}, shift={"regular_hours": 2})
    policy, most = OptimalPolicy(instance), instance.max_referrals
    arrivals = [y for y in itertools.product(range(most + 1), repeat=2) if sum(y) <= most]
    chances = [stats.poisson.pmf(y, [0.1, 0.06]).prod() for y in arrivals]

    def observation(first, second, y):
        x = np.zeros(instance.state_shape)
        x[0, 0] = np.transpose([first, second])
        return observe(instance, (x, [y]))

    for first, second, y in (
        ((1, 0), (0, 1), (1, 1)),
        ((0, 0), (0, 0), (0, 2)),
        ((0, 1), (1, 0), (2, 0)),
    ):
        now, values = observation(first, second, y), {}
        for action in itertools.product(range(3), repeat=2):
            visits, cost = oracles.split_action(instance, now, action)
            new = visits[0] - second
            later = np.bincount(
                [
                    l
                    for (_, l), a in zip(oracles.referrals_of(now["y"]), action, strict=True)
                    if a == 2
                ],
                minlength=2,
            )
            future = sum(
                stats.binom.pmf(back, new, 0.5).prod()
                * np.dot(chances, [policy.value(observation(later, back, y)) for y in arrivals])
                for back in itertools.product(*(range(n + 1) for n in new))
            )
            values[action] = cost + oracles.day_cost(instance, visits) + 0.99 * future
        assert policy.value(now) == pytest.approx(min(values.values()), abs=1e-5)
        assert values[tuple(policy.predict(now)[0][:2])] == pytest.approx(
            min(values.values()), abs=1e-5
        )
    with pytest.raises(InputError, match="like 'tiny'"):
        OptimalPolicy("base")
    wide = {"shape": "rectangular", "rows": 2, "columns": 5, "diameter_hours": 1}
    with pytest.raises(InputError, match="too many regions"):
        OptimalPolicy(line(area=wide, demand={"daily_hours": 1e-3}))


def test_the_fullest_day_has_its_true_cost():
    """Two days' referrals come for a second visit, and one day's for their first."""
    instance = line(demand={"rates": [0.1, 0.06]}, shift={"regular_hours": 2})
    policy, most = OptimalPolicy(instance), instance.max_referrals
    for region in range(2):
        values = []
        for second in (2 * most - 1, 2 * most):
            x, y = np.zeros(instance.state_shape), np.zeros((1, 2))
            x[0, 0, region], y[0, region] = (most, second), most
            values.append(policy.value(observe(instance, (x, y))))
        # The day is full either way, and a second visit is the last: one more is one diversion.
        assert values[1] - values[0] == pytest.approx(10)


def test_bounds_optimum_and_policies_are_in_order_on_tiny():
    tiny, optimal = load_instance("tiny"), make_policy("optimal", "tiny")
    scores = evaluate(
        ["alp", "myopic", "accept-all", "random"],
        "tiny",
        reference="optimal",
        episodes=100,
        days=1000,
    ).policies
    starts = start_states(
        tiny, episode_seeds(Purpose.EVALUATION, 0, 100), make_policy("myopic", tiny), 20
    ).observe()
    exact, simulated = optimal.value(starts), scores.pop("optimal")
    assert exact.mean() == pytest.approx(simulated.value, abs=3 * simulated.value_se)
    assert all(score.gap_high < -1 for score in scores.values())
    assert all((parameters.value(starts) <= exact).all() for _, parameters in epsilon_pieces(tiny))
    for penalty, horizon in [*((p, "fixed") for p in PENALTIES), ("none", "geometric")]:
        report = lower_bound(
            "tiny", "optimal", penalty=penalty, horizon=horizon, episodes=10, paths=2, iterations=40
        )
        assert (
            0 < report.alp_bound < exact.mean()
            and 0 < report.bound < exact.mean() + 3 * report.bound_se
        )
        assert 0 < report.policies["optimal"]["optimality_gap_percent"] < 70


def enumerated_optimum(instance, path, costs):
    days, known = len(path.weights), {}

    def total(action):
        visits = np.zeros((days, *instance.arrival_rate.shape), int)
        booked = [
            (k, l, n, day + a - 1)
            for (k, l, n, day), a in zip(path.referrals, action, strict=True)
            if a
        ]
        for k, l, count, first in [*path.patients[:, :4], *booked]:
            visits[first :: instance.care_pattern_days[k], k, l][:count] += 1
        for day in visits:
            if day.tobytes() not in known:
                known[day.tobytes()] = oracles.day_cost(instance, day)
        return costs[np.arange(len(action)), list(action)].sum() + path.weights @ [
            known[day.tobytes()] for day in visits
        ]

    return min(
        map(
            total,
            itertools.product(
                *(range(instance.wait_target_days[k] + 1) for k in path.referrals[:, 0])
            ),
        )
    )


def test_the_relaxation_is_just_below_the_enumerated_optimum_and_annealing_finds_it():
    rng, pairs = np.random.default_rng(0), []
    while len(pairs) < 30:
        instance = random_instance(rng, 3, shift=2.5, costs={})
        start = start_states(instance, [len(pairs)], make_policy("accept-all", instance), 2)
        (path,) = sample_paths(start, 0.99 ** np.arange(3)[:, None])
        if len(path.referrals) <= 6 and len(path.patients) <= 5:
            prices = penalty_prices(instance, "workload" if len(pairs) % 2 else "none")
            costs = choice_costs(instance, path, prices)
            optimum = enumerated_optimum(instance, path, costs)
            assert optimum - 1e-7 <= best_schedule(instance, path, costs, 400)[0] < optimum + 0.1
            pairs.append((path_bound(instance, path, costs, 100), optimum))
    bounds, optima = np.transpose(pairs)
    assert (bounds <= optima + 1e-7).all() and (optima - bounds).sum() < 0.15 * np.abs(optima).sum()


def test_on_appendix_b_the_relaxation_is_within_three_percent_of_the_papers_recursion():
    instance, days = load_instance("appendix-b"), 60
    start = start_states(instance, range(6), make_policy("myopic", instance), 20)

    model = model_of(instance)
    grain = float(model.rules["travel_grain"][0])

    @functools.cache
    def day_cost(regions):
        """A visit takes one hour of eight, and is diverted for 10 only if it does not fit."""
        travel = grain * int(model.table[sum(1 << l for l in set(regions))])
        if len(regions) + travel <= 8 + 1e-9:
            return 0.1 * travel
        return 10 + min(day_cost(regions[:n] + regions[n + 1 :]) for n in range(len(regions)))

    rng = np.random.default_rng(0)
    for count in range(1, 13):
        x, regions = np.zeros(instance.state_shape), np.sort(rng.integers(24, size=count))
        x[0, 0, :, 1] = np.bincount(regions, minlength=24)
        day = apply_decision(instance, (x, np.zeros((1, 24))), [0] * instance.max_referrals)[1]
        assert day_cost(tuple(regions.tolist())) == pytest.approx(day.cost)

    def cheapest(pairs):
        return dict(sorted(pairs, key=lambda pair: -pair[1]))

    exact = relaxed = 0
    for path in sample_paths(start, np.ones((days, 6))):
        # A state lists each patient's region and visits left.
        costs = {tuple(sorted((l, n) for _, l, n, *_ in path.patients.tolist())): 0}
        for day in range(days):
            for _, l, n, _ in path.referrals[path.referrals[:, 3] == day].tolist():
                accepted = [
                    (tuple(sorted([*state, (l, n)])), cost) for state, cost in costs.items()
                ]
                costs = cheapest(
                    [*accepted, *((state, cost + 20) for state, cost in costs.items())]
                )
            costs = cheapest(
                (
                    tuple((l, n - 1) for l, n in state if n > 1),
                    cost + day_cost(tuple(l for l, _ in state)),
                )
                for state, cost in costs.items()
            )
        exact += min(costs.values())
        relaxed += path_bound(instance, path, choice_costs(instance, path, np.zeros((1, 24))), 400)
    assert 0.97 * exact < relaxed <= exact


def test_paths_are_the_episodes_and_penalties_have_mean_zero():
    base = load_instance("base")
    start = start_states(
        base, episode_seeds(Purpose.EVALUATION, 0, 40), make_policy("myopic", base), 20
    )
    paths = sample_paths(start, np.tile(0.99 ** np.arange(100)[:, None], 40))
    costs = np.vstack([choice_costs(base, path, penalty_prices(base, "alp")) for path in paths])
    assert abs(stats.ttest_1samp(costs[:, 3], 0).statistic) < 3 and costs[:, 3].std() > 1
    rejected = (
        evaluate("reject-all", reference="alp", episodes=40, days=100)
        .policies["reject-all"]
        .rejection_cost
    )
    assert costs[:, 0].sum() / 40 == pytest.approx(rejected)


def test_each_bound_names_its_horizon():
    options = {"episodes": 2, "iterations": 5}
    text = str(lower_bound("tiny", days=30, **options))
    assert "30 days" in text and "endless horizon, so no bound on these 30-day costs" in text
    with pytest.raises(InputError, match="leave out days"):
        lower_bound("tiny", days=30, horizon="geometric", **options)
    report = lower_bound("tiny", horizon="geometric", **options)
    lengths = np.random.default_rng([1, 0, 1]).geometric(0.01, 2)
    assert report.protocol.days == lengths.max() != 30 and "no bound on" not in str(report)
