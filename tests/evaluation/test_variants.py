"""A user's variant of the problem, against costs that are worked out in a plain loop."""

import dataclasses
import runpy
import sys

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from cases import NAMED, ROOT, random_agency
from hrsp_gym import InputError, load_instance
from hrsp_gym.agents.suite.restating import our_results
from hrsp_gym.baselines import Scorer, evaluate, make_policy
from hrsp_gym.baselines.names import imported_function
from hrsp_gym.baselines.variant_tuning import SETTINGS, UNCHANGED
from hrsp_gym.evaluation import Report
from hrsp_gym.scripts.main import main
from hrsp_gym.support.seeds import Purpose, episode_seeds
from hrsp_gym.wrappers import WarmStart, adapt

SHORT = {"reference": "myopic", "episodes": 3, "days": 12, "warm_up_days": 4}
each_kind = pytest.mark.parametrize("kind", NAMED)


class DearOvertime(gym.Wrapper):
    def step(self, action):
        obs, reward, terminated, truncated, info = self.env.step(action)
        extra = 20 * info["overtime_hours"]
        return obs, reward - extra, terminated, truncated, info | {"cost": info["cost"] + extra}


class OnlyToday(gym.ActionWrapper):
    def action(self, action):
        return action.clip(max=1)


class DayEarlier(gym.ActionWrapper):
    """Applying it twice is not the same as applying it once."""

    def action(self, action):
        return (action - 1).clip(min=0)


class NoisyFine(gym.RewardWrapper):
    def reward(self, reward):
        return reward - self.np_random.random()


def both(env):
    return DearOvertime(OnlyToday(env))


def flat(env):
    return gym.wrappers.FlattenObservation(DayEarlier(DearOvertime(env)))


def by_hand(act, instance, wrap, **options):
    """`act` gets the variant's observation and the plain one."""
    myopic, values = make_policy("myopic", instance), []
    for seed in episode_seeds(Purpose.EVALUATION, 0, SHORT["episodes"]):
        inner = gym.make("HRSP-v0", instance=instance, **options)
        env = wrap(WarmStart(inner, myopic, SHORT["warm_up_days"]))
        seen, total = env.reset(seed=seed)[0], 0
        for day in range(SHORT["days"]):
            seen, reward, *_ = env.step(act(seen, inner.unwrapped.plain_state()[1]))
            total -= inner.unwrapped.instance.costs.discount**day * reward
        values.append(total)
    return values


def timeless(report):
    scores = {n: dataclasses.replace(s, seconds_per_decision=0) for n, s in report.policies.items()}
    return dataclasses.replace(report, policies=scores).to_json()


@each_kind
def test_every_policy_plays_the_variant(kind):
    instance, found = random_agency(np.random.default_rng(0), kind), set()
    myopic, plain = make_policy("myopic", instance), evaluate("myopic", instance, **SHORT)
    for wrap in (DearOvertime, OnlyToday, both, NoisyFine, flat):
        report = evaluate("myopic", instance, wrap=wrap, **SHORT)
        score = report.policies["myopic"]
        expected = by_hand(lambda _, state: myopic.predict(state)[0], instance, wrap)
        assert score.values == pytest.approx(expected, rel=1e-12) and "variant" in str(report)
        parts = ("rejection", "diversion", "overtime", "travel", "employment", "variant")
        assert sum(getattr(score, f"{part}_cost") for part in parts) == pytest.approx(score.value)
        found.add(score.value)
    assert len(found | {plain.policies["myopic"].value}) >= 4


def test_the_added_cost_and_the_service_figures_follow_the_variant():
    plain = evaluate("myopic", "overtime-2", **SHORT).policies["myopic"]
    dear = evaluate("myopic", "overtime-2", wrap=DearOvertime, **SHORT).policies["myopic"]
    price = load_instance("overtime-2").costs.overtime
    assert dear.variant_cost == pytest.approx(20 * plain.overtime_cost / price) != 0
    today = evaluate("myopic", "base", wrap=OnlyToday, **SHORT).policies["myopic"]
    assert not any(today.episodes["wait_days"]) and all(today.episodes["accepted"])


@each_kind
def test_no_change_gives_the_usual_report_to_the_last_digit(kind):
    def drawing(seen):
        return np.random.randint(2, size=len(seen["referrals"]))  # noqa: NPY002

    policies = {"random": "random", "alp-load": "alp-load", "mine": drawing}
    usual = evaluate(policies, NAMED[kind], **SHORT)
    same = evaluate(policies, NAMED[kind], wrap=lambda env: env, tune=False, **SHORT)
    assert timeless(same) == timeless(usual)
    wrapped = evaluate(policies, NAMED[kind], wrap=gym.Wrapper, tune=False, **SHORT)
    assert timeless(dataclasses.replace(wrapped, variant="")) == timeless(usual)


def test_her_function_sees_the_variants_observation_also_on_workers():
    rows = load_instance("base").max_referrals

    def mine(seen):
        return np.full(rows, int(seen.sum()) % 4)

    # Workers cannot import this module, so they are given its file.
    policies, wrap = {"mine": mine, "paper": "myopic-paper"}, imported_function(f"{__file__}:flat")
    report = evaluate(policies, "base", wrap=wrap, workers=2, **SHORT)
    expected = by_hand(lambda seen, _: mine(seen), "base", flat)
    assert report.policies["mine"].values == pytest.approx(expected)


@pytest.mark.parametrize("options", [{}, {"observation": "compact"}])
def test_a_model_that_was_trained_on_the_variant_passes_its_wrappers_once(options):
    envs = VecNormalize(DummyVecEnv([lambda: flat(gym.make("HRSP-v0", **options))]))
    model = PPO("MlpPolicy", envs, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32)

    def act(seen, _):
        return model.predict(envs.normalize_obs(seen), deterministic=True)[0]

    expected = by_hand(act, "base", flat, **options)
    for policy, place in ((model, None), (model, envs), (adapt(model, envs), "base")):
        report = evaluate({"mine": policy}, place, wrap=flat, **SHORT)
        assert report.policies["mine"].values == pytest.approx(expected)
    with pytest.raises(InputError, match="a second time"):
        evaluate(model, wrap=DayEarlier, **SHORT)


def test_a_model_of_the_compact_form_plays_a_variant_of_the_reward():
    model = PPO("MlpPolicy", DearOvertime(gym.make("HRSPCompact-v0", instance="k2-07")), seed=0)
    model.policy.action_net.bias.data[1] = 9
    plain = evaluate({"mine": model}, "k2-07", **SHORT).policies["mine"]
    dear = evaluate({"mine": model}, wrap=DearOvertime, **SHORT).policies["mine"]
    assert dear.variant_cost > 0
    assert dear.value - dear.variant_cost == pytest.approx(plain.value)


@each_kind
def test_a_scorer_agrees_with_evaluate(kind):
    def wrap(env):
        return NoisyFine(both(env))

    scorer = Scorer(NAMED[kind], wrap=wrap, **SHORT)
    env = scorer.make(observation="cells")
    while not scorer.done:
        env.reset(seed=5)
        while not env.step(np.full(env.action_space.shape, 2))[3]:
            pass
    mine = {"mine": lambda seen: np.full(len(seen["referrals"]), 2)}
    assert timeless(scorer.report("mine")) == timeless(
        evaluate(mine, NAMED[kind], wrap=wrap, **SHORT)
    )
    with pytest.raises(InputError, match="day by day"):
        scorer.make("HRSPCompact-v0")


class DearVisits(gym.Wrapper):
    def step(self, action):
        obs, reward, terminated, truncated, info = self.env.step(action)
        return obs, reward - 30 * info["tour_hours"], terminated, truncated, info


@pytest.mark.parametrize(
    ("name", "instance"),
    [("alp", "base"), ("alp", "windows"), ("alp", "team-2"), ("alp-load", "base")],
)
def test_tuning_on_the_variant_helps_and_is_reported(name, instance):
    options = SHORT | {"reference": name, "wrap": DearVisits, "days": 8}
    untuned, tuned = (evaluate(name, instance, tune=tune, **options) for tune in (False, True))
    assert tuned.policies[name].value < untuned.policies[name].value
    assert tuned.tuned[name] != UNCHANGED and tuned.tuned[name] in " ".join(str(tuned).split())
    assert "hollow" in str(untuned) and "hollow" not in str(tuned)


@pytest.mark.parametrize(
    ("name", "instance"), [("sb", "base"), ("alp-pooled", "team-2"), ("alp-load", "team-windows")]
)
def test_the_other_settings_change_what_their_baselines_do(name, instance):
    _, changed, values = SETTINGS[name]
    ends = {str(n): changed(make_policy(name, instance), n) for n in (values[0], values[-1])}
    report = evaluate(ends, instance, **SHORT)
    assert len({report.policies[end].value for end in ends}) == 2


def test_the_command_takes_a_variant_whose_report_the_suite_refuses(tmp_path, capsys):
    wrap, out = f"{__file__}:both", tmp_path / "report.json"
    line = f"evaluate --policies myopic --reference myopic --episodes 2 --days 5 --out {out}"
    with pytest.raises(SystemExit, match="0"):
        main([*line.split(), "--wrap", wrap, "--workers", "1", "--methods"])
    report = Report.load(out)
    assert report.variant == "OnlyToday, DearOvertime" and "wrappers" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="2"):
        main(["leaderboard", str(out), "--ours"])
    assert "variant" in capsys.readouterr().err
    with pytest.raises(InputError, match="variant"):
        our_results(2).merged(report)


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda env: None, "must return"),
        (lambda env: gym.make("HRSP-v0"), "the environment that it gets"),
        (3, "must be a function"),
        (lambda env: gym.wrappers.TimeLimit(env, 3), "after 3 of 12 days"),
        (Twice, "one step"),
        (lambda env: gym.wrappers.TransformReward(env, lambda r: np.nan), "finite"),
        (lambda env: WarmStart(env, make_policy("myopic", env), 9), "changes the state"),
        (
            lambda env: gym.wrappers.TransformAction(env, abs, gym.spaces.Discrete(2)),
            "other actions",
        ),
    ],
)
def test_what_cannot_be_scored_is_refused(wrap, message):
    with pytest.raises(InputError, match=message):
        evaluate("myopic", "tiny", wrap=wrap, **SHORT)


def test_a_wrapper_outside_wrap_and_fresh_statistics_are_refused():
    with pytest.raises(InputError, match="OnlyToday changes actions"):
        evaluate("myopic", OnlyToday(gym.make("HRSP-v0")), wrap=DearOvertime, **SHORT)
    with pytest.raises(InputError, match="start afresh"):
        evaluate(
            abs, "tiny", wrap=lambda env: gym.wrappers.NormalizeObservation(flat(env)), **SHORT
        )
    with pytest.raises(InputError, match="give wrap too"):
        evaluate("myopic", "tiny", tune=True, **SHORT)


def test_the_example_of_a_constraint_runs_and_its_price_follows_the_excess(tmp_path, monkeypatch):
    flags = "--factors 1 --steps 2048 --seeds 1 --episodes 2 --days 10"
    monkeypatch.setattr(sys, "argv", ["x", *flags.split(), "--out", str(tmp_path / "a.pdf")])
    example = runpy.run_path(str(ROOT / "examples" / "constraint.py"), run_name="__main__")
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    envs = example["Lagrangian"](example["HRSPVecEnv"](8), 0.01)
    envs.seed(0), envs.reset()
    prices = []
    for choice in [1] * 30 + [0] * 30:
        envs.step(np.full((8, *envs.action_space.shape), choice))
        prices.append(envs.price)
    assert prices[0] < prices[29] and prices[-1] < max(prices)
