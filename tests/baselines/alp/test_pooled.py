import numpy as np
import pytest

from cases import line
from hrsp_gym import InputError, instance_names, load_instance
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.tuning import store
from hrsp_gym.instances.problems import problem_of
from hrsp_gym.planning import observe

TEAMS = [name for name in instance_names() if problem_of(load_instance(name)) == "team"]
MYOPIC = {"level": 1, "scale": 0, "weight": 1, "ramp": 0}


def test_quotes_worked_by_hand():
    """Each nurse lives in one of two regions, has three hours, and a visit takes one."""
    team = line(nurses=[{"depot": 1}, {"depot": 2}])

    def choice(booked, **options):
        x = np.zeros((2, 2, 1, 2, 2), int)
        x[1, 0, 0, 1, 0] = booked
        policy = make_policy("alp-pooled", team, **MYOPIC | options)
        return policy.predict(observe(team, (x, [[0, 1]])))[0][0]

    # The nurse next door takes it today. When she is full for both days, the other does tomorrow,
    # where her travel is discounted. A ramp of two hours counts two visits as nearly full.
    assert [choice(0), choice(3), choice(2), choice(2, ramp=2)] == [3, 2, 3, 1]
    assert [choice(0, roster=[0]), choice(0, roster=[])] == [2, 0]
    # At twice the highest prices, a visit costs four times its rejection.
    assert choice(0, level=1e4, scale=2) == 0
    for options, message in (({"roster": [2]}, "from 0 to 1"), ({"scale": -1}, "scale")):
        with pytest.raises(InputError, match=message):
            make_policy("alp-pooled", team, **options)
    with pytest.raises(InputError, match="for teams"):
        make_policy("alp-pooled", "base")


def test_tuning_lets_go_of_a_nurse_who_is_not_worth_her_wage():
    nurses = [{"employment_cost": 1}, {"employment_cost": 50}, {"employment_cost": 1}]
    assert make_policy("alp-pooled", line(demand={"rates": [2, 2]}, nurses=nurses)).roster == (0, 2)


@pytest.mark.parametrize("name", TEAMS)
def test_alp_pooled_is_shipped_and_ahead_of_alp_and_myopic(name, monkeypatch):
    monkeypatch.setattr(store, "cache_dir", lambda: pytest.fail("not shipped"))
    episodes = max(32 // len(load_instance(name).nurses), 3)
    scores = evaluate(["alp", "myopic"], name, reference="alp-pooled", episodes=episodes, days=150)
    assert all(scores.policies[other].saving_percent < 0 for other in ("alp", "myopic"))
