import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest

from cases import FIXTURES
from hrsp_gym import InputError
from hrsp_gym.agents.suite import (
    SUITES,
    SuiteResult,
    Track,
    references,
    restate,
    retuning,
    run_suite,
    tracks,
)
from hrsp_gym.agents.suite.results import rescored
from hrsp_gym.support.parallel import Runner

OURS = SuiteResult.load(tracks.FOLDER / "v2" / "leaderboard.json")


def test_only_the_latest_version_is_played(short_suite, hrsp):
    assert run_suite("reject-all", quick=True).suite_version == 2
    assert "reject-all" in hrsp("suite --suite 2 --quick --workers 1 --policies reject-all")
    for version, cause in ((1, "no longer played"), (3, "versions 1 to 2")):
        with pytest.raises(InputError, match=cause):
            run_suite("myopic", version=version)
    assert "no longer played" in hrsp("leaderboard --ours --suite 1", status=2)


def test_only_the_teams_references_change():
    for name, track in tracks.tracks_of(1).items():
        old, new = (references.references(track, version) for version in (1, 2))
        assert SUITES[2][name] is track and (old == new) == (name != "teams")
    old, new = (np.array([np.mean(r["costs"]) for r in own]) for own in (old, new))
    assert (new < old).all() and np.mean(1 - new / old) > 0.09


def test_a_restated_result_is_what_a_new_run_gives(monkeypatch, hrsp, tmp_path):
    monkeypatch.chdir(tmp_path)
    whole, one = references._shipped, Track("teams", ())
    vars(one)["tests"] = {"team-2": SUITES[2]["teams"].tests["team-2"]}
    monkeypatch.setitem(SUITES[2], "teams", one)
    monkeypatch.setattr(
        references, "_shipped", lambda _, v: {"team-2": whole("teams", v)["team-2"]}
    )
    new = run_suite("myopic", "teams", quick=True, out="2.json")
    # Suite 1 had the same patients, so it stored the same costs beside its own references.
    first = rescored(references.blank_result(one, 1, 5), new.tracks["teams"].policies)
    old = dataclasses.replace(new, suite_version=1, tracks={"teams": first})
    old.save("1.json")
    monkeypatch.setattr(tracks, "played", None)
    hrsp("leaderboard 1.json 2.json --out both.json")
    before, after, restated, saved = (
        result.tracks["teams"].policies["myopic"].score
        for result in (old, new, restate(old), SuiteResult.load("both.json"))
    )
    assert restated == after == saved < before
    with pytest.raises(InputError, match="no form in suite 1"):
        restate(new, 1)
    with pytest.raises(InputError, match="not those of suite 2"):
        restate(dataclasses.replace(old, suite_version=2))


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_stored_results_are_restated(version, hrsp):
    table = hrsp(f"leaderboard {FIXTURES / version / 'suite.json'} --suite 2")
    assert "myopic" in table and "undeclared" in table


def test_our_results_are_of_the_suite_and_declared():
    assert restate(OURS) == OURS and list(OURS.tracks) == list(SUITES[2])
    for label, track in OURS.tracks.items():
        assert "alp-load" in track.policies, label
        for name, own in track.policies.items():
            assert "undeclared" not in (own.uses, own.seen), name
            assert (own.seen == "per-instance") == bool(own.per_instance_days), name
            assert len(own.costs) == (
                1 if name in ("alp", "alp-load", "alp-pooled", "sb", "myopic") else 3
            )


def test_tuning_is_measured_as_it_ships(tmp_path, monkeypatch):
    monkeypatch.setattr(retuning, "candidates", lambda *_: ("alp", "myopic"))
    retuning.measure_tuning(SUITES[2]["paper"], tmp_path, Runner())
    (found,) = json.loads(Path(tmp_path, "tuning.json").read_text())["tracks"]["paper"].values()
    assert found["days"] == references.tuning_cost("alp", SUITES[2]["paper"])[0] > 0
