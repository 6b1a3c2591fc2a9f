"""What could be read in two ways is refused until the user says which, and stored files open."""

import dataclasses
import json
import pickle

import numpy as np
import pytest

from cases import FIXTURES
from hrsp_gym import InputError, Window, load_instance, save_instance
from hrsp_gym.data import read_area

CASES = FIXTURES / "cases"
MINUTES = [[0, 5, 7], [6, 0, 9], [8, 4, 0]]
SERVICE = """
[demand]
daily_hours = 4
[[service]]
care_pattern_days = 1
visit_hours = 0.5
wait_target_days = 2
visits = { distribution = "poisson", mean = 4 }
"""


def test_late_windows_must_be_said_to_be_meant(tmp_path):
    base = load_instance("base")
    late = [Window(opens_hours=5, closes_hours=8)]
    with pytest.raises(InputError, match="not clock times"):
        dataclasses.replace(base, windows=late)
    meant = dataclasses.replace(base, windows=late, late_windows=True)
    save_instance(meant, tmp_path / "late.toml")
    assert load_instance(tmp_path / "late.toml") == pickle.loads(pickle.dumps(meant)) == meant
    assert load_instance(FIXTURES / "v2" / "late-windows.toml") == meant
    save_instance(dataclasses.replace(base, late_windows=True), tmp_path / "base.toml")
    assert "late_windows" not in (tmp_path / "base.toml").read_text()


def test_an_instance_that_release_1_4_stored_keeps_its_late_windows_and_its_digest():
    with pytest.warns(UserWarning, match="as they were when it was stored"):
        stored = load_instance(FIXTURES / "v1" / "88ae778" / "late-windows.toml")
    expected = json.loads((FIXTURES / "v1" / "88ae778" / "expected.json").read_text())
    assert stored.digest == expected["late-windows"]


def test_degrees_under_x_and_y_need_a_metric():
    with pytest.raises(InputError, match="look like degrees"):
        read_area(CASES / "degrees.csv", speed=30)
    area = read_area(CASES / "degrees.csv", speed=30, metric="haversine")
    town = dataclasses.replace(load_instance("tiny"), area=area, demand={"daily_hours": 2})
    # North lies 0.0346° of latitude from the depot, which is 3.85 km.
    assert town.travel_hours[0, 1] == pytest.approx(3.85 / 30, rel=0.01)
    assert read_area(CASES / "degrees.csv", speed=30, metric="euclidean").regions == 4


@pytest.mark.parametrize("points", ["0,0 3,4 -2,1", "0.2,0.7 0.9,0.1 0.4,0.5", "40,50 45,68 22,75"])
def test_a_flat_map_needs_none(points, tmp_path):
    (tmp_path / "map.csv").write_text("x,y\n" + points.replace(" ", "\n"))
    assert read_area(tmp_path / "map.csv", speed=60).regions == 2


def test_a_stored_instance_reads_its_linked_reply_as_it_did(tmp_path):
    def element(minutes):
        return {"duration": {"value": 60 * minutes}, "duration_in_traffic": {"value": 90 * minutes}}

    rows = [{"elements": list(map(element, row))} for row in MINUTES]
    (tmp_path / "reply.json").write_text(json.dumps({"rows": rows}))
    text = f'[area]\nshape = "matrix"\nfile = "reply.json"\n{SERVICE}'
    (tmp_path / "new.toml").write_text(text)
    (tmp_path / "stored.toml").write_text(f"format_version = 1\n{text}")
    with pytest.raises(InputError, match="traffic=False"):
        load_instance(tmp_path / "new.toml")
    with pytest.warns(UserWarning, match="as when it was stored"):
        assert 60 * load_instance(tmp_path / "stored.toml").travel_hours == pytest.approx(
            np.array(MINUTES)
        )


@pytest.mark.parametrize(
    "text",
    [
        "depot,A,B,name\n0,5,7,depot\n6,0,9,A\n8,4,0,B",
        "depot;A;B;\n0;5;7;depot\n6;0;9;A\n8;4;0;B",
        "A,depot,B,From\n5,0,7,depot\n0,6,9,A\n4,8,0,B",
        ",depot,A,B\ndepot,0,5,7\nA,6,0,9\nB,8,4,0\nTotal,14,9,16",
        ",depot,A,B,Sum\ndepot,0,5,7,12\nA,6,0,9,15\nB,8,4,0,12\nGrand Total,14,9,16,39",
        "depot,A,B,name\n0,5,7,depot\n6,0,9,A\n8,4,0,B\n14,9,16,total",
    ],
)
def test_names_in_the_last_column_and_a_row_of_totals(text, tmp_path):
    (tmp_path / "times.csv").write_text(text)
    area = read_area(tmp_path / "times.csv", "matrix", unit="minutes")
    assert 60 * np.array(area.travel_hours) == pytest.approx(np.array(MINUTES))
    assert area.names == ("depot", "A", "B")
