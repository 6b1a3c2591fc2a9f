import gymnasium as gym
import numpy as np
import pytest

from cases import line
from hrsp_gym import load_instance
from hrsp_gym import wrappers as w
from hrsp_gym.features.travel_estimate import travel_zones
from hrsp_gym.routing.compiled import model_of


def test_features_worked_by_hand():
    x = np.zeros((2, 1, 2, 2))
    x[0, 0, 0, 0] = 1
    env = w.CompactFeatures(gym.make("HRSP-v0", instance=line()))
    seen, _ = env.reset(options={"state": (x, [[0, 1]])})
    # One certain hour today and an even chance of one tomorrow, in a shift of three.
    assert seen["days"][:3, 0] == pytest.approx([1 / 3, 0.5 / 3, 0])
    assert seen["days"][:2, 2] == pytest.approx([0, 0.5])
    assert seen["days"][:2, 3] == pytest.approx([0.5, 0.25], abs=0.01)
    # Going on to the far region today adds half an hour, at 0.1, against an hour's price of 5.
    assert seen["choices"][0, 1, 5:7] == pytest.approx([0.05 / 5, 0.5], abs=0.005)
    assert seen["choices"][0, :, 0].all() and not seen["choices"][1:].any()


def test_the_travel_estimate_is_close_to_exact_tours():
    instance, rng = load_instance("base"), np.random.default_rng(9)
    members, prices = travel_zones(instance)
    sets = rng.random((500, 24)) < 0.35
    exact = model_of(instance).table[sets @ (1 << np.arange(24))] / 12
    assert np.abs((sets @ members > 0) @ prices - exact).mean() < 0.08


def test_occupied_cells_worked_by_hand():
    x = np.zeros((2, 1, 2, 2))
    x[0, 0, 0, 1] = 3
    seen, _ = w.OccupiedCells(gym.make("HRSP-v0", instance=line())).reset(
        options={"state": (x, [[0, 1]])}
    )
    # One or two visits of an hour, each day: a mean of 1.5 and a spread of 0.5.
    assert seen["cells"][0] == pytest.approx([3, 0, 1, 1, 1, 1.5, 0.5, 0.25, 0.25, 0], abs=1e-6)
    assert seen["waiting"][0] == pytest.approx([1, 2, 0, 1, 1, 1.5, 0.5, 0.5, 0.5, 0], abs=1e-6)
    assert not seen["cells"][1:].any() and not seen["waiting"][1:].any()
