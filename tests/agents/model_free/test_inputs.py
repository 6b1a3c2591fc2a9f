"""`AgencyNetwork` answers rightly, or refuses with the cause."""

import gymnasium as gym
import numpy as np
import pytest
import torch

from hrsp_gym import InputError, sample_action
from hrsp_gym.agents import AgencyNetwork
from hrsp_gym.wrappers import Curriculum


@pytest.fixture(scope="module")
def envs():
    return gym.make_vec("HRSP-v0", 8, instance="team-windows", observation="cells")


@pytest.fixture(scope="module")
def seen(envs):
    network = AgencyNetwork.pretrained()
    seen = envs.reset(seed=0)[0]
    for _ in range(5):
        seen = envs.step(network(seen).action.numpy())[0]
    return seen


def test_one_weight_that_is_nan_is_refused(seen):
    network = AgencyNetwork()
    with torch.no_grad():
        list(network.parameters())[-1].flatten()[0] = np.nan
    for call in (network, network.predict):
        with pytest.raises(InputError, match="weights hold NaN"):
            call(seen)


def test_actions_and_masks_of_another_shape_are_refused(seen, envs):
    network = AgencyNetwork()
    action = network(seen).action
    for wrong in (action.T, action[0], action.flatten()):
        with pytest.raises(InputError, match="shape"):
            network(seen, wrong)
    for wrong in (action - 1, action + 0.5, action + 10_000):
        with pytest.raises(InputError, match="whole numbers"):
            network(seen, wrong)
    with pytest.raises(InputError, match="shape"):
        network.predict(seen, action_masks=envs.action_masks().T)


@pytest.mark.parametrize("has_curriculum", [False, True])
def test_each_key_that_running_statistics_have_normalised_is_refused(has_curriculum):
    stages = Curriculum(["base", "team-windows"], revisit=0.5) if has_curriculum else None
    envs = gym.make_vec(
        "HRSP-v0", 8, instance="team-windows", observation="cells", curriculum=stages
    )
    if has_curriculum:
        envs.set_stage(1)
    network = AgencyNetwork()
    seen = envs.reset(seed=0)[0]
    statistics = {
        key: gym.wrappers.utils.RunningMeanStd(shape=part.shape[1:]) for key, part in seen.items()
    }
    for _ in range(4):
        seen = envs.step(sample_action(envs))[0]
        for key, part in seen.items():
            statistics[key].update(part)
    for key, found in statistics.items():
        normalised = (seen[key] - found.mean) / np.sqrt(found.var + 1e-8)
        with pytest.raises(InputError, match=f"normalised, and these keys are: {key}$"):
            network.predict(seen | {key: normalised})


def test_a_referral_without_a_choice_leaves_the_beam_to_the_others(seen, envs):
    waiting = seen["waiting"][..., 0] > 0
    masks = envs.action_masks().reshape(*waiting.shape, -1).copy()
    masks[..., 0] = False
    masks[:, 0] = False
    action = AgencyNetwork.pretrained().predict(seen, action_masks=masks.reshape(8, -1))[0]
    assert np.array_equal(action > 0, masks.any(axis=2)) and action.any()


def test_autocast_changes_nothing_and_float64_is_refused(seen):
    network = AgencyNetwork.pretrained()
    action = network.predict(seen)[0]
    value = network(seen, action).value
    with torch.autocast("cpu"):
        assert np.array_equal(network.predict(seen)[0], action)
        assert network(seen, action).value.equal(value)
    with pytest.raises(InputError, match="float32"):
        network.double().predict(seen)
