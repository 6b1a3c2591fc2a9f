import csv
import dataclasses
import pickle
import re

import numpy as np
import pytest
from scipy import stats

from cases import ROOT, line, random_instance, service
from hrsp_gym import (
    Area,
    InputError,
    InstanceGenerator,
    Visits,
    instance_names,
    load_instance,
    save_instance,
)


def test_base_is_the_designs():
    base = load_instance("base")
    assert base.state_shape == (5, 1, 24, 24)
    assert base.rejection_cost == pytest.approx([20])
    assert base.arrival_rate == pytest.approx(np.full((1, 24), 8.5 / 4 / 24))
    assert base.travel_hours[0, 1:] * 12 == pytest.approx([1] * 4 + [2] * 8 + [3] * 12)
    assert base.travel_hours.max() == pytest.approx(0.5)


def test_every_name_in_the_papers_tables_exists():
    with (ROOT / "baselines/paper/published.csv").open() as file:
        assert {row["instance"] for row in csv.DictReader(file)} <= set(instance_names())
    assert load_instance("illustration").area.regions == 60
    assert load_instance("illustration").rejection_cost == pytest.approx([37.5, 20])
    assert load_instance("appendix-b").state_shape == (1, 1, 24, 8)


def test_toml_round_trip(tmp_path):
    rng = np.random.default_rng(0)
    named = line(services=[{**service(), "name": 'a "b"\n[\n 1,\n]'}])
    for i, instance in enumerate(
        [named, *map(load_instance, instance_names()), *(random_instance(rng) for _ in range(20))]
    ):
        save_instance(instance, tmp_path / f"{i}.toml")
        assert load_instance(tmp_path / f"{i}.toml") == instance
    with pytest.raises(InputError, match="exists already"):
        save_instance(named, tmp_path / "0.toml")


def test_visit_distributions():
    poisson = Visits(distribution="poisson", mean=8).pmf
    assert len(poisson) == 24 and poisson @ np.arange(1, 25) == pytest.approx(8)
    rates = poisson[1:] / poisson[:-1] * np.arange(2, 25)
    assert rates == pytest.approx(rates[0])
    assert Visits(distribution="uniform", mean=3).pmf == pytest.approx([0.2] * 5)
    assert list(Visits(distribution="deterministic", mean=3).pmf) == [0, 0, 1]
    assert Visits(probabilities=(0.25, 0.75, 0)).expected == 1.75


@pytest.mark.parametrize("name", ["tiny", "base", "k2-17", "illustration"])
def test_rows_overflow_less_than_once_in_a_billion_days(name):
    instance = load_instance(name)
    rate, rows = instance.arrival_rate.sum(), instance.max_referrals
    assert stats.poisson.sf(rows, rate) < 1e-9 <= stats.poisson.sf(rows - 1, rate)


def test_random_rates_meet_the_demand():
    instance = load_instance("k2-07")
    assert instance.arrival_rate.sum(axis=1) @ [3, 6] == pytest.approx(9.5)
    assert instance.arrival_rate.std() > 0


def test_travel_takes_the_quickest_way():
    area = {"shape": "matrix", "travel_hours": [[0, 0.1, 0.9], [0.2, 0, 0.1], [0.3, 0.9, 0]]}
    assert line(area=area).travel_hours == pytest.approx(
        np.array([[0, 0.1, 0.2], [0.2, 0, 0.1], [0.3, 0.4, 0]])
    )


def test_instances_are_immutable_and_validated_on_change():
    instance = pickle.loads(pickle.dumps(line()))
    assert instance == line() and hash(instance) == hash(line())
    with pytest.raises(dataclasses.FrozenInstanceError):
        instance.costs = None
    with pytest.raises(ValueError, match="read-only"):
        instance.travel_hours[0, 1] = 1
    with pytest.raises(InputError, match=r"demand\.rates"):
        dataclasses.replace(instance, area=Area(shape="circular", rings=1, diameter_hours=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"costs": {"discount": 1}}, "costs.discount: must be less than 1"),
        ({"costs": {"travel": float("nan")}}, "costs.travel: must be a finite number"),
        ({"costs": {"travel": -1}}, "costs.travel: must be greater than or equal to 0"),
        ({"costs": {"travel": True}}, "costs.travel: must be a number"),
        ({"costs": {"rejecton": 1}}, "Did you mean 'rejection'"),
        ({"shift": {"regular_hours": 1.5}}, "region 2 is unreachable"),
        ({"shift": {"regular_hours": 20, "overtime_hours": 5}}, "at most 24"),
        ({"area": {"shape": "round"}}, "area.shape: must be 'circular'"),
        ({"area": {"shape": "circular", "rings": 2}}, "diameter_hours is required"),
        ({"area": {"shape": "circular", "rings": 10**9, "diameter_hours": 1}}, "limit is 1,000"),
        ({"area": {"shape": "matrix", "travel_hours": [[0, 1], [1]]}}, "must be square"),
        ({"demand": {"daily_hours": 1e5}}, "referrals a day; the limit is 200"),
        ({"demand": {"daily_hours": 3, "rates": "random"}}, "seed is required"),
        ({"demand": {"rates": [1, float("inf")]}}, "demand.rates: must be finite"),
        ({"services": []}, "services: needs 1 or more"),
        ({"services": [service()] * 33}, "at most 32"),
        ({"services": [service(wait=61)]}, "services[0].wait_target_days"),
        ({"services": [service(pattern=1.5)]}, "services[0].care_pattern_days"),
        ({"services": [service(probabilities=(0.5, 0.4))]}, "add up to 1"),
        ({"services": [{**service(), "visits": {"distribution": "poisson", "mean": 200}}]}, "365"),
        ({"nurses": [{"depot": 3}]}, "nurses[0].depot"),
        ({"nurses": [{"reach_hours": 0.1}]}, "reaches no region"),
    ],
)
def test_wrong_values_name_the_field(change, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        line(**change)
    assert "; services" not in str(refusal.value)


def test_wrong_sources(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'k2-07'"):
        load_instance("k2_07")
    with pytest.raises(InputError, match="cannot be read"):
        load_instance(tmp_path / "absent.toml")
    for text, message in (
        ("format_version = 3", "upgrade"),
        ("[area", "line|end of"),
        ("[sevice]", "'service'"),
        ("[service]", "two brackets"),
    ):
        (tmp_path / "a.toml").write_text(text)
        with pytest.raises(InputError, match=message):
            load_instance(tmp_path / "a.toml")
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(2**27)
    with pytest.raises(InputError, match="64 MB"):
        load_instance(tmp_path / "huge.toml")


def test_generator_is_seeded_and_keeps_its_ranges():
    generator = InstanceGenerator(rings=(1, 4), services=(2, 5), varied=True)
    drawn = [generator(seed) for seed in range(60)]
    assert drawn[7] == generator(7) and len(set(drawn)) == 60
    assert {i.area.regions for i in drawn} == {4, 12, 24, 40}
    assert {len(i.services) for i in drawn} == {2, 3, 4, 5}


def test_towns():
    generator = InstanceGenerator(town_places=(40, 60), diameter_hours=(0.8, 0.8))
    assert generator(1) == generator(1) != generator(2)
    ratios = []
    for town in map(generator, range(10)):
        minutes, regions = 60 * town.travel_hours, town.area.regions
        assert 40 <= regions <= 60 and np.allclose(minutes, minutes.round())
        assert 0.2 < np.abs(minutes - minutes.T).mean() < 2 and 35 < minutes.max() < 75
        assert np.ptp(town.arrival_rate) > 2 * town.arrival_rate.mean()
        # Places spread evenly would have their nearest neighbours farther off.
        points = np.array(town.area.coordinates)
        even = np.random.default_rng(0).uniform(
            points.min(axis=0), points.max(axis=0), points.shape
        )
        ours, theirs = (
            np.sort(np.linalg.norm(p[:, None] - p, axis=2))[:, 1].mean() for p in (points, even)
        )
        ratios.append(ours / theirs)
    assert np.mean(ratios) < 0.85
