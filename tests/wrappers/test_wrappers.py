import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import oracles
from cases import assert_same, line, random_state
from hrsp_gym import InputError, InstanceGenerator
from hrsp_gym import wrappers as w
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.planning import apply_decision, sample_next
from hrsp_gym.support.seeds import Purpose, episode_seeds

WRAPPERS = [
    w.CompactFeatures,
    w.FlatObservation,
    w.OccupiedCells,
    w.WorkloadShaping,
    lambda env: w.PadSpaces(env, (7, 3, 30, 40), 30),
    lambda env: w.ScaleReward(env, 0.1),
    lambda env: w.DisparityCharge(env, 10),
    lambda env: w.WarmStart(env, make_policy("myopic", env)),
    lambda env: w.PotentialShaping(env, make_policy("alp", env).parameters.value),
    lambda env: w.CurriculumWrapper(w.CompactFeatures(env), w.Curriculum(["small"])),
]


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("name", ["HRSP-v0", "HRSPSequential-v0"])
@pytest.mark.parametrize("wrap", WRAPPERS)
def test_spaces_and_masks(name, wrap):
    env = wrap(gym.make(name))
    check_env(env, skip_render_check=True)
    env.reset(seed=0)
    for _ in range(100):
        assert env.step(env.action_space.sample())[0] in env.observation_space
    sizes = env.action_space.nvec.sum() if name == "HRSP-v0" else env.action_space.n
    assert env.get_wrapper_attr("action_masks")().shape == (sizes,)


def test_warm_start_gives_the_protocols_episodes():
    env = gym.make("HRSP-v0")
    alp, env, values = make_policy("alp", env), w.WarmStart(env, make_policy("myopic", env)), []
    for seed in episode_seeds(Purpose.EVALUATION, 0, 2):
        observation, value = env.reset(seed=seed)[0], 0
        for day in range(365):
            observation, reward, _, truncated, _ = env.step(alp.predict(observation)[0])
            value -= 0.99**day * reward
            assert truncated == (day == 364)
        values.append(value)
    assert evaluate("alp", reference="alp", episodes=2).policies["alp"].values == pytest.approx(
        values
    )


def test_padding_changes_no_cost():
    plain = gym.make("HRSP-v0", instance="k2-07")
    padded = w.PadSpaces(gym.make("HRSP-v0", instance="k2-07"), (8, 3, 30, 20), 25)
    plain.reset(seed=0), padded.reset(seed=0)
    for _ in range(40):
        action = padded.action_space.sample()
        large, small = (
            padded.step(action),
            plain.step(np.minimum(action[: len(plain.action_space.nvec)], 4)),
        )
        assert large[1] == small[1] and large[0]["x"].sum() == small[0]["x"].sum()
        assert_same(large[0]["x"][:6, :2, :24, :18], small[0]["x"])
    with pytest.raises(InputError, match=r"shape\[2\]=60"):
        padded.reset(options={"instance": "illustration"})


@pytest.mark.parametrize("name", ["HRSP-v0", "HRSPSequential-v0"])
def test_potential_shaping_telescopes(name):
    potential = make_policy("alp", "base").parameters.value
    env = w.PotentialShaping(gym.make(name), potential)
    first, weight, added = env.reset(seed=0)[0], 1, 0
    for _ in range(100):
        last, reward, _, _, info = env.step(env.action_space.sample())
        added += weight * (reward + info["cost"])
        weight *= info.get("discount", 0.99)
    assert added == pytest.approx(potential(first) - weight * potential(last))


def test_workload_shaping_is_potential_shaping_in_expectation():
    instance, rng = line(), np.random.default_rng(0)
    env = w.WorkloadShaping(gym.make("HRSP-v0", instance=instance))
    # By hand: a first visit brings one hour and half of one tomorrow; a second brings one.
    hours = np.array([[1 + 0.99 / 2, 1], [0.99 * (1 + 0.99 / 2), 0.99]])[:, None, None]
    residuals = []
    for _ in range(6):
        state, action = random_state(rng, instance, 3, 3), env.action_space.sample()
        env.reset(options={"state": state})
        _, reward, _, _, info = env.step(action)
        schedule, _ = apply_decision(instance, state, action)
        tomorrow = np.mean(
            [5 * (sample_next(instance, schedule, rng).x * hours).sum() for _ in range(1500)]
        )
        today = 5 * (state["x"] * hours).sum() + 7.5 * len(oracles.referrals_of(state["y"]))
        residuals.append(-reward - (info["cost"] + 0.99 * tomorrow - today))
    assert np.ptp(residuals) < 0.6


def test_curriculum_draws_stages_and_revisits():
    stages = [InstanceGenerator(rings=(1, 1)), InstanceGenerator(rings=(2, 2), services=(3, 3))]
    env = w.CurriculumWrapper(
        w.CompactFeatures(gym.make("HRSP-v0"), 40, 5), w.Curriculum(stages, 0.3)
    )

    def sizes():
        env.reset(seed=0)
        return [
            env.reset()[0] in env.observation_space and env.unwrapped.instance.area.regions
            for _ in range(100)
        ]

    assert set(sizes()) == {4}
    env.set_stage(1)
    assert sizes() == sizes() and 15 < sizes().count(4) < 45 and sizes().count(12) > 55
    with pytest.raises(InputError, match="fixed spaces"):
        w.CurriculumWrapper(gym.make("HRSP-v0"), w.Curriculum(stages))
    with pytest.raises(InputError, match="must go inside"):
        w.WorkloadShaping(env)


def test_an_adapted_model_acts_as_it_does_on_its_wrappers():
    class MostSlack:
        def predict(self, observation, deterministic, action_masks):
            choices = observation["choices"][:, 0]
            score = choices[..., 20:].min(axis=2) - 0.4 * choices[..., 1]
            return np.where(action_masks, score, -99).argmax(axis=1), None

    wrapped, plain = w.CompactFeatures(gym.make("HRSPSequential-v0")), gym.make("HRSP-v0")
    policy = w.adapt(MostSlack(), wrapped)
    (seen, _), (observation, _) = wrapped.reset(seed=0), plain.reset(seed=0)
    for _ in range(60):
        action = policy.predict(observation)[0]
        for n in range(max(observation["y"].sum(), 1)):
            batch = {name: value[None] for name, value in seen.items()}
            assert MostSlack().predict(batch, True, wrapped.action_masks()[None])[0][0] == action[n]
            seen = wrapped.step(action[n])[0]
        observation = plain.step(action)[0]
    assert observation["x"].any()
