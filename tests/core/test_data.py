import dataclasses
import datetime

import gymnasium as gym
import numpy as np
import pytest

from cases import FIXTURES, assert_same, line, service
from hrsp_gym import InputError, load_instance
from hrsp_gym.baselines import POLICY_NAMES, evaluate, make_policy
from hrsp_gym.data import fit_instance, read_area, read_rates, record_dataset
from hrsp_gym.data.fit import kaplan_meier
from hrsp_gym.instances.area import travel_matrix
from hrsp_gym.seeds import Purpose, episode_seeds
from hrsp_gym.wrappers import ReplayArrivals

TOWN = FIXTURES / "town"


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


def test_a_stray_byte_does_not_change_the_encoding(tmp_path):
    (tmp_path / "places.csv").write_bytes(
        (TOWN / "places.csv").read_bytes() + "Öd,1,1\n".encode() + b"\xe9,2,2"
    )
    with pytest.raises(InputError, match="line 9: cannot be decoded"):
        read_area(tmp_path / "places.csv", speed=30)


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


def log_with(folder, first, second):
    return written(folder, f'date,region,visits,ongoing\n"{first}",1,2,no\n"{second}",2,1,no\n')


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%y",
        "%d-%b-%Y",
        "%B %d, %Y",
        "%Y%m%d",
        "%Y-%m-%dT08:30:00Z",
        "%a, %d %b %Y",
        "%m/%d/%Y 3:05 PM",
    ],
)
def test_date_spellings(spelling, tmp_path):
    days = (
        datetime.date(2024, 2, 25).strftime(spelling),
        datetime.date(2024, 3, 5).strftime(spelling),
    )
    assert fit_instance(log_with(tmp_path, *days), line()).arrival_rate.tolist() == [[0.1, 0.1]]


def test_ambiguous_and_wrong_logs(tmp_path):
    path = log_with(tmp_path, "01/02/2024", "01/03/2024")
    with pytest.raises(InputError, match=r"line 2, date.*date_order to dmy or mdy"):
        fit_instance(path, line())
    assert fit_instance(path, line(), date_order="mdy").arrival_rate.tolist() == [[0.5, 0.5]]
    assert fit_instance(path, line(), date_order="mdy", days=4).arrival_rate.tolist() == [
        [0.25, 0.25]
    ]
    for row, message in (
        ("2024-02-30,1,1,no", "not a date"),
        ("2024-01-01,3,1,no", "1 to 2"),
        ("2024-01-01,1,-1,no", "visits"),
        ("2024-01-01,1,1,", "yes or no"),
        ("2024-01-01,1,1,yes", "finished care"),
    ):
        with pytest.raises(InputError, match=message):
            fit_instance(written(tmp_path, "date,region,visits,ongoing\n" + row), line())


def test_kaplan_meier_by_hand():
    # Of four at the first visit one stops. One is lost from view; of the other two, one stops.
    fitted = kaplan_meier(np.array([1, 1, 2, 3]), np.array([False, True, False, False]))
    assert fitted.probabilities == pytest.approx([1 / 4, 3 / 8, 3 / 8])


@pytest.mark.parametrize("distribution", ["explicit", "poisson"])
def test_fit_recovers_a_known_instance(distribution, tmp_path):
    """The log is short against the length of care, so about half of the patients are ongoing."""
    weekly = {**service(pattern=7), "visits": {"distribution": "poisson", "mean": 8}}
    truth, rng = (
        line(services=[weekly, service()], demand={"rates": [[40, 20], [5, 0]]}),
        np.random.default_rng(0),
    )
    rows, seen = ["date,region,service,visits,ongoing"], []
    for day in range(100):
        for (k, l), count in np.ndenumerate(rng.poisson(truth.arrival_rate)):
            pmf, possible = (
                truth.services[k].visits.pmf,
                (99 - day) // truth.care_pattern_days[k] + 1,
            )
            for total in rng.choice(len(pmf), count, p=pmf) + 1:
                date = datetime.date(2024, 1, 1) + datetime.timedelta(day)
                rows.append(f"{date},{l + 1},{k + 1},{min(total, possible)},{total > possible}")
                seen += [min(total, possible)] * (k == 0)
    template = dataclasses.replace(
        truth, services=[service(pattern=7), service()], demand={"daily_hours": 1}
    )
    fitted = fit_instance(written(tmp_path, "\n".join(rows)), template, distribution=distribution)
    assert np.mean(seen) < 6.5 and fitted.mean_visits == pytest.approx([8, 1.5], abs=0.15)
    assert fitted.survival[0, :14] == pytest.approx(truth.survival[0, :14], abs=0.03)
    assert fitted.arrival_rate == pytest.approx(truth.arrival_rate, rel=0.1)


def test_replay(tmp_path):
    text = "date,region,visits,ongoing\n2024-01-03,2,1,no\n"
    text += "2024-01-01,2,1,yes\n2024-01-01,1,1,no\n2024-01-04,1,0,no"
    env = ReplayArrivals(gym.make("HRSP-v0", instance=line()), written(tmp_path, text))
    observation, arrivals, follow_ups, truncated = env.reset(seed=0)[0], [], [], False
    while not truncated:
        arrivals.append(observation["y"][0].tolist())
        observation, _, _, truncated, _ = env.step(np.ones_like(env.action_space.nvec))
        follow_ups.append(observation["x"][0, 0, :, 1].tolist())
    assert arrivals == [[1, 1], [0, 0], [0, 1], [1, 0]]
    assert follow_ups[:3] == [[0, 1], [0, 0], [0, 0]]
    with pytest.raises(InputError, match="line 3: this service has at most 2 visits"):
        ReplayArrivals(
            gym.make("HRSP-v0", instance=line()), written(tmp_path, text.replace("1,yes", "2,yes"))
        )


def test_every_baseline_runs_on_a_users_map():
    names = [name for name in POLICY_NAMES if name not in ("optimal", "sb")]
    town = TOWN / "town.toml"
    policies = {name: name for name in names} | {
        "sb": make_policy("sb", town, threshold=3, scenarios=10)
    }
    scores = evaluate(policies, town, episodes=3, days=60).policies
    assert max(scores[name].value for name in ("alp", "myopic", "sb")) < scores["reject-all"].value


@pytest.mark.parametrize(
    ("instance", "name"), [("small", "alp"), (line(), "random"), ("team", "myopic")]
)
def test_minari_round_trip(instance, name, tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    record_dataset("hrsp/test-v0", make_policy(name, instance), instance, episodes=2, days=15)
    dataset = minari.load_dataset("hrsp/test-v0")
    env = dataset.recover_environment()
    assert dataset.total_steps == 30
    for episode, meta in zip(dataset, dataset.storage.get_episode_metadata([0, 1]), strict=True):
        observation, _ = env.reset(seed=int(meta["seed"]))
        for t, action in enumerate(episode.actions):
            assert_same({k: v[t] for k, v in episode.observations.items()}, observation)
            assert_same(episode.infos["action_mask"][t], env.unwrapped.action_masks())
            observation, reward, _, truncated, _ = env.step(action)
            assert (reward, truncated) == (episode.rewards[t], episode.truncations[t])
        assert (episode.observations["x"].dtype, episode.infos["action_mask"].dtype) == (
            np.int16,
            bool,
        )
    with pytest.raises(InputError, match="exists already"):
        record_dataset("hrsp/test-v0", make_policy(name, instance), instance)


def test_flat_sequential_datasets_and_their_reference_scores(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    options = {"episodes": 20, "days": 40}
    daily = record_dataset("daily-v0", "alp", "small", **options)
    steps = record_dataset(
        "steps-v0", make_policy("alp", "small"), flat=True, sequential=True, **options
    )
    env = steps.recover_environment()
    assert_same(
        env.reset(seed=episode_seeds(Purpose.TRAINING, 0, 1)[0])[0], steps[0].observations[0]
    )
    for action, observation, reward in zip(
        steps[0].actions, steps[0].observations[1:], steps[0].rewards, strict=True
    ):
        assert_same(env.step(action)[:2], (observation, reward))
    returns = np.array([episode.rewards.sum() for episode in steps])
    assert returns == pytest.approx([episode.rewards.sum() for episode in daily])
    alp = evaluate("alp", "small", episodes=20, days=40, warm_up_days=0).policies["alp"]
    cost = 40 * (5 * alp.rejection_hours + 10 * alp.diversion_hours + 0.1 * alp.travel_hours)
    assert minari.get_normalized_score(steps, -cost) == pytest.approx(1)
    assert steps.storage.metadata["ref_min_score"] < -cost


@pytest.mark.parametrize("name", ["a/b-v0", "no-version", "x-v01", "../x-v0", None])
def test_a_bad_dataset_id_is_refused_before_recording(name, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    with pytest.raises(InputError, match="a dataset id looks like"):
        record_dataset(name, lambda observation: pytest.fail("recorded"))
