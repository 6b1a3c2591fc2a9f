import dataclasses

import numpy as np
import pytest

import oracles
from cases import random_team
from hrsp_gym import InputError
from hrsp_gym.baselines import make_policy
from hrsp_gym.baselines.bounds import BoundReport, lower_bound
from hrsp_gym.baselines.bounds.perfect_information import choice_costs, path_bound, sample_paths
from hrsp_gym.baselines.bounds.report import penalty_prices
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.process.territories import territories


def enumerated(team, path, costs):
    """The least cost of a path over all choices, with wages on every day that they are due."""
    own, days, width = territories(team), len(path.weights), team.wait_target_days.max()
    known, least = {}, np.inf
    for action in np.ndindex(*np.isfinite(costs).sum(axis=1)):
        action = [np.flatnonzero(np.isfinite(row))[a] for row, a in zip(costs, action, strict=True)]
        booked = [(*row, 0) for row in path.patients.tolist()]
        for (k, l, n, day), choice in zip(path.referrals.tolist(), action, strict=True):
            m, wait = divmod(choice - 1, width)
            booked += [(*own[m].local[k, l], n, day + wait, m, day)] if choice else []
        total = costs[np.arange(len(action)), action].sum()
        for m, (nurse, hers) in enumerate(zip(team.nurses, own, strict=True)):
            visits, paid = np.zeros((days, *hers.instance.arrival_rate.shape), int), np.zeros(days)
            for k, l, count, first, _, since in (row for row in booked if row[4] == m):
                pattern = hers.instance.care_pattern_days[k]
                visits[first::pattern, k, l][:count] += 1
                paid[since : first + pattern * (count - 1) + 1] = nurse.employment_cost
            for day, weight in zip(visits, path.weights, strict=True):
                if (m, day.tobytes()) not in known:
                    known[m, day.tobytes()] = oracles.day_cost(hers.instance, day)
                total += weight * known[m, day.tobytes()]
            total += paid @ path.weights
        least = min(least, total)
    return least


def test_a_teams_bound_lies_just_below_the_enumerated_optimum():
    rng, pairs = np.random.default_rng(0), []
    while len(pairs) < 25:
        team = random_team(rng, 2, regions=3, shift=2.5, costs={})
        team = dataclasses.replace(team, demand={"daily_hours": 2})
        start = start_states(team, [len(pairs)], make_policy("myopic", team), len(pairs) % 3)
        (path,) = sample_paths(start, 0.99 ** np.arange(3)[:, None])
        if 0 < len(path.referrals) <= 4:
            prices = penalty_prices(team, "workload" if len(pairs) % 2 else "none")
            costs = choice_costs(team, path, prices)
            pairs.append((path_bound(team, path, costs, 100), enumerated(team, path, costs)))
    bounds, optima = np.transpose(pairs)
    assert (bounds <= optima + 1e-7).all() and (optima - bounds).sum() < 0.35 * np.abs(optima).sum()


def test_a_teams_bound_is_reported_and_stored(tmp_path):
    report = lower_bound("team", "myopic", episodes=2, days=30, iterations=30)
    assert 0 < report.policies["myopic"]["optimality_gap_percent"] < 60 and "ALP" not in str(report)
    report.save(tmp_path / "bound.json")
    assert BoundReport.load(tmp_path / "bound.json").bound == report.bound
    with pytest.raises(InputError, match="workload"):
        lower_bound("team", penalty="alp")
