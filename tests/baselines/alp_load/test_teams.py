import dataclasses

import numpy as np
import pytest

from cases import line
from hrsp_gym import InputError, TeamGenerator, instance_names, load_instance
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.alp_load.basis import TERMS
from hrsp_gym.baselines.alp_load.fit import DAYS, Fit
from hrsp_gym.baselines.alp_load.policy import basis_of, price_of
from hrsp_gym.baselines.alp_load.tuning import tune_team
from hrsp_gym.baselines.lookahead.planner import CHOSEN
from hrsp_gym.baselines.lookahead.rollouts import explore
from hrsp_gym.baselines.lookahead.value import SLACK, TRAVEL_HOURS
from hrsp_gym.baselines.tuning import store
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.instances.problems import problem_of
from hrsp_gym.planning import observe
from hrsp_gym.support.meter import metered

TEAMS = [name for name in instance_names() if problem_of(load_instance(name)) == "team"]


def test_bids_worked_by_hand():
    """Each nurse lives in one of two regions, has three hours, and a visit takes one."""
    team = line(nurses=[{"depot": 1}, {"depot": 2}])
    weights = np.zeros((2, basis_of(team).parts.shape[1], TERMS))
    # With these, a coming hour costs nothing.
    weights[..., SLACK], weights[..., TRAVEL_HOURS] = 2, 1

    def winner(**options):
        policy = make_policy("alp-load", team, weights=weights, **options)
        action = policy.predict(observe(team, (np.zeros((2, 2, 1, 2, 2), int), [[0, 1]])))[0][0]
        return (action - 1) // 2 if action else None

    assert [winner(), winner(roster=[0]), winner(roster=[])] == [1, 0, None]
    # A second visit is likely, and now dear to the nurse next door.
    weights[1, :, SLACK] = -1e4
    assert [winner(), winner(roster=[1])] == [0, None]
    for options, message in (
        ({"weights": weights, "roster": [2]}, "from 0 to 1"),
        ({"roster": "all"}, "from 0 to 1"),
        ({"weights": weights[0]}, "do not fit the team"),
        ({"weights": [[np.nan]]}, "finite"),
    ):
        with pytest.raises(InputError, match=message):
            make_policy("alp-load", team, **options)


def value_of(fit, played, m):
    hers = played.inputs[:, :, m], played.mornings[:, :, m]
    return basis_of(fit.agency).sample(m, fit.weights[m], *hers)[0] @ fit.weights[m].ravel()


@pytest.mark.parametrize("name", ["team", "team-windows"])
def test_the_fit_reads_the_value_that_the_auction_bids_with(name):
    team, rng = load_instance(name), np.random.default_rng(0)
    fit = Fit(team, 1)
    fit.weights += 0.1 * rng.random(fit.weights.shape)
    agencies = start_states(team, range(3), make_policy("myopic", team), 10)
    played = explore(agencies, fit.policy(rounds=0), DAYS, 0.01, rng)
    for m in fit.roster:
        values = value_of(fit, played, m)
        bids = played.scores[:, :, m, CHOSEN] / price_of(team)
        assert values - values.mean() == pytest.approx(bids - bids.mean(), abs=0.02)
        assert np.ptp(values) > 5


def test_with_room_for_all_the_teams_value_of_an_hour_is_next_to_nothing():
    """Nobody is ever rejected or diverted, so the value must undo the price of the shaping."""
    nurses = [{"depot": 1, "shift": {"regular_hours": 12}}] * 2
    fit = Fit(team := line(nurses=nurses, costs={"travel": 0}), 1).run(18)
    agencies = start_states(team, range(48), fit.policy(), 10)
    played = explore(agencies, fit.policy(rounds=0), DAYS, 0.01, np.random.default_rng(0))
    value = sum(value_of(fit, played, m) for m in fit.roster).ravel()
    discounts = team.costs.discount ** np.arange(played.inputs.shape[3])
    # Today is no part of the value.
    discounts[0] = 0
    # Slack is half of the hours that are left, and counts travel too.
    hours = ((-2 * played.inputs[..., SLACK] - played.inputs[..., TRAVEL_HOURS]) @ discounts).sum(
        axis=2
    )
    travel = (played.inputs[..., TRAVEL_HOURS] @ discounts).sum(axis=2)
    terms = np.column_stack([hours.ravel(), travel.ravel(), np.ones(hours.size)])
    assert np.linalg.lstsq(terms, value)[0][0] == pytest.approx(-1, abs=0.1)


def test_a_fully_booked_team_keeps_its_weights_in_range():
    """An hour can never be worth more than a diversion, which is two rejected hours."""
    team = TeamGenerator(
        nurses=(8, 8), overlap=(3, 3), services=(1, 1), load=(1.1, 1.1), wages=(0, 0)
    )(0)
    team = dataclasses.replace(team, services=load_instance("base").services)
    assert np.abs(Fit(team, 0.25).run(10).weights).max() < 5


def test_tuning_lets_go_of_a_nurse_and_plays_a_bounded_number_of_days():
    nurses = [{"employment_cost": 1}, {"employment_cost": 50}, {"employment_cost": 1}]
    team = line(demand={"rates": [2, 2]}, nurses=nurses)
    with metered() as meter:
        entry = tune_team(team, rounds=6)
    assert entry["roster"] == [0, 2] and 30 * 48 * 32 < meter.days < 300_000
    mine = make_policy("alp-load", team, **entry)
    scores = evaluate({"mine": mine}, team, reference="myopic", episodes=8, days=100)
    assert scores.policies["mine"].saving_low > 0


@pytest.mark.parametrize("name", TEAMS)
def test_it_is_shipped_and_ahead_of_alp_pooled(name, monkeypatch):
    monkeypatch.setattr(store, "cache_dir", lambda: pytest.fail("not shipped"))
    episodes = max(24 // len(load_instance(name).nurses), 2)
    report = evaluate("alp-load", name, reference="alp-pooled", episodes=episodes, days=100)
    assert report.policies["alp-load"].saving_percent > 3


def test_tuning_may_employ_nobody():
    team = line(nurses=[{"employment_cost": 500}, {"employment_cost": 500, "depot": 2}])
    assert tune_team(team, rounds=1)["roster"] == []


def test_with_windows_it_is_shipped_and_saves_five_percent_on_myopic(monkeypatch):
    monkeypatch.setattr(store, "cache_dir", lambda: pytest.fail("not shipped"))
    report = evaluate("alp-load", "team-windows", reference="myopic", episodes=6, days=100)
    assert report.policies["alp-load"].saving_low > 5
