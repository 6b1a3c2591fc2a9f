import dataclasses
import itertools
import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import oracles
from cases import FIXTURES, random_instance, random_state
from hrsp_gym import InputError
from hrsp_gym.agents import AGENT_NAMES, TrainSettings, load_agent, train, training
from hrsp_gym.agents.settings import RECIPES
from hrsp_gym.agents.store import SHIPPED
from hrsp_gym.agents.training import TrainingTask
from hrsp_gym.agents.value_network import ValueNetwork
from hrsp_gym.agents.value_policy import ValuePolicy
from hrsp_gym.baselines import evaluate
from hrsp_gym.planning import apply_decision, observe
from hrsp_gym.spaces import as_batch
from hrsp_gym.workload import booking_costs

QUICK = {
    "instance": "tiny",
    "envs": 4,
    "rollout_steps": 8,
    "steps": 128,
    "checkpoints": 4,
    "selection_episodes": 2,
}


def test_a_wide_beam_finds_the_plan_that_torch_scores_best():
    rng = np.random.default_rng(0)
    torch.manual_seed(0)
    network = ValueNetwork()
    for _ in range(10):
        instance = random_instance(rng)
        policy = ValuePolicy(instance, network.tables(instance), beam_width=64)
        observation = observe(instance, random_state(rng, instance, 8, 3))
        kinds, scores = [k for k, _ in oracles.referrals_of(observation["y"])], {}
        for chosen in itertools.product(*(range(instance.wait_target_days[k] + 1) for k in kinds)):
            action = np.pad(chosen, (0, instance.max_referrals - 3))
            schedule, day = apply_decision(instance, observation, action)
            after = as_batch({"x": schedule, "y": 0 * observation["y"]})
            inputs = torch.from_numpy(policy._search(after, np.zeros(1, np.int64), True)[2])
            worked = day.tour_hours - day.travel_hours + day.diversion_hours
            scores[chosen] = (
                day.cost
                - 5 * worked
                + booking_costs(instance)[kinds, chosen].sum()
                + 5 * network(instance, inputs).item()
            )
        actions, found, _ = policy._search(as_batch(observation), np.zeros(1, np.int64), False)
        assert found[0, 0] == pytest.approx(min(scores.values()), abs=1e-2)
        assert scores[tuple(actions[0, :3])] == pytest.approx(min(scores.values()), abs=1e-2)


def test_the_value_learner_comes_close_to_the_exact_optimum(tmp_path):
    settings = TrainSettings(
        algorithm="value", instance="tiny", steps=200_000, checkpoints=1, final_learning_rate=0
    )
    agent = load_agent(train(settings, tmp_path), "tiny")
    scores = evaluate(
        {"agent": agent, "alp": "alp"}, "tiny", reference="optimal", episodes=50
    ).policies
    assert scores["alp"].gap_percent < scores["agent"].gap_percent > -2


@pytest.mark.parametrize(
    "changes",
    [
        {"algorithm": "value"},
        {"imitate": "myopic", "imitation_steps": 300, "batch_size": 16},
        {"algorithm": "a2c", "observation": "flat", "sequential": False},
        {"algorithm": "dqn", "observation": "plain", "steps": 512},
        {
            "stages": [{"rings": (1, 1), "services": (1, 1)}] * 2,
            "promotion_gap": -1e6,
            "batch_size": 16,
        },
    ],
)
def test_training_resumes_after_a_crash(changes, tmp_path, monkeypatch):
    settings, save, saved = TrainSettings(**QUICK | changes), training.save_checkpoint, []

    def crash_at_the_third(*arguments):
        saved.append(arguments[-1]["steps"])
        if len(saved) == 3:
            raise KeyboardInterrupt
        save(*arguments)

    monkeypatch.setattr(training, "save_checkpoint", crash_at_the_third)
    with pytest.raises(KeyboardInterrupt):
        train(settings, tmp_path)
    with pytest.raises(InputError, match="not empty"):
        train(settings, tmp_path)
    with pytest.raises(InputError, match="another seed"):
        train(dataclasses.replace(settings, seed=1), tmp_path, resume=True)
    record = json.loads((train(settings, tmp_path, resume=True) / "agent.json").read_text())
    assert (
        saved[3] == saved[2]
        and record["steps"] >= settings.steps
        and len(set(record["seeds"])) == 2
    )
    assert record["stage"] == bool(settings.stages) and record["versions"]["torch"]
    logs = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert logs.Scalars("selection/gap_to_alp_percent")[-1].value == pytest.approx(
        record["curve"][-1]["gap_percent"]
    )
    env = gym.make("HRSP-Tiny-v0")
    assert load_agent(tmp_path, env).predict(env.reset(seed=0)[0])[0] in env.action_space


def test_a_seed_gives_the_same_weights(tmp_path):
    """Also when runs share a process, as on a Dask worker with several threads."""
    settings = [TrainSettings(**QUICK, algorithm="value", seed=seed) for seed in (0, 0, 1)]
    tasks = [TrainingTask.claimed(s, tmp_path / str(i), False) for i, s in enumerate(settings)]
    with ThreadPoolExecutor(2) as threads:
        runs = [tasks[0].run(), *threads.map(TrainingTask.run, tasks[1:])]
    first, again, other = ((run / "weights.safetensors").read_bytes() for run in runs)
    assert first == again != other


@pytest.mark.parametrize("name", AGENT_NAMES)
def test_shipped_agents_are_small_reproducible_and_better_than_the_alp(name):
    assert {path.name for path in (SHIPPED / name).iterdir()} == {
        "agent.json",
        "weights.safetensors",
    }
    assert sum(path.stat().st_size for path in (SHIPPED / name).iterdir()) < 2e6
    assert TrainSettings(
        **json.loads((SHIPPED / name / "agent.json").read_text())["settings"]
    ) == TrainSettings.load(name)
    instance = FIXTURES / "town" / "town.toml" if name == "generalist" else "base"
    assert (
        evaluate({name: load_agent(name, instance)}, instance, episodes=20).policies[name].gap_low
        > 2
    )


def test_recipes_load():
    assert len({TrainSettings.load(path.stem) for path in RECIPES.iterdir()}) == len(
        list(RECIPES.iterdir())
    )
    assert TrainSettings.load("curriculum", steps=4000).stage_steps == (1000, 2000)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-1] + bytes([data[-1] ^ 1]),
        lambda data: data.replace(b"curve", b"curvy"),
        lambda data: data[: len(data) // 2],
    ],
)
def test_a_damaged_or_lost_checkpoint_is_refused_and_the_agent_kept(damage, tmp_path):
    folder = shutil.copytree(FIXTURES / "v1" / "run", tmp_path / "run")
    checkpoint, weights = folder / "checkpoint.safetensors", folder / "weights.safetensors"
    checkpoint.write_bytes(damage(checkpoint.read_bytes()))
    settings = TrainSettings(**json.loads((folder / "run.json").read_text())["settings"])
    with pytest.raises(InputError, match="damaged checkpoint"):
        train(settings, folder, resume=True)
    checkpoint.unlink()
    with pytest.raises(InputError, match="no checkpoint"):
        train(settings, folder, resume=True)
    assert weights.read_bytes() == (FIXTURES / "v1" / "run" / weights.name).read_bytes()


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
    with pytest.raises(InputError, match="Did you mean 'generalist'"):
        load_agent("generalst", "tiny")
