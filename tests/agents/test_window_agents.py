"""The learners under time windows."""

import gymnasium as gym
import pytest

from hrsp_gym import InputError, InstanceGenerator
from hrsp_gym.agents import TrainSettings, load_agent, train
from hrsp_gym.baselines import evaluate


@pytest.mark.parametrize("recipe", ["model-free-base", "demo", "ppo-cells"])
def test_each_recipe_trains_an_agent(recipe, tmp_path):
    small = {"steps": 1024, "envs": 16, "selection_episodes": 2, "instance": "windows-1h"}
    train(TrainSettings.load(recipe, **small, checkpoints=1, imitation_steps=256), tmp_path / "run")
    env = gym.make("HRSPWindows-v0", instance="windows-1h")
    assert load_agent(tmp_path / "run", env).predict(env.reset(seed=0)[0])[0] in env.action_space
    if recipe == "model-free-base":
        assert evaluate({"run": tmp_path / "run"}, "tiny", episodes=2, days=5).policies["run"].value
    else:
        with pytest.raises(InputError, match="is for time windows"):
            load_agent(tmp_path / "run", "base")


def test_stages_cannot_mix_instances_with_and_without_windows():
    with pytest.raises(InputError, match="windows"):
        TrainSettings(stages=[InstanceGenerator(), InstanceGenerator(windows=(2, 2))], mixed=True)


def test_a_dataset_holds_its_environment(tmp_path, monkeypatch):
    from hrsp_gym.data import record_dataset

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    dataset = record_dataset("hrsp/windows/alp-v0", "alp", "windows", episodes=1, days=12)
    env, episode = dataset.recover_environment(), dataset[0]
    assert env.spec.id == "HRSP-v0" and env.unwrapped.instance.windows
    assert episode.observations["x"].shape == (13, 4, 5, 1, 24, 24)
    assert episode.actions.max() > 5
