import numpy as np
import pytest

from cases import line
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.baselines.alp.staffing import nurse_order, uncovered


def test_the_order_starts_at_the_densest_cluster():
    road = np.abs(np.subtract.outer(*[[0, 0, 0.1, 1, 1.1, 2, 2.1]] * 2))
    nurses = [{"depot": depot, "reach_hours": 0.2} for depot in (1, 3, 5)]
    for rates, order in (([1, 1, 2, 2, 9, 9], [2, 1, 0]), ([9, 9, 1, 1, 5, 5], [0, 2, 1])):
        assert (
            nurse_order(
                line(
                    area={"shape": "matrix", "travel_hours": road},
                    demand={"rates": rates},
                    nurses=nurses,
                )
            )
            == order
        )


def test_updates_worked_by_hand():
    rates, ring, accepted = np.array([[2.0, 1, 3]]), np.array([0, 1, 1]), np.array([[1, 0.5]])
    assert uncovered(rates, ring, accepted, None).tolist() == [[0, 0.5, 1.5]]
    assert uncovered(rates, ring, accepted, np.array([[1, 9, 2]])).tolist() == [[0, 0, 2]]


@pytest.mark.parametrize("update", ["symmetric", "asymmetric"])
def test_only_nurses_worth_their_wage_are_employed(update):
    team = line(
        demand={"rates": [2, 2]},
        nurses=[{"employment_cost": 1}, {"employment_cost": 500}, {"employment_cost": 1}],
    )
    policy = make_policy("alp", team, update=update)
    assert {a.nurse: a.employed for a in policy.appointments} == {0: True, 1: False, 2: True}
    left = [team.arrival_rate.sum(), *(a.remaining_rate.sum() for a in policy.appointments)]
    assert list(np.diff(left) < 0) == [a.employed for a in policy.appointments]
    assert (
        0
        < evaluate({"alp": policy}, team, reference="alp", episodes=2, days=50)
        .policies["alp"]
        .employment_cost
        <= 2 * 50
    )
