import pytest

from cases import FIXTURES, TOWN
from hrsp_gym import InputError, load_instance
from hrsp_gym.data import fit_instance, read_area, read_rates
from hrsp_gym.instances.area import travel_matrix


def written(folder, text, encoding="utf-8"):
    (folder / "file").write_bytes(text.encode(encoding))
    return folder / "file"


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


def shouted_header(text):
    header, rest = text.split("\n", 1)
    return " " + header.upper().replace(",", " , ") + "\n" + rest


HABITS = [
    (lambda text: text, "utf-8-sig"),
    (lambda text: text.replace(",", "\t"), "utf-16"),
    (lambda text: text, "utf-16-le"),
    (lambda text: text.replace("\n", "\r\n"), "cp1252"),
    (lambda text: text.replace("\n", "\r"), "utf-8"),
    (semicolons, "cp1252"),
    (lambda text: "sep=;\n" + semicolons(text), "utf-8"),
    (shouted_header, "utf-8"),
    (lambda text: "Export of March,,\n\n" + text.replace("\n", ",\n,,\n\n"), "utf-8"),
]
READERS = {
    "places.csv": lambda path: read_area(path, speed=30),
    "minutes.csv": lambda path: read_area(path, "matrix", unit="minutes"),
    "rates.csv": lambda path: read_rates(path, load_instance(TOWN / "town.toml")).tolist(),
    "log.csv": lambda path: fit_instance(path, TOWN / "town.toml"),
}


@pytest.mark.parametrize("name", READERS)
@pytest.mark.parametrize(("habit", "encoding"), HABITS)
def test_files_as_people_save_them(name, habit, encoding, tmp_path):
    text = (TOWN / name).read_text(encoding="utf-8")
    assert READERS[name](written(tmp_path, habit(text), encoding)) == READERS[name](TOWN / name)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_instance_files_in_other_encodings(encoding, tmp_path):
    text = (FIXTURES / "v1" / "base.toml").read_text().replace("\n", " # é\r\n")
    assert load_instance(written(tmp_path, text, encoding)) == load_instance("base")


def test_a_stray_byte_changes_no_number(tmp_path):
    clean = (TOWN / "places.csv").read_bytes() + "Öd,1,1\n".encode()
    (tmp_path / "clean.csv").write_bytes(clean + b"e,2,2")
    (tmp_path / "stray.csv").write_bytes(clean + b"\xe9,2,2")
    areas = [read_area(tmp_path / name, speed=30) for name in ("clean.csv", "stray.csv")]
    assert areas[0].coordinates == areas[1].coordinates


def test_distances_worked_by_hand(tmp_path):
    planar = written(tmp_path, "name,x,y\nA,3,4\nDepot,0,0\n")
    assert read_area(planar, speed=10).names == ("Depot", "A")
    assert travel_matrix(read_area(planar, speed=10))[0, 1] == pytest.approx(0.5)
    assert travel_matrix(read_area(planar, speed=10, metric="manhattan"))[0, 1] == pytest.approx(
        0.7
    )
    earth = travel_matrix(read_area(written(tmp_path, "lat,lon\n60,0\n60.1,0\n60,0.2\n"), speed=1))
    assert earth[0, 1:] == pytest.approx([11.12, 11.12], abs=0.01)
    for text in (
        "0,6\n12,0",
        "d,a\n0,6\n12,0",
        ",a,d\nd,6,0\na,0,12",
        "d,0,6\na,12,0",
        "from,1,2\n1,0,6\n2,12,0",
        "0,1\n0,6\n12,0",
    ):
        assert read_area(written(tmp_path, text), "matrix", unit="minutes").travel_hours == (
            (0, 0.1),
            (0.2, 0),
        )


def test_routing_benchmarks(tmp_path):
    area = read_area(TOWN / "town.vrp", "vrplib", speed=50)
    assert area.names == ("2", "1", "3") and travel_matrix(area)[0] == pytest.approx([0, 0.1, 0.21])
    assert travel_matrix(read_area(TOWN / "solomon.txt", "solomon", speed=50))[0] == pytest.approx(
        [0, 0.1, 0.21]
    )
    for layout, weights in (
        ("UPPER_ROW", "3 4\n5"),
        ("LOWER_DIAG_ROW", "0 3 0 4\n5 0"),
        ("FULL_MATRIX", "99 3 4 3\n99 5 4 5 99"),
    ):
        text = "DIMENSION: 3\nEDGE_WEIGHT_TYPE: EXPLICIT\n"
        text += f"EDGE_WEIGHT_FORMAT: {layout}\nEDGE_WEIGHT_SECTION\n{weights}\nEOF"
        assert read_area(written(tmp_path, text), "vrplib", speed=1).travel_hours == (
            (0, 3, 4),
            (3, 0, 5),
            (4, 5, 0),
        )


@pytest.mark.parametrize(
    ("shape", "text", "message"),
    [
        ("coordinates", "x,y\n0,0\n1,NaN", "line 3, y: 'NaN' is not a finite number"),
        ("coordinates", "x,y\n0,0\n1", "line 3, y"),
        ("coordinates", "x,y\n0,0\n1,5,2,5", "line 3: 4 cells"),
        ("coordinates", "x;y\n0;0\n1.234;2", "line 3, x: '1.234' could have decimals or thousands"),
        ("coordinates", "x;y\n0,5;0\n1.5;2", "line 2, x: '0,5' has a decimal comma, but line 3"),
        ("coordinates", "lat,lon\n0,0\n91,0", "line 3, latitude"),
        ("coordinates", "name,x,y\na,0,0\na,1,1", "line 3, name"),
        ("coordinates", "a,b\n0,0", "header with the columns x, y"),
        ("coordinates", "x,y\n" + "1,1\n" * 1002, "1,000 regions"),
        ("matrix", "0,1\n-1,0", "line 2, column 1: '-1' must be at least 0"),
        ("matrix", "0,inf\n1,0", "line 1, column 2"),
        ("matrix", "0,1\n1,2", "line 2, column 2.*must be 0"),
        ("matrix", "0,1,1\n1,0\n1,1,0", "line 2.*square"),
        ("vrplib", "NAME: a", "needs DIMENSION"),
        ("solomon", "nothing", "Solomon"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_maps_name_file_line_and_cause(shape, text, message, tmp_path):
    with pytest.raises(InputError, match=f"file.*{message}"):
        read_area(written(tmp_path, text), shape, **({} if shape == "matrix" else {"speed": 1}))
