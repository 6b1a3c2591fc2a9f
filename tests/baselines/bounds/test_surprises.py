import numpy as np
import pytest

from cases import line
from hrsp_gym import InputError
from hrsp_gym.baselines.bounds import lower_bound
from hrsp_gym.baselines.bounds.perfect_information import Path, sample_paths
from hrsp_gym.baselines.bounds.surprises import charged, guide_choices, surprises, terms_of
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.policy import Policy


def service(pattern, wait, chances):
    visits = {"probabilities": chances}
    return {
        "care_pattern_days": pattern,
        "wait_target_days": wait,
        "visit_hours": 1,
        "visits": visits,
    }


def test_surprises_worked_by_hand():
    """Half of the patients need a second visit, two days later. One comes on day 1, and does."""
    instance = line(services=[service(2, 2, [0.5, 0.5])], demand={"rates": [0.2, 0.1]})
    path = Path(np.zeros((0, 5), int), np.array([[0, 0, 2, 1]]), np.ones(3))
    arrivals, totals, stays = surprises(instance, path)[:, :, 0, :5]
    assert arrivals[0] == pytest.approx([0, 0.8, -0.2, 0.4, -0.1])
    assert arrivals[1] == pytest.approx([0, -0.2, 0, -0.1, 0]) and not arrivals[2].any()
    assert totals[0] == pytest.approx([0, 0, 0, 0.5, 0]) and not totals[1:].any()
    # After a first visit on day 1, everyone would know.
    assert stays[1] == pytest.approx([0, 0, 0.5, 0, 0]) and not stays[[0, 2]].any()


class Watchful(Policy):
    """Sees discharges as early as any policy can, and accepts only after few."""

    def decide(self, observations):
        staying = observations["x"][..., 1:].sum(axis=(1, 2, 3, 4))
        return self._blank_actions(observations) + (staying >= 2)[:, None] + (staying == 0)[:, None]


def test_every_term_has_a_mean_of_zero_for_a_policy_but_not_for_a_planner():
    services = [service(1, 3, [0.3, 0.2, 0.1, 0.4]), service(2, 2, [0.4, 0.3, 0.3])]
    instance = line(services=services, demand={"rates": [[0.5, 0.3], [0.2, 0.3]]})
    start = start_states(instance, range(600), None, 0)
    paths = sample_paths(start, np.tile(0.9 ** np.arange(10)[:, None], start.size))
    terms = [terms_of(instance, path) for path in paths]

    def largest_z(choices):
        sums = np.array(list(map(charged, terms, choices)))
        return (np.abs(sums.mean(axis=0)) / (sums.std(axis=0) + 1e-9)).max() * len(sums) ** 0.5

    assert largest_z(guide_choices(start, Watchful(instance), paths)) < 4
    quiet_tomorrow = [~np.isin(p.referrals[:, 3] + 1, p.referrals[:, 3]) * 1 for p in paths]
    assert largest_z(quiet_tomorrow) > 8


def test_it_tightens_the_bound_on_tiny_and_stays_below_the_optimum():
    options = {"episodes": 60, "days": 150, "iterations": 100}
    plain = lower_bound("tiny", "optimal", **options).policies["optimal"]
    report = lower_bound("tiny", "optimal", penalty="surprises", hindsight=100, **options)
    gap, relaxation = (
        report.policies[n]["optimality_gap_percent"] for n in ("optimal", "hindsight")
    )
    assert 0 < relaxation < gap < plain["optimality_gap_percent"] - 2
    with pytest.raises(InputError, match="rename"):
        lower_bound("tiny", {"hindsight": "alp"}, hindsight=1)
    with pytest.raises(InputError, match="workload"):
        lower_bound("team", penalty="surprises")
