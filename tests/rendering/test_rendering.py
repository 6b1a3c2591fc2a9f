import gymnasium as gym
import numpy as np
import pytest
from PIL import Image

from cases import line
from hrsp_gym.baselines import make_policy
from hrsp_gym.evaluation.film import frames
from hrsp_gym.rendering import charts
from hrsp_gym.rendering.animation import write_gif


def busy_day(mode):
    env = gym.make("HRSP-v0", instance=line(), render_mode=mode)
    x = np.zeros((2, 1, 2, 2))
    x[0, 0, :, 1] = 2, 1
    env.reset(seed=0, options={"state": (x, [[1, 1]])})
    before = env.render()
    env.step(np.eye(len(env.action_space.nvec), dtype=int)[0] * 2)
    return env, before


def test_text():
    text = busy_day("ansi")[0].render()
    for part in (
        "route: D > 1 > D",
        "accepted: region 1 on day 2",
        "rejected: region 2",
        "diverted: 1 in region 2",
        "  1   1.0 ###",
    ):
        assert part in text


def test_the_map_shows_each_kind_of_event():
    env, before = busy_day("rgb_array")
    after = env.render()
    assert (after.shape, after.dtype) == ((560, 400, 3), np.uint8)
    for colour in (charts.BLUE, charts.GREEN, charts.RED, charts.ORANGE):
        shown = [
            (frame[:370] == list(bytes.fromhex(colour[1:]))).all(axis=2).any()
            for frame in (before, after)
        ]
        assert shown == [False, True]


def test_a_gif_keeps_the_colours_of_the_legend(tmp_path):
    write_gif(
        tmp_path / "a.gif", frames(line(), {"a": make_policy("myopic", line())}, 1, 0, 0), False
    )
    with Image.open(tmp_path / "a.gif") as gif:
        shown = {"#" + bytes(rgb).hex().upper() for _, rgb in gif.convert("RGB").getcolors()}
    assert {"#FFFFFF", charts.BLUE, charts.GREEN, charts.RED, charts.ORANGE} <= shown


def test_a_teams_rejections_are_shown_to_the_nurses_who_cover_them():
    team = line(demand={"rates": [0, 9]}, nurses=[{"reach_hours": 0.3}, {}])
    env = gym.make("HRSPTeam-v0", instance=team, render_mode="ansi")
    waiting = env.reset(seed=0)[0]["y"].sum()
    env.step(0 * env.action_space.nvec)
    assert [row for row in env.render().splitlines() if row.startswith("rejected")] == [
        "rejected: none",
        "rejected: " + ", ".join(["region 2"] * waiting),
    ]
    assert [len(day.decisions) for day in env.unwrapped.last_day] == [0, 0]


@pytest.mark.filterwarnings("ignore:.*non-interactive")
def test_human_mode_opens_and_closes_a_window():
    from matplotlib import pyplot

    env, returned = busy_day("human")
    assert returned is None and len(pyplot.get_fignums()) == 1
    env.close()
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("name", ["HRSP-v0", "HRSPTeam-v0"])
def test_record_video(name, tmp_path):
    env = gym.wrappers.RecordVideo(
        gym.make(name, render_mode="rgb_array"), str(tmp_path / "videos")
    )
    env.reset(seed=0)
    env.step(env.action_space.sample())
    env.close()
    assert next(tmp_path.glob("videos/*.mp4")).stat().st_size > 1000
