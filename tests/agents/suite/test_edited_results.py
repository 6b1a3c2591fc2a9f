"""The leaderboard and the check hold a file against the frozen suite."""

import json
from pathlib import Path

import pytest

from cases import FIXTURES
from hrsp_gym.agents.suite import SuiteResult, run_suite


def edited(change):
    result = json.loads(Path("true.json").read_text())
    change(result, result["tracks"]["paper"])
    Path("edited.json").write_text(json.dumps(result))


def dearer_references(result, track):
    track["reference_costs"][1] = [4 * cost for cost in track["reference_costs"][1]]


def without_the_worst(result, track):
    for name in ("instances", "references", "reference_costs"):
        del track[name][-1]
    del track["policies"]["myopic"]["costs"][0][-1]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (dearer_references, "the reference costs differ on k2-01"),
        (without_the_worst, "it lacks k2-02"),
        (lambda result, track: result.update(quick=False), "marked as full"),
    ],
)
def test_both_commands_refuse(short_suite, hrsp, change, cause):
    run_suite("myopic", quick=True, version=2, out="true.json")
    edited(change)
    for command in ("leaderboard", "verify"):
        assert cause in hrsp(f"{command} edited.json", status=2)


def test_invented_seeds_do_not_verify(short_suite, hrsp):
    def invent(result, track):
        costs = track["policies"]["generalist-v2"]["costs"]
        costs += [[[cost / 2 for cost in row] for row in costs[0]]] * 4

    run_suite("generalist-v2", quick=True, version=2, out="true.json")
    assert "were not checked" in " ".join(hrsp("verify true.json --workers 1 --sample 1").split())
    edited(invent)
    assert "only 1 of its 5 seeds" in hrsp("verify edited.json --workers 1 --sample 1", status=1)


def test_a_quick_result_stands_beside_ours_on_the_same_episodes(hrsp, tmp_path):
    run_suite({"mine": "myopic"}, "sizes", quick=True, version=2, out=tmp_path / "a.json")
    table = hrsp(f"leaderboard {tmp_path}/a.json --ours --track sizes --out {tmp_path}/b.json")
    both = SuiteResult.load(tmp_path / "b.json")
    policies = both.tracks["sizes"].policies
    assert both.quick and "quick" in table and policies["mine"].score == policies["myopic"].score


def test_verify_names_the_episodes_that_cannot_be_reproduced(hrsp, tmp_path):
    run_suite("reject-all", "shifts", quick=True, version=2, out=tmp_path / "a.json")
    printed = hrsp(f"verify {tmp_path}/a.json --workers 1 --sample 1")
    assert "episodes 1, 3 of odd-visits-2" in " ".join(printed.split())


def test_a_run_for_one_nurse_skips_the_other_tracks(short_suite):
    policies = {"run": FIXTURES / "v1" / "ppo-run", "none": "reject-all"}
    result = run_suite(policies, ["paper", "teams"], quick=True, version=2)
    assert [list(track.policies) for track in result.tracks.values()] == [["run", "none"], ["none"]]
