"""The learners under time windows."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from hrsp_gym import InputError, InstanceGenerator, load_instance
from hrsp_gym.agents import HRSPVecEnv, StructuredPolicy, TrainSettings, load_agent, train
from hrsp_gym.agents.legacy.afterstate.constants import constants_of
from hrsp_gym.agents.legacy.afterstate.learner import AfterstateLearner
from hrsp_gym.agents.legacy.afterstate.network import AfterstateNetwork, Afterstates
from hrsp_gym.agents.legacy.afterstate.policy import AfterstatePolicy
from hrsp_gym.agents.storage.weights import read_agent
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.evaluation.episodes import start_states
from hrsp_gym.process.spaces import booking_masks

MORNINGS = load_instance("windows-mornings")


def busy_states(count):
    return start_states(MORNINGS, range(count), make_policy("myopic", MORNINGS), 20).observe()


@pytest.mark.parametrize("recipe", ["windows", "windows-ppo", "windows-structured"])
def test_each_recipe_trains_an_agent(recipe, tmp_path):
    small = {"steps": 1024, "envs": 16, "selection_episodes": 2, "instance": "windows-1h"}
    train(TrainSettings.load(recipe, **small), tmp_path / "run")
    env = gym.make("HRSPWindows-v0", instance="windows-1h")
    assert load_agent(tmp_path / "run", env).predict(env.reset(seed=0)[0])[0] in env.action_space
    if recipe == "windows":
        assert evaluate({"run": tmp_path / "run"}, "tiny", episodes=2, days=5).policies["run"].value
    else:
        with pytest.raises(InputError, match="is for time windows"):
            load_agent(tmp_path / "run", "base")


def test_stages_cannot_mix_instances_with_and_without_windows():
    with pytest.raises(InputError, match="windows"):
        TrainSettings(stages=[InstanceGenerator(), InstanceGenerator(windows=(2, 2))], mixed=True)


def test_the_search_and_the_network_give_the_same_values():
    torch.manual_seed(0)
    network, batch = AfterstateNetwork(windows=True), busy_states(6)
    policy = AfterstatePolicy(MORNINGS, network.tables(MORNINGS), 2)
    _, scores, _, _, (cells, starts) = policy.search(
        batch | {"y": 0 * batch["y"]}, np.zeros(6, int)
    )
    bounds = np.column_stack([starts[:-1], starts[1:]])
    found = network([Afterstates(constants_of(MORNINGS), policy.layout, cells, bounds)])
    assert 5 * found.values[0].T.detach().numpy() == pytest.approx(scores[:, :2], abs=1e-2)
    assert np.ptp(scores[:, 1]) > 1


def test_structured_policy_reads_windows_from_x_or_from_cells_and_stays_legal():
    batch, env = busy_states(16), gym.make("HRSPWindows-v0", instance=MORNINGS)
    plain = PPO(StructuredPolicy, env, device="cpu", seed=0).policy
    with torch.no_grad():
        actions, _, chances = plain(
            {name: torch.tensor(part).float() for name, part in batch.items()}
        )
    legal = booking_masks(MORNINGS, batch["referrals"])
    assert np.take_along_axis(legal, actions.numpy()[..., None], axis=2).all()
    assert actions.max() > 10
    padded = HRSPVecEnv(2, MORNINGS, observation="cells", max_windows=6)
    other = PPO(StructuredPolicy, padded, device="cpu").policy
    other.load_state_dict(plain.state_dict())
    seen = {
        name: torch.tensor(part)
        for name, part in padded.vector.view.observe(MORNINGS, batch).items()
    }
    again = other.evaluate_actions(seen, actions)[1]
    assert again.tolist() == pytest.approx(chances.tolist(), abs=1e-4)


def test_a_dataset_holds_its_environment(tmp_path, monkeypatch):
    from hrsp_gym.data import record_dataset

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = record_dataset("hrsp/windows/alp-v0", "alp", "windows", episodes=1, days=12)
    env, episode = dataset.recover_environment(), dataset[0]
    assert env.spec.id == "HRSP-v0" and env.unwrapped.instance.windows
    assert episode.observations["x"].shape == (13, 4, 5, 1, 24, 24)
    assert episode.actions.max() > 5


def test_weights_from_without_windows_start_as_they_were():
    settings = TrainSettings.load("windows-generalist", envs=16)
    network, earlier = AfterstateLearner(settings, 0, 0).network, read_agent("structured-v2")[1]
    assert all(torch.equal(network.state_dict()[name], own) for name, own in earlier.items())
    assert not network.span.weight.any() and not network.span.bias.any()
