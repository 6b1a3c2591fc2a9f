import csv
import dataclasses
import math

import gymnasium as gym
import numpy as np
import pytest

from cases import TOWN, line, service
from hrsp_gym import InputError, load_instance
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.evaluation import Report
from hrsp_gym.evaluation.fairness import distance_bands
from hrsp_gym.process.spaces import booking_masks
from hrsp_gym.support.seeds import Purpose, episode_seeds
from hrsp_gym.wrappers import DisparityCharge

TWO_TYPES = line(services=[service(wait=3), service(wait=1)], demand={"daily_hours": 4})


def near_ones_on_day_three(observation):
    return 3 * (observation["referrals"][:, 2] == 0)


def test_a_rule_that_can_be_followed_by_hand(tmp_path):
    report = evaluate(
        {"it": near_ones_on_day_three}, TWO_TYPES, reference="reject-all", episodes=2, days=130
    )
    own, nobody = (score.fairness for score in report.policies.values())
    near, far = own.by_distance
    assert (near.label, near.accepted_percent) == ("0.25 h", 100)
    assert (far.label, far.accepted_percent) == ("0.50 h", 0) and math.isnan(far.wait_days)
    # The second type's target is today, and a later day counts as that.
    assert [group.wait_days for group in own.by_service] == [2, 0] and 0 < near.wait_days < 2
    assert (own.distance_disparity, nobody.distance_disparity) == (100, 0)
    assert f"100%, {near.diverted_percent:.0f}%, {near.wait_days:.1f}" in str(
        report
    ) and "nan" not in str(report)
    report.save(tmp_path / "r.json")
    report.save(tmp_path / "r.csv")
    assert Report.load(tmp_path / "r.json").to_json() == report.to_json()
    with (tmp_path / "r.csv").open() as file:
        row = next(csv.DictReader(file))
    assert (row["distance_1_referrals"], row["distance_2_wait_days"]) == (str(near.referrals), "")


def test_a_teams_counts_are_those_of_its_episodes():
    env = gym.make("HRSPTeam-v0")
    policy, team = make_policy("alp-pooled", env), env.unwrapped.instance
    came, rejected = np.zeros(2), 0.0
    for seed in episode_seeds(Purpose.EVALUATION, 0, 27):
        observation = env.reset(seed=seed)[0]
        for _ in range(12):
            came += observation["y"].sum(axis=1)
            observation, *_, info = env.step(policy.predict(observation)[0])
            rejected += info["rejection_hours"]
    options = {"reference": "alp-pooled", "episodes": 27, "days": 12, "warm_up_days": 0}
    found = evaluate("alp-pooled", "team", **options).policies["alp-pooled"].fairness
    assert [group.referrals for group in found.by_service] == came.tolist()
    refused = [group.referrals * (1 - group.accepted_percent / 100) for group in found.by_service]
    assert refused @ (team.mean_visits * team.visit_hours) == pytest.approx(rejected) != 0
    assert sum(group.referrals for group in found.by_distance) == came.sum()


@pytest.mark.parametrize(("name", "instance"), [("HRSP-v0", "k2-07"), ("HRSPTeam-v0", "team")])
def test_the_shares_diverted_are_those_of_the_days_records(name, instance):
    def today(observation):
        return booking_masks(problem, observation["referrals"])[:, 1:].argmax(axis=1) + 1

    env, problem, served, diverted = (
        gym.make(name, instance=instance),
        load_instance(instance),
        0,
        0,
    )
    for seed in episode_seeds(Purpose.EVALUATION, 0, 3):
        observation = env.reset(seed=seed)[0]
        for _ in range(30):
            observation = env.step(today(observation))[0]
            day = env.unwrapped._last_record()
            served, diverted = served + day.served, diverted + day.diversions
    report = evaluate(today, instance, reference="today", episodes=3, days=30, warm_up_days=0)
    found, bands = report.policies["today"].fairness, distance_bands(problem)
    by_band = np.bincount(bands, diverted.sum(0)) / np.bincount(bands, (served + diverted).sum(0))
    assert [group.diverted_percent for group in found.by_distance] == pytest.approx(100 * by_band)
    assert found.distance_diversion_disparity == pytest.approx(100 * np.ptp(by_band)) != 0
    by_type = 100 * diverted.sum(1) / (served + diverted).sum(1)
    assert [group.diverted_percent for group in found.by_service] == pytest.approx(by_type)


def test_many_distances_make_five_bands_of_about_equal_demand():
    base = load_instance("base")
    assert np.bincount(distance_bands(base)).tolist() == [4, 8, 12]
    wide = dataclasses.replace(base, area={"shape": "circular", "rings": 12, "diameter_hours": 1})
    for instance in (wide, load_instance(TOWN / "town.toml")):
        bands, demand = distance_bands(instance), instance.arrival_rate.sum(axis=0)
        assert (np.diff(bands[np.argsort(instance.round_trip_hours)]) >= 0).all()
        assert np.bincount(bands, demand) / demand.sum() == pytest.approx([0.2] * 5, abs=0.11)


@pytest.mark.parametrize("name", ["HRSP-v0", "HRSPSequential-v0", "HRSPCompact-v0", "HRSPTeam-v0"])
def test_the_charges_average_the_weight_times_the_variance_of_the_shares(name):
    """Half of all referrals are near, and only those are accepted: the variance is a quarter."""
    instance = line(demand={"rates": [1.5, 1.5]})
    env, plain = (
        DisparityCharge(gym.make(name, instance=instance), 8),
        gym.make(name, instance=instance),
    )
    env.reset(seed=1), plain.reset(seed=1)
    charges, decided = 0.0, 0
    while decided < 2500:
        rows = env.unwrapped.simulator.observe()["referrals"][0]
        rows = rows[:1] if env.unwrapped.setting.sequential else rows
        action = (rows[:, 2] == 0).astype(int).reshape(env.action_space.shape)
        _, reward, _, over, info = env.step(action)
        assert reward + info["disparity_charge"] == pytest.approx(plain.step(action)[1])
        charges, decided = charges + info["disparity_charge"], decided + rows[:, 0].sum()
        if over:
            env.reset(), plain.reset()
    assert charges / decided == pytest.approx(8 / 4, rel=0.1)


def test_equal_treatment_of_the_types_is_not_charged_by_type():
    env = DisparityCharge(gym.make("HRSP-v0", instance=TWO_TYPES), 8, by="service")
    observation, charges = env.reset(seed=0)[0], []
    for _ in range(360):
        observation, *_, info = env.step(near_ones_on_day_three(observation))
        charges.append(info["disparity_charge"])
    assert abs(np.mean(charges)) < 0.2 and np.std(charges) > 0
    for options in ({"weight": -1}, {"weight": "1"}, {"weight": 1, "by": "age"}):
        with pytest.raises(InputError, match=r"weight|grouping"):
            DisparityCharge(env, **options)
    with pytest.raises(InputError, match="single"):
        DisparityCharge(gym.make_vec("HRSP-v0", 2), 1)


def test_the_example_trains_scores_and_plots(tmp_path, monkeypatch, capsys):
    from hrsp_gym.examples import fairness

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fairness, "WEIGHTS", (1,))
    monkeypatch.setattr(fairness, "SEEDS", 2)
    fairness.main(steps=0, episodes=2)
    assert "weight 1: disparity" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="exists already"):
        fairness.main()
