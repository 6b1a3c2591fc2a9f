"""A place keeps the label that its file gave it, whatever the heading."""

import dataclasses

import pytest

from cases import FIXTURES
from hrsp_gym import InputError, load_instance
from hrsp_gym.baselines import make_policy
from hrsp_gym.data import read_area, read_rates

MAPS = FIXTURES / "maps"


def area_of(folder, text, shape="coordinates"):
    (folder / "map").write_text(text)
    return read_area(folder / "map", shape, speed=100)


def rated(folder, area, region):
    """The x coordinate of the place that a rate for `region` lands on."""
    instance = load_instance(MAPS / "id-column.toml")
    instance = dataclasses.replace(instance, area=area)
    (folder / "rates").write_text(f"region,rate\n{region},1\n")
    return area.coordinates[1 + read_rates(folder / "rates", instance).argmax()][0]


@pytest.mark.parametrize("heading", ["Place Name", "City", "id", "Ort", ""])
def test_names_under_any_heading(heading, tmp_path):
    area = area_of(tmp_path, f"{heading},demand,x,y\nMill,7,1,0\nDepot,0,2,0\nQuay,4,3,0\n")
    assert area.names == ("Depot", "Mill", "Quay") and area.coordinates[0] == (2, 0)
    assert rated(tmp_path, area, "Quay") == rated(tmp_path, area, 2) == 3


def test_the_sample_files():
    assert read_area(MAPS / "depot-under-other-heading.csv", speed=30).coordinates[0] == (9.1, 45.4)
    instance = load_instance(MAPS / "id-column.toml")
    assert instance.arrival_rate.tolist() == [[0.9, 0]] and instance.area.names[1] == "2"
    last, named = (
        read_area(MAPS / f"ids-from-0-{name}.vrp", "vrplib", speed=1)
        for name in ("depot-last", "with-names")
    )
    assert (last.coordinates, last.names) == (((6, 8), (0, 0), (3, 4)), ("2", "0", "1"))
    assert (named.coordinates[0], named.names) == ((0, 0), ("HILL", "MILL", "QUAY"))


def test_a_column_of_kinds_marks_the_depot(tmp_path):
    text = "name,kind,x,y\nMill,patient,1,0\nHall,Depot,2,0\nQuay,patient,3,0\n"
    assert area_of(tmp_path, text).names == ("Hall", "Mill", "Quay")
    with pytest.raises(InputError, match=r"line 4, kind.*second depot"):
        area_of(tmp_path, text.replace("Quay,patient", "Quay,depot"))


def test_numbers_mean_ids_or_are_refused(tmp_path):
    far = area_of(tmp_path, "No.,name,x,y\n10,A,0,0\n30,B,1,0\n20,C,2,0\n")
    assert [rated(tmp_path, far, region) for region in (20, 30, 2, "B")] == [2, 1, 2, 1]
    near = area_of(tmp_path, "id,name,x,y\n1,A,0,0\n2,B,1,0\n3,C,2,0\n")
    for region in (1, 2):
        with pytest.raises(InputError, match="one place's id in the map, and another's number"):
            rated(tmp_path, near, region)
    with pytest.raises(InputError, match="is the depot"):
        rated(tmp_path, area_of(tmp_path, "id,x,y\n1,0,0\n2,1,0\n3,2,0\n"), 1)


def test_vrplib_ids(tmp_path):
    head = "DIMENSION: 3\nEDGE_WEIGHT_TYPE: "
    nodes = head + "EUC_2D\nNODE_COORD_SECTION\n3 30 0\n1 10 0\n2 20 0\nDEPOT_SECTION\n%d\n-1\nEOF"
    area = area_of(tmp_path, nodes % 1, "vrplib")
    assert area.coordinates[0] == (10, 0) and rated(tmp_path, area, 2) == 20
    with pytest.raises(InputError, match="depot 0 is none of its nodes"):
        area_of(tmp_path, nodes % 0, "vrplib")
    weights = "EXPLICIT\nEDGE_WEIGHT_FORMAT: UPPER_ROW\nEDGE_WEIGHT_SECTION\n30 40 50\n"
    weights += "DEMAND_SECTION\n0 1\n1 0\n2 1\nDEPOT_SECTION\n1\n-1\nEOF"
    assert area_of(tmp_path, head + weights, "vrplib").travel_hours[0] == (0, 0.3, 0.5)


def test_parameters_stored_when_labels_were_dropped_still_open(tmp_path):
    instance = load_instance(MAPS / "id-column.toml")
    bare = dataclasses.replace(instance, area=dataclasses.replace(instance.area, names=None))
    make_policy("alp", bare, epsilon=0.1).parameters.save(tmp_path / "alp.json")
    assert make_policy("alp", instance, parameters=tmp_path / "alp.json").epsilon == 0.1
