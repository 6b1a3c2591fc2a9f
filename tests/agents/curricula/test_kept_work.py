"""A study keeps what is finished, and never mixes what does not belong together."""

import io
import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy.stats import spearmanr
from stable_baselines3 import A2C

from cases import FIXTURES
from hrsp_gym import InputError, load_instance
from hrsp_gym.agents import (
    CurriculumCallback,
    HRSPVecEnv,
    Ladder,
    LevelReplay,
    StepSchedule,
    Study,
    study_curricula,
)
from hrsp_gym.agents.curricula.ladder import frozen_tests
from hrsp_gym.agents.curricula.starts import full_calendars
from hrsp_gym.examples import ppo
from hrsp_gym.wrappers import Curriculum

LADDER = Ladder.by("nurses", (1, 2), 4)
SMALL = {"interface": "gymnasium", "ladder": LADDER, "reference": "myopic", "arms": ["mixed"]}
SMALL |= {"seeds": 2, "steps": 16, "checkpoints": 2, "instances": 1, "episodes": 2, "days": 4}
SMALL |= {"transfer": False, "env": {"num_envs": 4}}


class Constant:
    """Always makes one choice, in rollouts of so many days."""

    def __init__(self, envs, seed, choice=0, rollout=1):
        self.envs = envs
        self.choice = choice
        self.rollout = rollout
        self.first = envs.reset()[0]

    def actions(self, count):
        return np.full((count, *self.envs.single_action_space.shape), self.choice)

    def learn(self, steps):
        for _ in range(max(steps // self.envs.num_envs, self.rollout)):
            self.envs.step(self.actions(self.envs.num_envs))

    def predict(self, observations):
        return self.actions(len(observations["waiting"])), None


def study(folder, learner=Constant, **options):
    return study_curricula(learner, folder, **SMALL | options)


def test_the_defaults_are_a_year_on_the_ladder_of_nurses():
    defaults = study_curricula.__kwdefaults__
    assert (defaults["days"], defaults["ladder"], defaults["reference"]) == (
        365,
        "nurses",
        "alp-load",
    )


def test_a_new_arm_joins_the_stored_ones(tmp_path):
    first = study(tmp_path, seeds=3)
    both = study(tmp_path, arms=["direct"], resume=True)
    assert list(both.runs) == ["mixed", "direct"] and both.runs["mixed"] == first.runs["mixed"]
    assert Study.load(tmp_path / "study.json") == both
    assert (tmp_path / "curves.csv").read_text().count("mixed,") == 3 * 2 * 3


def test_another_learner_or_arm_is_refused(tmp_path):
    study(tmp_path, partial(Constant, choice=0), arms={"mine": "mixed"})
    with pytest.raises(InputError, match="differs from that of the learner of the stored runs"):
        study(tmp_path, partial(Constant, choice=1), arms=["direct"], resume=True)
    for arm in ("direct", LevelReplay()):
        with pytest.raises(InputError, match="the arm 'mine' was run as"):
            study(tmp_path, partial(Constant, choice=0), arms={"mine": arm}, resume=True)
    mixed = study(tmp_path, partial(Constant, choice=1), resume=True, allow_doubts=True)
    assert "differs from that" in mixed.methods()
    assert study(tmp_path, partial(Constant, choice=0), resume=True).doubts == mixed.doubts


def test_another_learning_rate_is_noticed(tmp_path):
    def factory(envs, seed, rate):
        return A2C("MlpPolicy", envs, rate, seed=seed, device="cpu")

    options = {"interface": "sb3", "steps": 40}
    study(tmp_path, partial(factory, rate=1e-3), **options)
    with pytest.raises(InputError, match="differs"):
        study(tmp_path, partial(factory, rate=2e-3), resume=True, **options)
    assert study(tmp_path, partial(factory, rate=1e-3), resume=True, **options).doubts == ()


def test_a_typo_in_env_leaves_the_folder_free(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'observation'"):
        study(tmp_path, env={"observaton": "cells"})
    assert list(study(tmp_path).runs) == ["mixed"]


def test_a_failed_run_keeps_its_weights_and_checkpoints(tmp_path):
    class Fragile(Constant):
        def learn(self, steps):
            if self.envs.progress and self.envs.folder.name == "mixed-1":
                raise ZeroDivisionError
            super().learn(steps)

    with pytest.raises(RuntimeError, match="seed 1"):
        study(tmp_path, Fragile)
    folder = tmp_path / "runs" / "mixed-1"
    assert json.loads((folder / "unfinished.json").read_text())["steps"] == [8]
    assert (folder / "learner.pkl").exists()


def test_a_learner_that_cannot_be_kept_is_refused_before_any_run(tmp_path):
    class Unpicklable(Constant):
        def __reduce__(self):
            raise TypeError("no")

    with pytest.raises(InputError, match="give it a method save"):
        study(tmp_path, Unpicklable)
    assert not any(tmp_path.iterdir())


def test_long_names_of_arms(tmp_path):
    names = ["é" * 200 + end for end in "ab"]
    assert list(study(tmp_path, arms=dict.fromkeys(names, "mixed")).runs) == names
    assert list(study(tmp_path, resume=True).runs) == [*names, "mixed"]


def test_unequal_budgets_and_the_tests_length_are_stated(tmp_path):
    def factory(envs, seed):
        return Constant(envs, seed, rollout=5 if envs.folder.name == "mixed-1" else 1)

    found = study(tmp_path, factory)
    for text in (str(found), found.methods(), found.latex()):
        assert "16 to 20 steps" in text and "4 days" in text and "routed" in text


def test_a_stored_studys_scores_are_worked_out_again(tmp_path):
    found = study(tmp_path)
    body = json.loads(found.to_json())
    body["runs"]["mixed"][0]["gaps"][-1][0] = 50
    (tmp_path / "edited.json").write_text(json.dumps(body))
    assert Study.load(tmp_path / "edited.json") == found


def test_the_sample_of_format_version_4_opens():
    stored = Study.load(FIXTURES / "v4" / "study" / "study.json")
    assert stored.reference_inexact_days == 0 and "Every day was routed exactly" in stored.methods()


def test_training_episodes_cost_about_the_steady_rate():
    """On the ladder of services, where care lasts for weeks. Everyone is accepted."""
    (instance,) = frozen_tests(Ladder.by("services"), 1)[2]

    def daily_cost(first, last, **options):
        envs = gym.make_vec("HRSP-v0", 64, instance=instance, **options)
        envs.reset(seed=0)
        costs = [-envs.step(np.ones(envs.action_space.shape, int))[1] for _ in range(last)]
        return np.mean(costs[first:])

    steady = daily_cost(200, 300)
    assert daily_cost(0, 60) < 0.6 * steady
    assert daily_cost(0, 60, start_states=full_calendars) == pytest.approx(steady, rel=0.25)


def test_a_studys_learner_starts_from_full_calendars(tmp_path):
    patients = []

    def factory(envs, seed):
        learner = Constant(envs, seed)
        patients.extend(learner.first["cells"][..., 0].sum(axis=1))
        return learner

    def sb3_factory(envs, seed):
        patients.extend(envs.reset()["cells"][..., 0].sum(axis=1))
        return A2C("MultiInputPolicy", envs, seed=seed, device="cpu")

    study(tmp_path / "a", factory)
    study(tmp_path / "b", sb3_factory, interface="sb3", env={"num_envs": 4, "observation": "cells"})
    assert min(patients) > 5


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_step_that_only_resets_enters_no_score(mode, tmp_path):
    episodes = []

    class Listening(LevelReplay):
        def observe(self, ladder, finished):
            episodes.extend(finished)

    class Scoring(Constant):
        resets = np.zeros(4, bool)

        def learn(self, steps):
            for _ in range(steps // 4):
                truncated = self.envs.step(self.actions(4))[3]
                self.envs.report_scores(np.where(self.resets, 100.0, 1.0))
                self.resets = truncated & (mode == "NextStep")

    env = {"num_envs": 4, "max_episode_steps": 3, "autoreset_mode": mode}
    study(tmp_path, Scoring, arms={"mine": Listening()}, steps=80, env=env)
    assert {(episode.days, episode.score) for episode in episodes} == {(3, 1.0)}


def test_ppo_scores_a_level_by_its_advantages_and_not_by_the_critics_offset():
    torch.manual_seed(0)
    sizes = torch.arange(1.0, 9).repeat_interleave(8)[:, None]
    advantages = sizes * torch.randn(64, 4)
    seen = {"nurses": torch.ones(64, 4, 1), "agency": torch.ones(64, 4)}
    scores = np.reshape(ppo.surprise(seen, advantages + 1000 / sizes, 8), (8, 8)).mean(axis=1)
    assert spearmanr(scores, range(8)).statistic > 0.9


def test_ppo_ends_a_rollout_with_its_episode():
    args = ppo.Args(group_size=2, num_steps=4)
    envs = gym.make_vec("HRSP-Tiny-v0", 2, **ppo.env_options(args) | {"max_episode_steps": 6})
    learner = ppo.PPO(envs, args, lambda: 0)
    rollouts = [learner.play() for _ in range(3)]
    assert list(map(len, rollouts)) == [4, 2, 4]
    assert not rollouts[2][0].obs["cells"].any()


def test_the_callback_counts_the_models_steps_over_calls_and_after_loading():
    def envs():
        stages = Curriculum(["tiny", "small", "base"], revisit=0)
        return HRSPVecEnv(8, curriculum=stages, observation="compact", threads=1)

    def callback():
        return CurriculumCallback(StepSchedule([100, 200]), check_every=100)

    model = A2C("MlpPolicy", envs(), n_steps=8, seed=0, device="cpu")
    stages = []
    for _ in range(4):
        model.learn(64, callback(), reset_num_timesteps=False)
        stages.append(model.env.stage)
    assert stages == [0, 1, 1, 2]
    file = io.BytesIO()
    model.save(file)
    loaded = A2C.load(io.BytesIO(file.getvalue()), envs(), "cpu")
    loaded.learn(64, callback(), reset_num_timesteps=False)
    assert loaded.env.stage == 2 and set(loaded.env.get_attr("instance")) == {load_instance("base")}
