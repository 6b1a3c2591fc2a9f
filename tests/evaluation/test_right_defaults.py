"""Under default settings a report is right, or is refused with its cause."""

import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecNormalize

from cases import FIXTURES
from hrsp_gym import InputError, load_instance
from hrsp_gym.baselines import Scorer, evaluate, make_policy
from hrsp_gym.evaluation import Report
from hrsp_gym.evaluation.statistics import Estimate
from hrsp_gym.support.entries import Entry
from hrsp_gym.wrappers import WorkloadShaping, adapt

SHORT = {"episodes": 2, "days": 10}
UNTUNED = SHORT | {"reference": "myopic"}


def play(scorer, env, policy):
    for _ in range(scorer.protocol.episodes):
        seen, truncated = env.reset()[0], False
        while not truncated:
            seen, _, _, truncated, _ = env.step(policy.predict(seen)[0])


def test_the_strongest_baseline_has_a_row_unless_a_reference_is_named():
    report = evaluate("myopic", "base", **SHORT)
    assert (list(report.policies), report.reference) == (["myopic", "alp", "alp-load"], "alp")
    assert list(evaluate("myopic", "base", reference="alp", **SHORT).policies) == ["myopic", "alp"]
    assert list(evaluate({"best": "alp-load"}, "base", **SHORT).policies) == ["best", "alp"]
    scorer = Scorer("base", **SHORT)
    play(scorer, scorer.make(), make_policy("myopic", "base"))
    scored = scorer.report("myopic")
    assert {name: score.values for name, score in scored.policies.items()} == {
        name: score.values for name, score in report.policies.items()
    }


def test_every_output_states_the_length_and_the_inexact_days(tmp_path):
    report = evaluate("reject-all", "base", **UNTUNED)
    report.save(tmp_path / "r.json")
    body = json.loads((tmp_path / "r.json").read_text())
    body["policies"]["myopic"]["inexact_days"] = 3
    (tmp_path / "r.json").write_text(json.dumps(body))
    inexact = Report.load(tmp_path / "r.json")
    for one, words in ((report, "Every day was routed"), (inexact, "3 days were not routed")):
        for text in (str(one), one.latex(), one.latex("page"), one.methods()):
            flat = " ".join(text.replace(r"} \\", "").split())
            flat = " ".join(part for part in flat.split() if "multicolumn" not in part)
            assert "10 days" in flat and words in flat


def test_a_rounded_bound_keeps_its_sign():
    assert str(Entry(0.5, 1, (-0.046, 1.1))) == "0.5 (-0.0 to 1.1)"
    assert format(Estimate(-0.5, 0.2, -1.1, -0.046), "z.1f") == "-0.5 (-1.1 to -0.0)"
    assert str(Entry(-0.0, 1, (-0.0, 0.0))) == "0.0 (0.0 to 0.0)"


def test_a_stored_report_is_worked_out_from_its_episodes(tmp_path):
    path = tmp_path / "report.json"
    report = evaluate("reject-all", "base", **UNTUNED)
    body = json.loads(report.to_json())
    body["policies"]["reject-all"] |= {"saving_percent": 50, "value": 1, "gap_low": 3}
    path.write_text(json.dumps(body))
    # Some of the figures are NaN, which equals nothing.
    assert repr(Report.load(path).policies["reject-all"]) == repr(report.policies["reject-all"])
    body["policies"]["reject-all"]["values"][0] = 1
    path.write_text(json.dumps(body))
    with pytest.raises(InputError, match="not the sums of their parts"):
        Report.load(path)


def test_a_name_that_is_no_string_is_refused_before_anything_is_played():
    def never(observation):
        raise AssertionError

    with pytest.raises(InputError, match="must be a string, not 0"):
        evaluate({0: never}, "base")


def test_a_second_policy_in_one_scorer_is_refused_or_recorded():
    scorer = Scorer("base", **UNTUNED)
    env = scorer.make()
    for name in ("alp", "reject-all"):
        play(scorer, env, make_policy(name, "base"))
    with pytest.raises(InputError, match="new Scorer for each policy"):
        scorer.report("reject-all")
    (cause,) = scorer.report("alp", allow_doubts=True).doubts
    assert "played on after its 2 episodes" in cause


@pytest.mark.parametrize("workers", [1, 2])
def test_a_policy_of_another_instance_is_refused_or_recorded(workers, tmp_path):
    stale = {"stale": make_policy("alp", "base")}
    with pytest.raises(InputError, match="stale was made for another instance"):
        evaluate(stale, "diversion-weight-1000", **UNTUNED)
    report = evaluate(stale, "diversion-weight-1000", allow_doubts=True, workers=workers, **UNTUNED)
    for suffix in ("json", "csv"):
        report.save(tmp_path / f"report.{suffix}")
    assert Report.load(tmp_path / "report.json").doubts == report.doubts
    for text in (str(report), report.methods(), (tmp_path / "report.csv").read_text()):
        assert "stale was made for another instance" in " ".join(text.split())


class DearTravel(gym.Wrapper):
    def step(self, action):
        seen, reward, *rest = self.env.step(action)
        return seen, reward - 4.9 * rest[2]["travel_hours"], *rest


class Counting(gym.Wrapper):
    def step(self, action):
        self.steps = getattr(self, "steps", 0) + 1
        return self.env.step(action)


class Halving(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        seen, rewards, *rest = self.venv.step_wait()
        return seen, rewards / 2, *rest


def briefly_trained(env):
    return PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, seed=0, device="cpu").learn(8)


def compact(**options):
    return gym.make("HRSP-v0", observation="compact", **options)


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: gym.wrappers.TransformReward(compact(), lambda r: -r * r), "TransformReward"),
        (lambda: DearTravel(compact()), "DearTravel"),
        (lambda: VecNormalize(DummyVecEnv([lambda: DearTravel(compact())])), "DearTravel"),
        (lambda: Halving(DummyVecEnv([compact])), "Halving"),
    ],
)
def test_a_model_behind_changed_rewards_needs_the_problem_named(make, name):
    env = make()
    model = briefly_trained(env)
    for arguments in ((model,), (model, env), (adapt(model, env),)):
        with pytest.raises(InputError, match=f"{name} changes rewards"):
            evaluate(*arguments, **UNTUNED)
    assert evaluate(model, "base", **UNTUNED).policies["PPO"].value > 0


@pytest.mark.filterwarnings("error")
def test_a_wrapper_whose_step_keeps_the_rewards_passes():
    env = VecNormalize(DummyVecEnv([lambda: Counting(compact())]))
    assert evaluate(briefly_trained(env), **UNTUNED).doubts == ()


@pytest.mark.parametrize("wrap", [gym.wrappers.NormalizeReward, WorkloadShaping])
def test_a_variant_whose_reward_is_no_cost_is_refused(wrap):
    with pytest.raises(InputError, match="Leave it out of wrap"):
        evaluate("alp", "base", wrap=wrap, **UNTUNED)
    with pytest.raises(InputError, match="Leave it out of wrap"):
        Scorer("base", wrap=wrap).make()


class Weighted(gym.RewardWrapper):
    """The same problem as `DearTravel`, from the parts of the reward."""

    def reward(self, parts):
        return float(np.sum(parts * np.array([1, 1, 1, 50, 1])))


def test_a_variant_gets_the_options_of_the_environment_that_it_was_written_for():
    expected = evaluate("myopic", "base", wrap=DearTravel, **UNTUNED).policies["myopic"].values
    model = PPO("MlpPolicy", Weighted(compact(reward="parts")), seed=0, device="cpu")
    scorer = Scorer("base", wrap=Weighted, **UNTUNED)
    play(scorer, scorer.make(reward="parts"), make_policy("alp", "base"))
    for report in (
        evaluate(model, wrap=Weighted, **UNTUNED),
        evaluate("myopic", gym.make("HRSP-v0", reward="parts"), wrap=Weighted, **UNTUNED),
        scorer.report(),
    ):
        assert report.policies["myopic"].values == pytest.approx(expected)


def test_a_variant_can_read_each_nurses_reward():
    class Envy(gym.Wrapper):
        def step(self, action):
            seen, reward, *rest = self.env.step(action)
            return seen, reward - np.ptp(rest[2]["nurse_rewards"]), *rest

    env = Envy(compact(instance="team-2", nurse_rewards=True))
    report = evaluate(PPO("MlpPolicy", env, seed=0, device="cpu"), wrap=Envy, **UNTUNED)
    assert report.policies["myopic"].variant_cost > 0


def test_baselines_are_tuned_on_a_variant_unless_the_caller_says_no():
    class DearDiversions(gym.Wrapper):
        def step(self, action):
            seen, reward, *rest = self.env.step(action)
            return seen, reward - 90 * rest[2]["diversion_hours"], *rest

    options = {"reference": "alp", "wrap": DearDiversions, "episodes": 10, "days": 40}
    tuned = evaluate([], "base", **options)
    untuned = evaluate([], "base", tune=False, **options)
    assert "epsilon" in tuned.tuned["alp"] and not untuned.tuned
    assert tuned.policies["alp"].value < 0.95 * untuned.policies["alp"].value


@pytest.mark.parametrize("is_vector", [False, True])
def test_a_model_behind_numpy_to_torch_gets_tensors(is_vector):
    def latest(seen):
        assert isinstance(seen["referrals"], torch.Tensor)
        return seen["referrals"][..., 7].long()

    if is_vector:
        env = gym.wrappers.vector.NumpyToTorch(gym.make_vec("HRSP-v0", 2))
    else:
        env = gym.wrappers.NumpyToTorch(gym.make("HRSP-v0"))
    policies = {
        "torch": adapt(latest, env),
        "numpy": lambda seen: seen["referrals"][:, 7].astype(int),
    }
    scores = evaluate(policies, "base", **UNTUNED).policies
    assert scores["torch"].values == scores["numpy"].values


def test_the_sample_of_format_version_7_has_its_doubts():
    report = Report.load(FIXTURES / "v7" / "evaluation.json")
    assert "another instance" in report.doubts[0]
    assert report.digest == load_instance("diversion-weight-1000").digest
    headings = (FIXTURES / "v7" / "evaluation.csv").read_text().split("\n")[0]
    assert headings.endswith(",doubts,format_version")
