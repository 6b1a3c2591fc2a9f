"""Runs, saved models, datasets and studies that release 1.4.0 wrote still open, and act as then.

The archives hold what commit 88ae778 wrote, less the logs, the plots and the largest checkpoints.
Each run was stopped at the first of its two checkpoints. Never write them again.
"""

import json
import pickle
import shutil
import tarfile

import minari
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO

from cases import FIXTURES
from hrsp_gym import InputError
from hrsp_gym.agents import HRSPVecEnv, Study, TrainSettings, load_agent, train
from hrsp_gym.baselines import evaluate

FOLDER = FIXTURES / "v1" / "88ae778"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
ALGORITHMS = {"PPO": PPO, "A2C": A2C, "MaskablePPO": MaskablePPO}
RESUMABLE = ["maskable-ppo", "a2c", "dqn", "team", "model-free"]


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    for path in FOLDER.glob("*.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extractall(folder, filter="data")
    return folder


def costs(policy, instance):
    report = evaluate({"it": policy}, instance, reference="myopic", episodes=2, days=20)
    return report.policies["it"].values


@pytest.mark.parametrize("name", EXPECTED["runs"])
def test_a_run_acts_as_it_did(name, samples):
    stored = EXPECTED["runs"][name]
    agent = load_agent(samples / "runs" / name, stored["instance"])
    # That network has a near tie, which the last bits of another torch break the other way.
    tolerance = 0.02 if name == "value-v2" else 1e-6
    assert costs(agent, stored["instance"]) == pytest.approx(stored["costs"], rel=tolerance)


@pytest.mark.parametrize("name", RESUMABLE)
def test_a_stopped_run_goes_on(name, samples, tmp_path):
    folder = shutil.copytree(samples / "runs" / name, tmp_path / name)
    before = json.loads((folder / "agent.json").read_text())
    settings = TrainSettings.load(folder)
    train(settings, folder, resume=True)
    after = json.loads((folder / "agent.json").read_text())
    assert before["steps"] < settings.steps <= after["steps"]
    assert after["curve"][:1] == before["curve"]


@pytest.mark.parametrize("name", ["value", "afterstate", "ppo-cells"])
def test_resuming_a_retired_run_is_refused_and_changes_nothing(name, samples, tmp_path):
    folder = shutil.copytree(samples / "runs" / name, tmp_path / name)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match=r"no longer be trained.*1\.4\.0"):
        train(TrainSettings.load(folder), folder, resume=True)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("name", EXPECTED["zips"])
def test_a_zip_acts_as_it_did_and_keeps_its_optimizer_and_buffer(name, samples):
    stored = EXPECTED["zips"][name]
    envs = HRSPVecEnv(4, **{"agency": False} | stored["env"])
    model = ALGORITHMS[stored["algorithm"]].load(samples / "zips" / f"{name}.zip", envs, "cpu")
    assert type(model.policy).__name__ == stored["policy"]
    assert type(model.policy.optimizer).__name__ == stored["optimizer"]
    assert model.rollout_buffer_class.__name__ == stored["buffer"]
    assert all(state["step"] > 0 for state in model.policy.optimizer.state.values())
    assert model.policy.optimizer.state
    assert costs(model, stored["env"]["instance"]) == pytest.approx(stored["costs"])
    if stored["policy"] == "StructuredPolicy":
        with pytest.raises(InputError, match=r"no longer be trained.*1\.4\.0"):
            model.learn(32)
    else:
        assert model.learn(32, reset_num_timesteps=False).num_timesteps == 96


@pytest.mark.parametrize("name", EXPECTED["minari"])
def test_a_dataset_recovers_the_environment_that_gives_its_episode(name, samples, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(samples / "minari"))
    dataset = minari.load_dataset(name)
    (episode,) = dataset
    (metadata,) = dataset.storage.get_episode_metadata([0])
    env = dataset.recover_environment()
    assert env.observation_space == dataset.observation_space
    env.reset(seed=int(metadata["seed"]))
    rewards = [env.step(action)[1] for action in episode.actions]
    assert rewards == pytest.approx(EXPECTED["minari"][name]["rewards"])
    assert rewards == pytest.approx(episode.rewards)


@pytest.mark.parametrize("name", EXPECTED["studies"])
def test_a_study_has_its_scores_and_tables(name, samples):
    study = Study.load(samples / "studies" / name / "study.json")
    for arm, scores in EXPECTED["studies"][name].items():
        assert study.gaps(arm)[:, -1].ravel() == pytest.approx(scores)
        assert arm in str(study) and arm in study.latex() and arm in study.methods()
    assert {row["policy"] for row in study.tidy()} == set(study.runs)


def test_the_model_of_a_studys_run_opens(samples):
    model = A2C.load(samples / "studies/recipe/runs/direct-0/model.zip", device="cpu")
    assert model.predict(model.observation_space.sample())[0] in model.action_space


@pytest.mark.parametrize(
    ("module", "name"),
    [
        ("agency.network", "AgencyNetwork"),
        ("agency.calendars", "Footprints"),
        ("agency.prices", "Prices"),
        ("settings", "TrainSettings"),
        ("soap", "Soap"),
        ("learning.soap", "Soap"),
        ("shared_baseline", "SharedBaselineBuffer"),
        ("structured_network", "StructuredNetwork"),
    ],
)
def test_a_pickle_finds_a_class_that_has_moved(module, name):
    found = pickle.loads(f"chrsp_gym.agents.{module}\n{name}\n.".encode())
    assert found.__name__ == name and found.__module__ != f"hrsp_gym.agents.{module}"
