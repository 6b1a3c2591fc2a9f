import dataclasses
import shutil
import warnings

import pytest

from cases import FIXTURES, TOWN
from hrsp_gym import InputError, load_instance
from hrsp_gym.agents import AGENT_NAMES, TrainSettings, load_agent, train
from hrsp_gym.agents.runs.settings import stored_settings
from hrsp_gym.agents.runs.weights import SHIPPED, read_settings
from hrsp_gym.baselines import evaluate


@pytest.mark.parametrize("name", AGENT_NAMES)
def test_shipped_agents_are_small_reproducible_and_better_than_the_alp(name):
    assert {path.name for path in (SHIPPED / name).iterdir()} == {
        "agent.json",
        "weights.safetensors",
    }
    assert sum(path.stat().st_size for path in (SHIPPED / name).iterdir()) < 2e6
    recipe = TrainSettings.load(name)
    if name == "team":
        # Its weights began from those of a retired agent.
        recipe = dataclasses.replace(recipe, start_from="generalist", learning_rate=8e-4)
        recipe = dataclasses.replace(recipe, checkpoints=2)
    assert read_settings(SHIPPED / name)[0] == recipe
    instance = {"generalist-v2": TOWN / "town.toml", "team": "team"}.get(name, "base")
    assert (
        evaluate({name: load_agent(name, instance)}, instance, reference="alp", episodes=20)
        .policies[name]
        .gap_low
        > 2
    )


def test_damaged_agents_and_pickles_are_refused(tmp_path):
    folder = shutil.copytree(FIXTURES / "v1" / "run", tmp_path / "run")
    weights = (folder / "weights.safetensors").read_bytes()
    (folder / "weights.safetensors").write_bytes(weights[:-1] + bytes([weights[-1] ^ 1]))
    with pytest.raises(InputError, match="damaged"):
        load_agent(folder, "tiny")
    with pytest.raises(InputError, match="folder of a run"):
        load_agent(folder / "checkpoint.safetensors", "tiny")
    with pytest.raises(InputError, match="pickles"):
        load_agent(tmp_path / "model.zip", "tiny")
    with pytest.raises(InputError, match="Did you mean 'generalist-v2'"):
        load_agent("generalst", "tiny")


def changed(name, **fields):
    return dataclasses.replace(load_instance(name), **fields)


@pytest.mark.parametrize(
    ("name", "instance", "what"),
    [
        ("model-free", FIXTURES / "cases" / "heavy-windows.toml", "shifts is 5 "),
        ("model-free", changed("windows", costs={"travel": 10}), "travel price"),
        ("team", changed("team", demand={"daily_hours": 80}), "demand as a share"),
        ("generalist-v2", "tiny", "regular shift is 3.5 "),
    ],
)
def test_an_agent_warns_outside_its_training_range(name, instance, what):
    with pytest.warns(UserWarning, match=f"not trained on such an instance.*{what}"):
        load_agent(name, instance)
    with warnings.catch_warnings(action="error"):
        load_agent(name, "team" if name == "team" else "base")


def test_a_new_run_stores_its_range(tmp_path):
    short = {"steps": 8, "envs": 2, "checkpoints": 1, "selection_episodes": 2}
    train(TrainSettings(algorithm="value-v2", instance="tiny", **short), tmp_path)
    with pytest.warns(UserWarning, match=r"regular shift is 8 \(trained on 3.5\)"):
        load_agent(tmp_path, "base")


@pytest.mark.parametrize(
    "fields",
    [
        {"algorithm": "a2c", "batch_size": 8},
        {"algorithm": "dqn", "entropy": 0.1},
        {"algorithm": "ppo", "beam_width": 2},
        {"algorithm": "value-v2", "shaping": False},
        {"algorithm": "model-free", "observation": "plain"},
        {"algorithm": "team", "beam_width": 2},
    ],
)
def test_a_setting_that_would_be_ignored_is_refused_but_a_stored_one_opens(fields):
    algorithm, option = fields["algorithm"], list(fields)[1]
    with pytest.raises(InputError, match=f"{option} works with .* {algorithm} would ignore it"):
        TrainSettings(**fields)
    assert stored_settings(fields) == TrainSettings(algorithm=algorithm)
