"""Maps in the forms that people have them."""

import datetime
import json
import re
import zipfile

import numpy as np
import openpyxl
import pytest

from cases import FIXTURES, TOWN
from hrsp_gym import InputError, load_instance
from hrsp_gym.data import fit_instance, read_area, read_rates
from hrsp_gym.instances.area import travel_matrix

MAPS = FIXTURES / "maps"
FOUR = [[0, 6, 9, 12], [6, 0, 5, 8], [9, 5, 0, 7], [12, 8, 7, 0]]
THREE = [[0, 5, 7], [6, 0, 9], [8, 10, 0]]
PLACES = [(11.5, 48.1), (11.53, 48.12), (11.56, 48.09)]
GERMAN = {"name": "Ort", "latitude": "Breite", "longitude": "Länge"}


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "file").write_text(text if isinstance(text, str) else json.dumps(text), "utf-8")
        return tmp_path / "file"

    return write


def minutes(area):
    return (np.array(area.travel_hours) * 60).round(9).tolist()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        *(
            (f"{name}.csv", FOUR)
            for name in ("upper-triangle", "dashes-on-diagonal", "one-pair-a-row", "extra-columns")
        ),
        *((f"{name}.csv", THREE) for name in ("r-write-csv", "r-x-prefixed", "blank-diagonal")),
        ("numpy-savetxt.txt", THREE),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_sample_matrices(name, expected):
    assert minutes(read_area(MAPS / name, "matrix", unit="minutes")) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0\n6,0\n9,5,0\n12,8,7,0", FOUR),
        ("0,6,9,12\n0,5,8\n0,7\n0", FOUR),
        (",6,9,12\n,,5,8\n,,,7", FOUR),
        ("0,6,9,12\n0,0,5,8\n0,0,0,7\n0,0,0,0", FOUR),
        ("\n".join(",".join(map(str, row)) for row in FOUR), FOUR),
        (",a,b,c,d\na\nb,6\nc,9,5\nd,12,8,7", FOUR),
        ("a,0\nb,6,0\nc,9,5,0\nd,12,8,7,0", FOUR),
        (",5,7\n6,,9\n8,10,", THREE),
        ("NA,5,7\n6,NA,9\n8,10,NA", THREE),
        ('"V1" "V2" "V3"\n"1" 0 5 7\n"2" 6 0 9\n"3" 8 10 0', THREE),
        ("# a b c\n" + "\n".join(" ".join(f"{v:.18e}" for v in row) for row in THREE), THREE),
        ("  0   5   7\n  6   0   9\n  8  10   0", THREE),
        (",0,1,2\n0,0,5,7\n1,6,0,9\n2,8,10,0", THREE),
        (
            "Times of 2024\n;Old Mill;B;C;Total\nOld Mill;0;5,0;7;12\n"
            "B;6;0;9;15\nC;8;10;0;18\n\nSource: survey; 2024",
            THREE,
        ),
        ("c,b,a\na,7,5,0\nb,9,0,6\nc,0,10,8", THREE),
        ("c,b,a\na,7,5,\nb,9,,6\nc,,10,8", THREE),
        (",c,b,a\na,7,5,0\nb,9,0,6\nc,0,10,8", THREE),
        ("0,5,7\n6,0,9\n8,10,0\nMeasured on 3 May, by car", THREE),
        ("from,to,duration_min\na,b,5\nb,a,6\na,c,7\nc,a,8\nb,c,9\nc,b,10\nc,c,0", THREE),
    ],
    ids=lambda value: value[:18] if isinstance(value, str) else "",
)
def test_other_matrices(text, expected, written):
    assert minutes(read_area(written(text), "matrix", unit="minutes")) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b,c\na,0,5,7\nb,6,0,\nc,8,10,0", "line 3: no time from b to c"),
        (",a,b,c\na,0,5,7\nb,6,0,9", "'c' has a column of times, and no row"),
        (",a,b,c\na,0,5,7\nb,6,0,9\nq,8,10,0", "'q' is not in the header"),
        ("0,5,7\n6,0,9", "square"),
        (",5,7\n5,,9\n7,9,", "could be times or names"),
        ("0,5,7\n6,0,9\n8,ten,0", "line 3, column 2"),
        ("6\n9,5\n12,8,7", "a triangle needs its diagonal"),
        ("from,to,minutes\na,b,5\nb,a,6\na,c,7\nb,c,9", "no time from c to a"),
        ("from,to,minutes\na,b,5\na,b,6", "second time from a to b"),
        ("from,to,seconds\na,b,5", "heading is 'seconds', and unit is minutes"),
        ("von,nach,Dauer\na,b,5\na,c,7\nb,c,9", r"\['von', 'nach', 'Dauer'\].*columns="),
    ],
    ids=lambda value: value[:18],
)
def test_matrices_that_are_refused(text, message, written):
    with pytest.raises(InputError, match=message):
        read_area(written(text), "matrix", unit="minutes")


def test_a_heading_gives_the_unit(written):
    assert minutes(read_area(MAPS / "one-pair-a-row.csv", "matrix")) == FOUR
    own = {"origin": "von", "destination": "nach", "time": "Dauer"}
    path = written("von,nach,Dauer\na,b,5")
    assert minutes(read_area(path, "matrix", unit="minutes", columns=own))[1] == [5, 0]
    with pytest.raises(InputError, match="pass the right unit"):
        read_area(path, "matrix", columns=own)


def test_routing_services(written):
    assert minutes(read_area(MAPS / "table-service.json", "matrix", unit="seconds")) == FOUR
    seconds = (60 * np.array(THREE)).tolist()
    for body in (
        {"times": seconds},
        {"sources_to_targets": [[{"time": time} for time in row] for row in seconds]},
        {
            "rows": [
                {"elements": [{"duration": {"value": time}} for time in row]} for row in seconds
            ]
        },
    ):
        assert minutes(read_area(written(body), "matrix")) == THREE
    seconds[1][2] = None
    with pytest.raises(InputError, match="no route from place 2 to place 3"):
        read_area(written({"durations": seconds}), "matrix")
    with pytest.raises(InputError, match="in seconds, and unit is minutes"):
        read_area(MAPS / "table-service.json", "matrix", unit="minutes")


def test_googles_replies(written):
    def element(i, j):
        return {
            "duration": {"value": 60 * THREE[i][j]},
            "duration_in_traffic": {"value": 120 * THREE[i][j]},
        }

    names, rows, columns = ["Depot", "Mill", "Quay"], (1, 0, 2), (2, 1, 0)
    path = written(
        {
            "origin_addresses": [names[i] for i in rows],
            "destination_addresses": [names[j] for j in columns],
            "rows": [{"elements": [element(i, j) for j in columns]} for i in rows],
        }
    )
    with pytest.raises(InputError, match=r"traffic=True.*traffic=False"):
        read_area(path, "matrix")
    area = read_area(path, "matrix", traffic=False)
    assert (list(area.names), minutes(area)) == (names, THREE)
    assert minutes(read_area(path, "matrix", traffic=True))[0] == [0, 10, 14]
    pairs = [
        {"originIndex": i, "destinationIndex": j, "duration": f"{60 * THREE[i][j]}s"}
        for j in columns
        for i in rows
    ]
    pairs = [{name: value for name, value in pair.items() if value} for pair in pairs]
    assert minutes(read_area(written(pairs), "matrix")) == THREE
    del pairs[0]["duration"]
    with pytest.raises(InputError, match="no route from place 2 to place 3"):
        read_area(written(pairs), "matrix")


def test_json_records_are_a_table(written):
    records = [{"name": n, "lon": x, "lat": y} for n, (x, y) in zip("abc", PLACES, strict=True)]
    assert list(read_area(written(records), speed=30).coordinates) == PLACES
    pairs = [
        {"from": i, "to": j, "minutes": t} for (i, j), t in np.ndenumerate(np.array(THREE, object))
    ]
    assert minutes(read_area(written(pairs), "matrix")) == THREE
    for body in ({"jobs": []}, ["a", "b"], [1, 2], {}):
        with pytest.raises(InputError, match="JSON of an unknown layout"):
            read_area(written(body), speed=30)


def test_geojson_in_other_systems_of_degrees(written):
    def collection(system, *geometries):
        features = [{"geometry": {"type": kind, "coordinates": at}} for kind, at in geometries]
        return written({"features": features, "crs": {"properties": {"name": system}}})

    path = collection("EPSG::7844", ("Point", [151.2, -33.8]), ("Point", [151.3, -33.8]))
    assert 60 * travel_matrix(read_area(path, speed=30))[0, 1] == pytest.approx(18.5, abs=0.05)
    with pytest.raises(InputError, match="in degrees"):
        read_area(path, speed=30, metric="euclidean")
    halves = [[[[a, 0], [b, 0], [b, 1], [a, 1]]] for a, b in ((179, 180), (-180, -177))]
    path = collection("CRS84", ("Point", [179, 0]), ("MultiPolygon", halves))
    assert read_area(path, speed=30).coordinates[1] == pytest.approx((-179, 0.5))


def test_hhcrsp(written):
    places = [
        {"id": name, "location": list(point)} for name, point in zip("dpq", PLACES, strict=True)
    ]
    body = {"central_offices": places[:1], "patients": places[1:], "distances": THREE}
    area = read_area(written(body), "hhcrsp")
    assert (minutes(area), area.names, list(area.coordinates)) == (THREE, ("d", "p", "q"), PLACES)
    with pytest.raises(InputError, match='shape="hhcrsp"'):
        read_area(written(body), "matrix")
    with pytest.raises(InputError, match="needs the key 'patients'"):
        read_area(written({"central_offices": places[:1]}), "hhcrsp")


def test_tsplib(written):
    text = (MAPS / "by-column.tsp").read_text()
    for layout, weights in (
        ("LOWER_COL", "6 9 12 5 8 7"),
        ("UPPER_COL", "6 9 5 12 8 7"),
        ("LOWER_DIAG_COL", "0 6 9 12 0 5 8 0 7 0"),
        ("UPPER_DIAG_COL", "0 6 0 9 5 0 12 8 7 0"),
    ):
        own = text.replace("LOWER_COL", layout).replace("6 9 12\n5 8\n7", weights)
        assert minutes(read_area(written(own), "vrplib", speed=60)) == FOUR
    hours = travel_matrix(read_area(MAPS / "pseudo-euclidean.tsp", "vrplib", speed=1))
    assert hours[np.triu_indices(3, 1)] == pytest.approx([10, 20, 10])


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("prefixed-headings.csv", None),
        ("points.geojson", None),
        ("other-language.csv", GERMAN),
        ("both-in-one-column.csv", {"latitude, longitude": "position"}),
    ],
)
def test_sample_places(name, columns):
    area = read_area(MAPS / name, speed=30, columns=columns)
    assert (area.names, list(area.coordinates), area.metric) == (
        ("Depot", "Mill", "Quay"),
        PLACES,
        "haversine",
    )


def test_a_refusal_lists_the_headings_and_what_to_pass(written):
    with pytest.raises(InputError, match=r"\['Ort', 'Breite', 'Länge'\].*columns=\{"):
        read_area(MAPS / "other-language.csv", speed=30)
    with pytest.raises(InputError, match=r"'position'.*order is ambiguous"):
        read_area(MAPS / "both-in-one-column.csv", speed=30)
    with pytest.raises(
        InputError, match=r"two columns could be longitude, \['from_lon', 'to_lon'\]"
    ):
        read_area(written("from_lat,from_lon,to_lat,to_lon\n1,2,3,4\n1,2,3,4"), speed=30)


def test_a_polygon_counts_by_its_centre(written):
    square, hole = (
        [[0, 0], [4, 0], [4, 4], [0, 4], [0, 0]],
        [[2, 0], [4, 0], [4, 4], [2, 4], [2, 0]],
    )
    far = [[x + 10, y] for x, y in square[::-1]]
    shapes = [
        ("Polygon", [square]),
        ("Polygon", [square, hole]),
        ("MultiPolygon", [[square], [far]]),
    ]
    features = [
        {"properties": {"NAME_2": f"n{n}"}, "geometry": {"type": kind, "coordinates": rings}}
        for n, (kind, rings) in enumerate(shapes)
    ]
    area = read_area(written({"features": features}), speed=30)
    assert np.allclose(area.coordinates, [(2, 2), (1, 2), (7, 2)]) and area.names == (
        "n0",
        "n1",
        "n2",
    )
    with pytest.raises(InputError, match="EPSG::25832"):
        read_area(
            written({"features": features, "crs": {"properties": {"name": "EPSG::25832"}}}),
            speed=30,
        )


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def typed(name):
    def value(text):
        for kind in (int, float, datetime.date.fromisoformat):
            try:
                return kind(text)
            except ValueError:
                pass
        return text

    return [
        list(map(value, line.split(","))) for line in (TOWN / name).read_text("utf-8").splitlines()
    ]


def test_workbooks(tmp_path):
    town, names = load_instance(TOWN / "town.toml"), ("places", "minutes", "rates", "log")
    path = workbook(tmp_path / "town.xlsx", **{name: typed(f"{name}.csv") for name in names})
    assert read_area(path, speed=30, sheet="places") == read_area(TOWN / "places.csv", speed=30)
    assert read_area(path, "matrix", unit="minutes", sheet="minutes") == town.area
    assert np.array_equal(read_rates(path, town, sheet="rates"), town.arrival_rate)
    assert fit_instance(path, town, sheet="log") == fit_instance(TOWN / "log.csv", town)
    with pytest.raises(InputError, match=r"\['places', 'minutes', 'rates', 'log'\]; pass sheet"):
        read_area(path, speed=30)
    assert read_area(workbook(path, one=[["x", "y"], [0, 0], [1.234, 2]]), speed=9).coordinates[
        1
    ] == (1.234, 2)
    with pytest.raises(InputError, match="formula without a saved value"):
        read_area(workbook(path, one=[[0, 1, 2], [2, 0, "=1+1"], [1, 1, 0]]), "matrix")
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="cannot be read as an xlsx workbook"):
        read_area(path, speed=30)


def with_results(path, cell):
    """The workbook, with this XML for each formula's cell."""
    with zipfile.ZipFile(path) as old:
        parts = {name: old.read(name) for name in old.namelist()}
    with zipfile.ZipFile(path, "w") as new:
        for name, data in parts.items():
            new.writestr(name, re.sub(rb"><f>.*?</c>", cell, data))
    return path


def test_formulas_and_durations(tmp_path):
    path = tmp_path / "book.xlsx"
    rows = [[time or "=1" for time in row] for row in THREE]
    blank = with_results(
        workbook(path, one=[["a", "b", "c"], *rows]), b' t="str"><f>1</f><v></v></c>'
    )
    assert minutes(read_area(blank, "matrix", unit="minutes")) == THREE
    zero = with_results(workbook(path, one=[[0, 1], ["=12+3", 0]]), b"><f>12+3</f><v>0</v></c>")
    with pytest.raises(InputError, match="formula without a saved value"):
        read_area(zero, "matrix")
    for kind in (datetime.time, lambda _, count: datetime.timedelta(minutes=count)):
        rows = [[kind(0, time) for time in row] for row in THREE]
        for unit in (None, "minutes"):
            assert minutes(read_area(workbook(path, one=rows), "matrix", unit=unit)) == THREE
    rows[0][1] = 5
    with pytest.raises(InputError, match="not formatted as a time"):
        read_area(workbook(path, one=rows), "matrix")
    with pytest.raises(InputError, match="must be a plain number"):
        read_rates(workbook(path, one=[["region", "rate"], [1, rows[1][0]]]), load_instance("tiny"))


def test_an_oversize_map_is_refused_before_its_end_is_read(written, tmp_path):
    pairs = "".join(f"{i},{j},1\n" for i in range(3) for j in range(2000))
    places = "".join(f"{i},{i}\n" for i in range(3000))
    for shape, text in (("matrix", "from,to,minutes\n" + pairs), ("coordinates", "x,y\n" + places)):
        with pytest.raises(InputError, match="1,000 regions"):
            read_area(written(text + "1,2,3,4,5\n"), shape)
    wide = workbook(tmp_path / "wide.xlsx", one=[*[list(range(1500))] * 8, ["=1"]])
    with pytest.raises(InputError, match="1,000 regions"):
        read_area(with_results(wide, b' t="s"><v>99</v></c>'), "matrix")


def test_columns_from_an_instance_file_and_in_logs(tmp_path):
    (tmp_path / "rates.csv").write_text("Ort;Rate pro Tag\nQuay;0,5\n")
    (tmp_path / "own.toml").write_text(
        (MAPS / "id-column.toml")
        .read_text()
        .replace(
            '"id-column.csv"',
            f'"{MAPS.as_posix()}/other-language.csv"\n'
            f'columns = {{ latitude = "Breite", longitude = "Länge" }}',
        )
        .replace(
            '"id-column-rates.csv"',
            '"rates.csv"\ncolumns = { region = "Ort", rate = "Rate pro Tag" }',
        ),
        "utf-8",
    )
    assert load_instance(tmp_path / "own.toml").arrival_rate.tolist() == [[0, 0.5]]
    log = (TOWN / "log.csv").read_text("utf-8").replace("date", "Datum", 1)
    (tmp_path / "log.csv").write_text(log, "utf-8")
    ours, theirs = (
        fit_instance(TOWN / "log.csv", TOWN / "town.toml"),
        fit_instance(tmp_path / "log.csv", TOWN / "town.toml", columns={"date": "Datum"}),
    )
    assert ours == theirs


def test_no_layout_is_misread(written):
    """Small whole times collide with numeric names in every way. A refusal is allowed, rarely."""
    rng, refused = np.random.default_rng(0), 0
    for _ in range(600):
        count, delimiter = int(rng.integers(2, 6)), rng.choice(list(",;\t"))
        times, half = rng.integers(1, 6, (count, count)), rng.choice(["", "", "upper", "lower"])
        times = np.triu(times) + np.triu(times, 1).T if half or rng.random() < 0.5 else times
        np.fill_diagonal(times, 0)
        names = [list("abcde"), list("01234"), list("12345"), ["7", "3", "12", "1", "5"]][
            rng.integers(4)
        ][:count]
        above, beside = rng.random(2) < 0.6
        beside &= above or names[0] == "a"
        diagonal = rng.choice(["0", "0", "-", ""] if above and beside and not half else ["0"])
        rows = [
            [names[i]] * int(beside)
            + [
                diagonal if i == j else "" if half == ("upper" if j < i else "lower") else str(t)
                for j, t in enumerate(row)
            ]
            for i, row in enumerate(times)
        ]
        rows = [[rng.choice(["", "from"])] * int(beside) + names] * int(above) + rows
        text = "Travel times\n" * rng.integers(2) + "\n".join(map(delimiter.join, rows))
        try:
            assert (
                minutes(
                    read_area(
                        written(text + "\nby car" * rng.integers(2)), "matrix", unit="minutes"
                    )
                )
                == times.tolist()
            ), text
        except InputError:
            refused += 1
    assert refused < 20
