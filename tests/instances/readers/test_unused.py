"""A reader says in one line what it did not use, and gives the true cause of a refusal."""

import json
import warnings

import pytest

from cases import FIXTURES, line
from hrsp_gym import InputError, load_instance
from hrsp_gym.data import read_area, read_rates
from hrsp_gym.instances.readers.referral_log import read_log
from hrsp_gym.instances.summary import summary

CLIENTS = (FIXTURES / "cases" / "clients.csv").read_text()
HHCRSP = {
    "central_offices": [{"id": "d"}],
    "patients": [{"id": "p", "time_window": [0, 60], "required_caregivers": []}],
    "distances": [[0, 5], [5, 0]],
    "caregivers": [],
}
POINTS = [
    {"geometry": {"type": "Point", "coordinates": [9, n]}, "properties": {"name": x, "due": 1.5}}
    for n, x in enumerate("ab")
]
VRP = """DIMENSION: 2
CAPACITY: 9
EDGE_WEIGHT_TYPE: EUC_2D
NODE_COORD_SECTION
1 0 0
2 0 1
TIME_WINDOW_SECTION
1 0 9
2 0 9
EOF
"""
CUSTOMERS = "CUST NO. XCOORD. YCOORD. DEMAND READY TIME DUE DATE SERVICE TIME\n"
ROWS = "0 1 1 0 0 99 0\n1 2 2 5 0 99 10\n"
SOLOMON = f"C1\nVEHICLE\nNUMBER CAPACITY\n2 9\nCUSTOMER\n{CUSTOMERS}{ROWS}"


def area(shape, **options):
    return lambda path: read_area(path, shape, **options)


@pytest.mark.parametrize(
    ("text", "read", "unused"),
    [
        (CLIENTS, area("coordinates", speed=30), "'window_start', 'window_end', 'minutes'"),
        ("id,name,x,y\n7,a,0,0\n9,b,1,1", area("coordinates", speed=30), None),
        (json.dumps({"features": POINTS}), area("coordinates", speed=30), "'due'"),
        (json.dumps(HHCRSP), area("hhcrsp"), "'time_window', 'required_caregivers', 'caregivers'"),
        (VRP, area("vrplib", speed=30), "'CAPACITY', 'TIME_WINDOW_SECTION'"),
        (SOLOMON, area("solomon", speed=30), "'DUE DATE', 'SERVICE TIME'"),
        ("from,to,hours,km\na,b,1,9", area("matrix"), "'km'"),
        (",a,b,demand\na,0,1,3\nb,1,0,4", area("matrix"), "'demand'"),
        ('{"durations": [[0, 9], [9, 0]], "distances": []}', area("matrix"), "'distances'"),
        ("region,rate,window\n1,0.5,am", lambda path: read_rates(path, line()), "'window'"),
        (
            "date,region,visits,ongoing,nurse\n2024-01-31,1,2,no,A",
            lambda path: read_log(path, line()),
            "'nurse'",
        ),
    ],
)
def test_one_line_names_what_was_not_used(text, read, unused, tmp_path):
    (tmp_path / "file").write_text(text)
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(tmp_path / "file")
    assert [str(one.message).endswith(unused) for one in caught] == [True] * bool(unused)


@pytest.mark.parametrize("shape", ["coordinates", "matrix", "vrplib", "solomon"])
@pytest.mark.parametrize("text", ["3\n0 1 2\n1 0 3\n2 3 0\n0 99\n5 9\n7 20\n", CUSTOMERS + ROWS])
def test_a_tsptw_file_is_called_so(text, shape, tmp_path):
    (tmp_path / "file").write_text(text)
    with pytest.raises(InputError, match="this is a TSPTW file"):
        read_area(tmp_path / "file", shape, **({} if shape == "matrix" else {"speed": 30}))


def test_a_solomon_file_is_no_table(tmp_path):
    (tmp_path / "file").write_text(SOLOMON)
    with pytest.raises(InputError, match='shape="solomon"'):
        read_area(tmp_path / "file", speed=30)


def test_a_symmetric_map_has_no_line_on_asymmetry():
    assert "differ" not in summary(load_instance("base"))


def test_windows_typed_as_clock_times_or_minutes(tmp_path):
    with pytest.raises(InputError, match="count from the start of the shift"):
        load_instance(FIXTURES / "cases" / "clock-times.toml")
    with pytest.raises(InputError, match="count from the start of the shift"):
        line(windows=[{"opens_hours": 0, "closes_hours": 120}])
    with pytest.raises(InputError, match="count from the start of the shift"):
        line(windows=[{"opens_hours": 60, "closes_hours": 120}])
    text = (FIXTURES / "cases" / "quarter-hours.toml").read_text().partition("[[window]]")[0]
    for changed, cause in (
        ("windows = []\n" + text, r"one \[\[window\]\] table for each"),
        (text + "windows = []", "windows is empty; leave it out to allow every window$"),
        ('format_version = "1"\n' + text, "without quotes"),
    ):
        (tmp_path / "a.toml").write_text(changed)
        with pytest.raises(InputError, match=cause):
            load_instance(tmp_path / "a.toml")
