import copy
import dataclasses
import json

import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import VecNormalize

from cases import FIXTURES, small_ladder
from hrsp_gym import InputError, InstanceGenerator
from hrsp_gym.adapters.stack import read_stack
from hrsp_gym.agents import (
    AgencyNetwork,
    AgencyPolicy,
    HRSPVecEnv,
    Ladder,
    Study,
    TrainSettings,
    load_agent,
    study_curricula,
)
from hrsp_gym.agents.curricula.ladder import frozen_tests
from hrsp_gym.agents.curricula.results import tables
from hrsp_gym.agents.curricula.samplers import ARMS
from hrsp_gym.agents.curricula.trainee import in_lockstep
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.episodes import play, start_states

SMALL = {
    "ladder": small_ladder(4, 12, 24),
    "reference": "alp",
    "seeds": 2,
    "steps": 64,
    "checkpoints": 2,
    "instances": 1,
    "episodes": 2,
    "days": 5,
}


def sizes(sampler, ladder):
    rng = np.random.default_rng(0)
    return np.array([sampler.draw(ladder, rng).area.regions for _ in range(200)])


def test_the_arms():
    ladder, arms = (
        small_ladder(4, 12, 24, 40),
        {name: copy.deepcopy(arm) for name, arm in ARMS.items()},
    )
    assert set(sizes(arms["direct"], ladder)) == {24}
    assert np.unique(sizes(arms["mixed"], ladder), return_counts=True)[1] == pytest.approx(
        67, abs=20
    )
    for name, done, gap, top in (
        ("staged-steps", 0.3, 9, 4),
        ("staged-steps", 0.7, -9, 24),
        ("staged-gap", 0.9, -1, 4),
        ("staged-gap", 0.1, 1, 12),
    ):
        arms[name].update(ladder, done, lambda instances, gap=gap: np.full(len(instances), gap))
        drawn = sizes(arms[name], ladder)
        assert drawn.max() == top and (drawn == top).mean() > 0.65
    arms["replay"].update(
        ladder, 0.5, lambda instances: np.array([-5 * (i.area.regions == 12) for i in instances])
    )
    assert (sizes(arms["replay"], ladder) == 12).mean() > 0.42


def test_training_and_samplers_never_meet_the_test_instances():
    ladder, rng = small_ladder(4, 12, 24), np.random.default_rng(0)
    met = {ladder.draw(rung, rng) for rung in (0, 1) for _ in range(200)} | {
        *ladder.held_out(0, 20),
        *ladder.held_out(1, 20),
    }
    tests = frozen_tests(ladder, 20)
    assert [size[0].area.regions for size in tests] == [4, 12, 24] and not met & {
        i for size in tests for i in size
    }
    with pytest.raises(InputError, match="rung"):
        ladder.draw(2, rng)


def test_lockstep_equals_playing_one_by_one():
    envs = HRSPVecEnv(2, observation="cells", max_referrals=20, max_cells=99)
    model = PPO(AgencyPolicy, envs, policy_kwargs={"network": AgencyNetwork}, seed=0)
    model.policy.network.load_state_dict(AgencyNetwork.pretrained().state_dict())
    starts = [
        start_states(i, [1, 2, 3], make_policy("myopic", i), 20)
        for (i,) in frozen_tests(SMALL["ladder"], 1)
    ]
    predict = lambda seen: model.predict(seen, deterministic=True)[0]  # noqa: E731
    together = in_lockstep(starts, predict, read_stack(model.get_env()).view, 20)
    assert np.array([played.costs for played in together]) == pytest.approx(
        np.array([play(s, model, 20)[1].values for s in starts])
    )


def test_measures_worked_by_hand():
    def run(shift, seconds):
        # Two checkpoints of three sizes with two instances each.
        gaps = np.array([[-4, -2, -9, -7, -8, -8], [2, 4, -1, 3, -5, -3]]) + shift
        return {"steps": [10, 20], "seconds": seconds, "gaps": gaps.tolist()}

    runs = {"direct": (run(0, [1, 2]), run(0, [1, 2])), "slow": (run(2, [1, 3]), run(4, [1, 3]))}
    at_steps, at_time, matched = tables(
        Study(sizes=("4", "12", "24"), protocol=Protocol(), runs=runs)
    ).values()
    assert [
        at_steps[1][key] for key in ("4", "12", "worst tenth", "difference from direct at 12")
    ] == [f"{mean:.1f} ± 12.7" for mean in (6, 4, 2, 3)]
    assert (at_time[0]["4"], at_time[1]["4"]) == ("3.0 ± 0.0", "3.0 ± 12.7")
    assert (matched[0]["4"], matched[0]["24"], matched[1]["4"]) == (
        "20, 2 s (2/2)",
        "never (0/2)",
        "15, 2 s (2/2)",
    )


def test_a_users_factory_and_sampler_resume_and_use_workers(tmp_path):
    class Largest:
        def draw(self, ladder, rng):
            return ladder.draw(len(ladder) - 1, rng)

        def update(self, ladder, done, gaps):
            assert done == 0.5 and gaps(ladder.held_out(0, 1)).shape == (1,)

    def factory(env, seed):
        return PPO("MlpPolicy", VecNormalize(env), n_steps=8, batch_size=32, seed=seed)

    options = SMALL | {"arms": {"own/arm": Largest(), "direct": "direct"}, "env": {"num_envs": 4}}
    study = study_curricula(factory, tmp_path, **options)
    assert study.gaps("direct").shape == (2, 2, 3, 1) and list(study.runs) == [
        "own/arm",
        "direct",
        "only-4",
    ]
    assert np.array_equal(study.gaps("own/arm"), study.gaps("direct"))
    assert not np.array_equal(study.gaps("only-4"), study.gaps("direct"))
    kept = tmp_path / "runs" / "own%2Farm-1"
    assert PPO.load(kept / "model.zip").num_timesteps == 64 and (kept / "vecnormalize.pkl").exists()
    assert list(kept.glob("tensorboard/PPO_*/events*"))
    assert Study.load(tmp_path / "study.json") == study and (tmp_path / "transfer.png").exists()
    for lost in tmp_path.glob("runs/direct-*.json"):
        lost.unlink()
    again = study_curricula(factory, tmp_path, resume=True, workers=2, **options)
    assert again.runs["only-4"] == study.runs["only-4"] and np.array_equal(
        again.gaps("direct"), study.gaps("direct")
    )
    with pytest.raises(InputError, match="not empty"):
        study_curricula(factory, tmp_path, **options)
    with pytest.raises(InputError, match="other steps"):
        study_curricula(factory, tmp_path, resume=True, **options | {"steps": 65})


@pytest.mark.parametrize(
    "recipe",
    ["demo", "ppo-cells", "generalist-v2", "model-free", "plain-ppo", "plain-dqn"],
)
def test_any_recipe(recipe, tmp_path):
    small = {} if recipe == "model-free" else {"batch_size": 32, "imitation_steps": 256}
    small |= {"envs": 16, "rollout_steps": 4}
    if recipe.startswith("plain-"):
        is_dqn = recipe == "plain-dqn"
        algorithm = "dqn" if is_dqn else "ppo"
        settings = TrainSettings(
            algorithm=algorithm, observation="plain", sequential=is_dqn, **small
        )
    else:
        settings = TrainSettings.load(recipe, **small)
    four, twelve, _ = vars(SMALL["ladder"])["_generators"]
    ladder = Ladder((four, InstanceGenerator(rings=(2, 2), services=(1, 1))), twelve)
    study = study_curricula(
        settings, tmp_path, **SMALL | {"ladder": ladder}, arms=["mixed"], transfer=False
    )
    assert np.isfinite(study.gaps("mixed")).all() and study.sizes == ("4", "12 (2)", "12 (3)")
    kept = tmp_path / "runs" / "mixed-0"
    if (kept / "model.zip").exists():
        kind = {"ppo": PPO, "maskable-ppo": MaskablePPO, "dqn": DQN}[settings.algorithm]
        assert kind.load(kept / "model.zip").num_timesteps >= 64
    else:
        ((instance,), *_), costs = frozen_tests(ladder, 1), study.runs["mixed"][0]["costs"]
        report = evaluate(
            {"kept": load_agent(kept, instance)}, instance, reference="alp", episodes=2, days=5
        )
        assert report.policies["kept"].values == pytest.approx(costs[-1][0])


def test_the_saving_on_alp_load_worked_by_hand():
    run = {"steps": [10], "seconds": [1], "gaps": [[28, 10, -20]]}
    study = Study(
        sizes=("4", "12", "24"),
        protocol=Protocol(),
        runs={"direct": (run, run)},
        alp_load=(20, 10, 4),
    )
    (row,) = tables(study)["Saved on alp-load, after 10 steps"]
    assert [row[size] for size in study.sizes] == ["10.0 ± 0.0", "0.0 ± 0.0", "-25.0 ± 0.0"]


def test_the_stored_samples_open():
    first = Study.load(FIXTURES / "v1" / "study" / "study.json")
    second = Study.load(FIXTURES / "v2" / "study.json")
    assert len(second.alp_load) == 3 and "Saved on alp-load" in str(second)
    assert dataclasses.replace(second, alp_load=()) == first
    run = json.loads((FIXTURES / "v1" / "study" / "runs" / "mixed-0.json").read_text())
    assert first.gaps("mixed")[0].ravel().tolist() == np.ravel(run["gaps"]).tolist()
