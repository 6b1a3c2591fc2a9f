"""Windows in instances and in their files."""

import dataclasses

import pytest

from cases import FIXTURES
from hrsp_gym import InputError, InstanceGenerator, Nurse, Window, load_instance, save_instance
from hrsp_gym.instances.instance import without_windows
from hrsp_gym.process.territories import territories

BASE = load_instance("base")


def changed(spans, allowed=None, **more):
    service = dataclasses.replace(BASE.services[0], windows=allowed)
    windows = [{"opens_hours": a, "closes_hours": b} for a, b in spans]
    return dataclasses.replace(BASE, windows=windows, services=[service], **more)


@pytest.mark.parametrize(
    ("spans", "allowed", "message"),
    [
        ([(0, 3), (2, 5)], None, r"windows\[1\].opens_hours is before windows\[0\].closes_hours"),
        ([(4, 8), (0, 4)], None, r"windows\[1\].opens_hours .* in order"),
        ([(3, 2)], None, r"windows\[0\]: closes_hours"),
        ([(-1, 2)], None, r"windows\[0\].opens_hours"),
        ([(0, 4), (8, 9)], None, r"windows\[1\].opens_hours must be before the shift ends"),
        ([(0, 0.05), (1, 4)], None, r"windows\[0\] can never be reached"),
        ([(0, 4), (7.5, 8)], None, r"windows\[1\] can never be reached"),
        ([(n / 2, n / 2 + 0.5) for n in range(9)], None, "windows: may have at most 8"),
        ([(0, 4)], [], "windows is empty"),
        ([(0, 4)], [2], r"services\[0\].windows must lie from 1 to 1"),
        ([(0, 4)], [0], r"windows\[0\]: must be greater"),
        ([], [1], r"services\[0\].windows is set, but the instance has no windows"),
    ],
)
def test_wrong_windows_are_refused_by_the_name_of_the_field(spans, allowed, message):
    with pytest.raises(InputError, match=message):
        changed(spans, allowed)


def test_a_service_needs_a_window_that_its_own_visit_fits():
    long = dataclasses.replace(BASE.services[0], visit_hours=2, windows=[2])
    with pytest.raises(InputError, match=r"services\[1\].windows has none"):
        dataclasses.replace(changed([(0, 4), (7, 8)]), services=[BASE.services[0], long])


def test_a_nurse_has_only_the_windows_that_her_shift_reaches():
    team = changed([(0, 3), (3, 6), (6, 8)], nurses=[Nurse(), {"shift": {"regular_hours": 4}}])
    full, half = territories(team)
    assert (full.windows.tolist(), half.windows.tolist()) == ([0, 1, 2], [0, 1])
    assert [window.closes_hours for window in half.instance.windows] == [3, 4]


def test_files_keep_windows_and_other_instances_keep_their_digests(tmp_path):
    path = tmp_path / "own.toml"
    save_instance(BASE, path)
    assert "window" not in path.read_text()
    tables = '[[window]]\nname = "morning"\nopens_hours = 0\ncloses_hours = 4\n'
    path.write_text(f"{path.read_text()}\n{tables}")
    found = load_instance(path)
    assert found.windows == (Window(name="morning", opens_hours=0, closes_hours=4),)
    assert found != BASE == without_windows(found)
    for name in ("windows-mornings", "windows-town"):
        save_instance(load_instance(name), path, overwrite=True)
        assert load_instance(path) == load_instance(name)
        assert load_instance(path).services[0].windows == (1, 2)


def test_the_generator_adds_windows_to_the_instance_that_it_would_draw_without():
    plain = {"services": (3, 3), "town_places": (10, 10)}
    drawn = [InstanceGenerator(**plain, windows=(2, 8), mornings=0.5)(seed) for seed in range(30)]
    assert [without_windows(one) for one in drawn] == list(
        map(InstanceGenerator(**plain), range(30))
    )
    assert {len(one.windows) for one in drawn} >= {2, 4, 8}
    assert {one.windows[-1].closes_hours for one in drawn} == {8}
    tied = [one.windows[s.windows[-1] - 1] for one in drawn for s in one.services if s.windows]
    assert 25 < len(tied) < 65
    assert all(window.opens_hours < 4 <= window.closes_hours for window in tied)
    with pytest.raises(InputError, match="mornings needs windows"):
        InstanceGenerator(mornings=0.5)


def test_the_stored_sample_opens():
    assert load_instance(FIXTURES / "v1" / "windows.toml") == load_instance("windows-mornings")


def test_the_generator_draws_no_last_window_that_is_too_short_for_a_visit():
    drawn = map(InstanceGenerator(windows=(8, 8), shortest_visit_hours=1), range(12))
    assert {(one.shift.overtime_hours, len(one.windows)) for one in drawn} == {(0, 7), (2, 8)}
