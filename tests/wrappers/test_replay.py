import gymnasium as gym
import numpy as np
import pytest

from cases import line
from hrsp_gym import InputError
from hrsp_gym.wrappers import ReplayArrivals


def written(folder, text, encoding="utf-8"):
    (folder / "file").write_bytes(text.encode(encoding))
    return folder / "file"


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
