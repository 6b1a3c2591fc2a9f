import dataclasses
import json
from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from hrsp_gym import InputError
from hrsp_gym.agents import TrainSettings, load_agent, train
from hrsp_gym.agents.model_free.learner import AgencyLearner
from hrsp_gym.agents.runs import loop
from hrsp_gym.agents.runs import loop as training
from hrsp_gym.agents.runs.loop import TrainingTask
from hrsp_gym.agents.runs.settings import RECIPE_NAMES, RECIPES

QUICK = {
    "instance": "tiny",
    "envs": 4,
    "rollout_steps": 8,
    "steps": 128,
    "checkpoints": 4,
    "selection_episodes": 2,
}


@pytest.mark.parametrize(
    "changes",
    [
        {"algorithm": "value-v2", "start_from": "generalist-v2"},
        {"algorithm": "ppo", "observation": "cells", "sequential": False, "batch_size": 16},
        {"algorithm": "value-v2"},
        {"algorithm": "model-free", "epochs": 2, "steps": 512},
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


@pytest.mark.parametrize("algorithm", ["value-v2", "model-free"])
def test_a_seed_gives_the_same_weights(algorithm, tmp_path):
    """Also when runs share a process, as on a Dask worker with several threads."""
    settings = [TrainSettings(**QUICK, algorithm=algorithm, seed=seed) for seed in (0, 0, 1)]
    tasks = [TrainingTask.claimed(s, tmp_path / str(i), False) for i, s in enumerate(settings)]
    with ThreadPoolExecutor(2) as threads:
        runs = [tasks[0].run(), *threads.map(TrainingTask.run, tasks[1:])]
    first, again, other = ((run / "weights.safetensors").read_bytes() for run in runs)
    assert first == again != other


def test_every_recipe_is_listed_and_loads():
    assert sorted(RECIPE_NAMES) == sorted(path.stem for path in RECIPES.iterdir())
    assert len(set(map(TrainSettings.load, RECIPE_NAMES))) == len(RECIPE_NAMES)


def test_the_stages_of_a_recipe_shrink_with_its_steps(tmp_path):
    stages = "[[stages]]\nrings = [1, 1]\n" * 3
    (tmp_path / "a.toml").write_text(f"steps = 8000\nstage_steps = [2000, 4000]\n{stages}")
    assert TrainSettings.load(tmp_path / "a.toml", steps=4000).stage_steps == (1000, 2000)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-1] + bytes([data[-1] ^ 1]),
        lambda data: data.replace(b"curve", b"curvy"),
        lambda data: data[: len(data) // 2],
    ],
)
def test_a_damaged_or_lost_checkpoint_is_refused_and_the_agent_kept(damage, tmp_path):
    settings = TrainSettings(**QUICK | {"algorithm": "a2c", "checkpoints": 1})
    folder = train(settings, tmp_path)
    checkpoint, weights = folder / "checkpoint.safetensors", folder / "weights.safetensors"
    saved = weights.read_bytes()
    checkpoint.write_bytes(damage(checkpoint.read_bytes()))
    with pytest.raises(InputError, match="damaged checkpoint"):
        train(settings, folder, resume=True)
    checkpoint.unlink()
    with pytest.raises(InputError, match="no checkpoint"):
        train(settings, folder, resume=True)
    assert weights.read_bytes() == saved


def test_a_finished_task_that_runs_again_loses_nothing(tmp_path, monkeypatch):
    settings = TrainSettings(
        algorithm="value-v2",
        instance="tiny",
        steps=256,
        envs=2,
        checkpoints=2,
        selection_episodes=2,
    )
    task = TrainingTask.claimed(settings, tmp_path, resume=False)
    task.run()
    files = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert len({path.stat().st_mode for path in files}) == 1
    # The second attempt would be ended, with the command, before it got anywhere.
    monkeypatch.setattr(training, "stage_gap", None)
    task.run()
    (tmp_path / "agent.json").unlink()
    task.run()
    assert files == {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}


@pytest.mark.parametrize("stop", [KeyboardInterrupt, MemoryError])
def test_a_run_is_saved_on_an_interrupt_and_on_a_timer(stop, tmp_path, monkeypatch):
    """Its only selection is at its end. A crash is not seen coming, so it needs the timer."""
    settings = TrainSettings(
        algorithm="model-free", instance="tiny", steps=640, envs=16, epochs=1, checkpoints=1
    )
    train_until = AgencyLearner.train_until
    resumed_at = []

    def stopping(learner, steps):
        resumed_at.append(learner.steps)
        if resumed_at == [0, 128, 256]:
            raise stop
        train_until(learner, steps)

    monkeypatch.setattr(AgencyLearner, "train_until", stopping)
    monkeypatch.setattr(loop, "_SAVE_SECONDS", 0 if stop is MemoryError else 1e9)
    with pytest.raises(stop):
        train(settings, tmp_path)
    train(settings, tmp_path, resume=True)
    assert resumed_at == [0, 128, 256, 256, 384, 512]
    assert [
        point["steps"] for point in json.loads((tmp_path / "agent.json").read_text())["curve"]
    ] == [640]


def test_a_run_that_is_stopped_in_its_last_selection_still_gets_its_agent(tmp_path, monkeypatch):
    settings = TrainSettings(
        algorithm="model-free", instance="tiny", steps=128, envs=16, checkpoints=1
    )

    def stop(*arguments, **keywords):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop, "stage_gap", stop)
        train(settings, tmp_path)
    assert load_agent(train(settings, tmp_path, resume=True), "tiny").instance.area.regions == 2


def test_weights_of_an_earlier_stage_are_not_kept_as_the_best(tmp_path, monkeypatch):
    gaps = iter([9.0, 1.0])
    monkeypatch.setattr(training, "stage_gap", lambda *_, **__: next(gaps))
    stages = {"stages": [{"rings": (1, 1), "services": (1, 1)}] * 2, "stage_steps": [1]}
    train(TrainSettings(**QUICK | stages | {"algorithm": "a2c", "checkpoints": 1}), tmp_path)
    tensors = training.read_checkpoint(tmp_path / "checkpoint.safetensors")[1]
    best, last = training.best_weights(tensors), training.network_weights(tensors)
    assert all(best[name].equal(last[name]) for name in last)
