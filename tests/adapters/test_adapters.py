"""Behind any wrappers, an adapted model acts step for step as it does where it was trained."""

import copy
import dataclasses
import pickle
import random
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers as gw
from sb3_contrib import MaskablePPO, RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

from cases import FIXTURES, assert_same
from hrsp_gym import Area, InputError, load_instance, pettingzoo, sample_action
from hrsp_gym import wrappers as w
from hrsp_gym.agents import CurriculumCallback, HRSPVecEnv, imitate, load_agent
from hrsp_gym.baselines import evaluate, make_policy
from hrsp_gym.support.seeds import Purpose, episode_seeds

DAYS = 15
SHORT = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0}
FROM_EMPTY = {"episodes": 3, "days": DAYS, "warm_up_days": 0, "reference": "myopic"}
SEEDS = episode_seeds(Purpose.EVALUATION, 0, 3)


def daily(**options):
    return gym.make("HRSP-v0", instance="small", **options)


def sequential(**options):
    return gym.make("HRSPSequential-v0", instance="small", **options)


def flat(make=daily):
    return w.FlatObservation(make())


class Echo(gym.Wrapper):
    """A user's own: it shows the last reward and action, and repeats every third action."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(
            -np.inf, np.inf, (env.observation_space.shape[0] + 3,)
        )
        self.travel = lambda: np.float32(env.unwrapped.last_day.travel_hours)

    def reset(self, **options):
        self.steps, (observation, info) = 0, self.env.reset(**options)
        return np.append(observation, np.zeros(3, np.float32)), info

    def step(self, action):
        self.action, self.steps = self.action if self.steps % 3 == 2 else action, self.steps + 1
        observation, reward, *rest = self.env.step(self.action)
        return np.append(observation, np.float32([reward, action[0], self.travel()])), reward, *rest


def values(policy, *where, **options):
    return evaluate({"it": policy}, *where, **FROM_EMPTY | options).policies["it"].values


def discounted(step):
    """The cost of `DAYS` days, from a function that takes a step and gives its info."""
    total, day = 0.0, 0
    while day < DAYS:
        info = step()
        total, day = total + 0.99**day * info["cost"], day + (info.get("discount", 0) < 1)
    return total


def freeze(env):
    """What a careful user does before scoring a model on the environment of its training."""
    while env is not None:
        if "training" in vars(env):
            env.training = False
        if hasattr(type(env), "update_running_mean"):
            env.update_running_mean = False
        env = vars(env).get("venv") or vars(env).get("env") or vars(env).get("envs", [None])[0]


def value_on_own_env(model, seed):
    env = model.get_env()
    env.seed(seed)
    now = {"seen": env.reset(), "state": None}

    def step():
        masks = (
            {"action_masks": np.stack(env.env_method("action_masks"))}
            if isinstance(model, MaskablePPO)
            else {}
        )
        action, now["state"] = model.predict(now["seen"], now["state"], deterministic=True, **masks)
        now["seen"], _, _, infos = env.step(action)
        return infos[0]

    return discounted(step)


def sharpened(model):
    """Large random weights, so that actions hang on every detail of the observation."""
    model.learn(32)
    for weight in model.policy.parameters():
        torch.nn.init.normal_(weight, std=0.5 if weight.dim() > 1 else 0.01)
    return model


def dummy(make, count=2):
    return DummyVecEnv([make] * count)


SB3_STACKS = {
    "normalised": lambda: PPO("MultiInputPolicy", VecNormalize(dummy(daily)), **SHORT),
    "stacked": lambda: PPO("MlpPolicy", VecNormalize(VecFrameStack(dummy(flat, 3), 3)), **SHORT),
    "recurrent": lambda: RecurrentPPO("MlpLstmPolicy", flat(), **SHORT),
    "recurrent, sequential, normalised": lambda: RecurrentPPO(
        "MlpLstmPolicy", VecNormalize(dummy(partial(flat, sequential))), **SHORT
    ),
    "recurrent, sequential": lambda: RecurrentPPO("MlpLstmPolicy", flat(sequential), **SHORT),
    "gymnasium's": lambda: PPO(
        "MlpPolicy",
        gw.FrameStackObservation(gw.NormalizeObservation(gw.FlattenObservation(daily())), 2),
        **SHORT,
    ),
    "the user's": lambda: PPO(
        "MlpPolicy", Echo(w.FlatObservation(w.WorkloadShaping(daily()))), **SHORT
    ),
    "native": lambda: MaskablePPO(
        "MultiInputPolicy",
        VecNormalize(VecMonitor(HRSPVecEnv(4, "small", sequential=True, observation="features"))),
        **SHORT,
    ),
    "workers": lambda: PPO(
        "MlpPolicy",
        VecFrameStack(
            SubprocVecEnv([lambda: Monitor(gw.FlattenObservation(daily()))] * 2, "fork"), 2
        ),
        **SHORT,
    ),
    "diversions": lambda: MaskablePPO(
        "MultiInputPolicy", VecNormalize(dummy(partial(daily, diversion="agent"))), **SHORT
    ),
    "compact": lambda: PPO(
        "MlpPolicy",
        gw.NormalizeObservation(gym.make("HRSPCompact-v0", instance="small", max_wait_days=6)),
        **SHORT,
    ),
    "masks shown": lambda: PPO(
        "MultiInputPolicy", w.CompactFeatures(daily(masks="observation")), **SHORT
    ),
    "team": lambda: MaskablePPO(
        "MultiInputPolicy", VecNormalize(dummy(partial(gym.make, "HRSPTeam-v0"), 1)), **SHORT
    ),
}


@pytest.mark.parametrize("name", SB3_STACKS)
def test_stable_baselines3s_stacks(name):
    model = sharpened(SB3_STACKS[name]())
    direct, adapted = values(model), values(w.adapt(model, model.get_env()))
    freeze(model.get_env())
    expected = [value_on_own_env(model, seed) for seed in SEEDS]
    assert direct == adapted == pytest.approx(expected) and len(set(expected)) == 3
    model.get_env().close()


def network(env):
    torch.manual_seed(0)
    inputs, outputs = env.single_observation_space.shape[0], int(env.single_action_space.nvec.sum())
    return torch.nn.Sequential(
        torch.nn.Linear(inputs, 32), torch.nn.Dropout(), torch.nn.Linear(32, outputs)
    )


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_gymnasiums_vectors_and_a_torch_module(mode):
    inner = {} if mode == "vector_entry_point" else {"wrappers": [w.CompactFeatures]}
    envs = gym.make_vec("HRSP-v0", 2, mode, instance="small", **inner)
    envs = gw.vector.NormalizeObservation(
        gw.vector.FlattenObservation(gw.vector.RecordEpisodeStatistics(envs))
    )
    envs.reset(seed=0)
    for _ in range(20):
        envs.step(sample_action(envs))
    module = network(envs)
    scored = values(w.adapt(module, envs, masked=False))
    assert module.training and scored == values(module, envs, workers=2)
    module.eval()
    freeze(envs)

    def step():
        scores = module(torch.tensor(now[0], dtype=torch.float32))
        now[0], *_, info = envs.step(scores.reshape(2, -1, 4).argmax(dim=2).numpy())
        return {"cost": info["cost"][0]}

    for seed, value in zip(SEEDS, scored, strict=True):
        now = [envs.reset(seed=seed)[0]]
        assert discounted(step) == pytest.approx(value)
    envs.close()


def test_predict_carries_memory_and_starts_afresh():
    model = sharpened(SB3_STACKS["recurrent, sequential, normalised"]())
    policy, env = w.adapt(model, model.get_env()), daily()
    expected = values(policy)[0]

    def episode(act):
        now = {"seen": env.reset(seed=SEEDS[0])[0], "state": None, "first": True}

        def step():
            action, now["state"] = act(**now)
            now["seen"], *_, info = env.step(action)
            now["first"] = False
            return info

        return discounted(step)

    assert episode(lambda seen, state, first: policy.predict(seen, state)) == pytest.approx(
        expected
    )
    assert episode(
        lambda seen, state, first: policy.predict(seen, episode_start=[first])
    ) == pytest.approx(expected)
    assert episode(lambda seen, state, first: policy.predict(seen, None)) != pytest.approx(expected)


def test_scoring_disturbs_nothing(tmp_path):
    def make():
        return gw.NormalizeObservation(
            Monitor(flat(partial(daily, max_episode_steps=5)), str(tmp_path / "log"))
        )

    envs = [VecNormalize(dummy(make, 1)) for _ in range(2)]
    models = [PPO("MlpPolicy", env, **SHORT).learn(16) for env in envs]
    log = (tmp_path / "log.monitor.csv").read_text()
    before = torch.get_rng_state(), np.random.get_state(), random.getstate()  # noqa: NPY002
    values(models[0], deterministic=False)
    assert_same(before, (torch.get_rng_state(), np.random.get_state(), random.getstate()))  # noqa: NPY002
    assert envs[0].training and (tmp_path / "log.monitor.csv").read_text() == log
    for _ in range(8):
        action = sample_action(envs[0])
        assert_same(*(env.step(action)[:3] for env in envs))


def test_statistics_follow_the_training_and_outlive_workers():
    model = sharpened(SB3_STACKS["normalised"]())
    policy = w.adapt(model, model.get_env())
    assert values(sharpened(model)) == values(policy) == values(pickle.loads(pickle.dumps(policy)))
    assert values(model) == values(model, workers=2) == values(w.adapt(model, daily()))
    fresh = VecNormalize(dummy(daily))
    fresh.reset(), fresh.step(sample_action(fresh))
    assert values(w.adapt(model, fresh)) == values(model)
    model = sharpened(SB3_STACKS["workers"]())
    policy, expected = w.adapt(model, model.get_env()), values(model)
    model.get_env().close()
    assert values(policy) == expected
    with pytest.raises(InputError, match="closed"):
        w.adapt(model, model.get_env())


@pytest.mark.filterwarnings("ignore:.*does not know its instance")
@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_loaded_model_needs_its_statistics(algorithm, tmp_path):
    options = SHORT if algorithm is PPO else {"buffer_size": 50}
    for norm_obs in (False, True):
        env = VecNormalize(dummy(sequential), norm_obs=norm_obs)
        model = sharpened(algorithm("MultiInputPolicy", env, **options))
        model.save(tmp_path / "model"), env.save(tmp_path / "statistics")
        loaded = algorithm.load(tmp_path / "model")
        restored = VecNormalize.load(tmp_path / "statistics", dummy(sequential, 1))
        assert values(w.adapt(loaded, restored)) == values(loaded, restored) == values(model)
        assert norm_obs or values(loaded, "small") == values(model)
    for wrong, cause in (
        (sequential(), "trained under VecNormalize"),
        (VecNormalize(dummy(sequential)), "no step yet"),
        (flat(sequential), "observation_space"),
    ):
        with pytest.raises(InputError, match=cause):
            w.adapt(loaded, wrong)
    with pytest.raises(InputError, match="trained under VecNormalize"):
        values(loaded, "small")


def test_what_cannot_be_known_is_refused(tmp_path):
    class Logger(gym.Wrapper):
        def __init__(self, env, file):
            super().__init__(env)
            self.file = file

    with (
        (tmp_path / "log").open("w") as file,
        pytest.raises(InputError, match="Logger cannot be copied"),
    ):
        w.adapt(latest, Logger(daily(), file))
    mixed = gym.vector.SyncVectorEnv(
        [daily, lambda: gw.TransformObservation(daily(), copy.copy, None)]
    )
    with pytest.raises(InputError, match="environments of this vector differ"):
        w.adapt(latest, mixed)
    with pytest.raises(InputError, match="not an hrsp-gym environment"):
        w.adapt(latest, gym.make("CartPole-v1"))
    with pytest.raises(InputError, match=r"could not act on one observation .*adapt"):
        values(lambda observation: observation["days"])
    with pytest.raises(InputError, match="trained with masks"):
        values(lambda _: np.tile(np.arange(5.0), 16), "k2-07")
    staged = HRSPVecEnv(
        2, sequential=True, observation="features", curriculum=w.Curriculum(["tiny", "small"])
    )
    with pytest.raises(InputError, match="several instances"):
        values(MaskablePPO("MultiInputPolicy", staged))


def latest(observation):
    return observation["referrals"][:, 7].astype(int)


def test_plain_functions_and_objects():
    class Single:
        observation_space = daily().observation_space

        def predict(self, observation):
            assert observation["y"].ndim == 2
            return latest(observation)

    class Batches:
        def predict(self, observation, deterministic):
            return observation["referrals"][:, :, 7].astype(int), None

    def scores(observation, action_masks):
        return torch.tensor(action_masks * np.arange(len(action_masks), dtype=float))

    expected = values(latest, "small")
    for model in (
        Single(),
        Batches(),
        scores,
        w.adapt(Single(), daily()),
        w.adapt(Batches(), daily(), batched=True),
    ):
        assert values(model, "small") == expected
    rising = partial(np.tile, np.arange(5.0))
    masked = w.adapt(lambda seen: rising(len(seen["referrals"])), "k2-07", masked=True)
    assert values(masked) == values(latest, "k2-07")


def test_an_object_sees_one_episode_at_a_time():
    class Counter:
        def __init__(self):
            self.patients = []

        def predict(self, observation):
            self.patients.append(observation["x"].sum())
            return latest(observation)

    values(counter := Counter(), "small")
    days = np.reshape(counter.patients, (3, DAYS))
    assert not days[:, 0].any() and days[:, 5:].all()


@pytest.mark.parametrize("name", ["ppo", "dqn", "function"])
def test_stochastic_evaluation_is_seeded(name):
    policy = {
        "ppo": lambda: load_agent(FIXTURES / "v1" / "ppo-run", "small"),
        "dqn": lambda: DQN(
            "MlpPolicy", flat(sequential), buffer_size=50, exploration_final_eps=0.5
        ).learn(20),
        "function": lambda: (
            lambda seen, deterministic: latest(seen) * (deterministic or random.random() < 0.5)
        ),
    }[name]()
    drawn = partial(values, policy, "small", deterministic=False)
    assert drawn() == drawn() != values(policy, "small")


def test_imitation_and_promotion_use_the_statistics():
    def make():
        return w.CurriculumWrapper(
            w.CompactFeatures(sequential(max_days=60)), w.Curriculum(["small"] * 2)
        )

    model = PPO("MultiInputPolicy", VecNormalize(dummy(make, 8)), **SHORT)
    assert imitate(model, "alp", 10_000) > 0.85
    assert (
        evaluate(model, "small", reference="alp", episodes=3, days=100).policies["PPO"].gap_percent
        > -15
    )
    gaps = []
    model.learn(128, CurriculumCallback(lambda stage, steps, gap: gaps.append(gap()) or 1, 100, 2))
    assert gaps[0] > -15
    with pytest.raises(InputError, match="TransformAction"):
        imitate(PPO("MultiInputPolicy", gw.TransformAction(daily(), np.flip, None)))


def test_a_warm_start_follows_the_seed():
    for policy in (
        make_policy("random", "small"),
        lambda seen: latest(seen) * (random.random() < 0.5),
    ):
        env = w.WarmStart(daily(), policy)
        first, other, again = (env.reset(seed=seed)[0] for seed in (0, 1, 0))
        assert_same(first, again)
        assert not np.array_equal(first["x"], other["x"])


def zoo_value(zoo, decide, seed):
    now = list(zoo.reset(seed=seed))

    def step():
        now[0], *_, now[1] = zoo.step(decide(*now))
        return now[1]["nurse_0"]

    return discounted(step)


def test_pettingzoo():
    zoo = pettingzoo.parallel_env()
    myopic = make_policy("myopic", zoo)
    played = [zoo_value(zoo, lambda seen, _: myopic.predict(seen)[0], seed) for seed in SEEDS]
    assert values("myopic", zoo) == values(myopic, pettingzoo.env()) == pytest.approx(played)

    def nurse(limit):
        return lambda seen, action_masks: (
            action_masks.reshape(len(seen["referrals"]), -1)[:, 1] * (seen["x"].sum() < limit)
        )

    nurses = {agent: nurse(3 + 2 * m) for m, agent in enumerate(zoo.possible_agents)}

    def bids(seen, infos):
        return {a: nurses[a](seen[a], np.concatenate(infos[a]["action_mask"])) for a in seen}

    assert values(nurses, zoo) == pytest.approx([zoo_value(zoo, bids, seed) for seed in SEEDS])
    assert values(nurse(5), zoo) == values(w.adapt(dict.fromkeys(nurses, nurse(5)), zoo))
    territories = gym.make("HRSPTeam-v0").unwrapped.territories
    own = {
        a: make_policy("accept-all", t.instance) for a, t in zip(nurses, territories, strict=True)
    }
    assert evaluate(own, zoo, **FROM_EMPTY).policies["nurses"].values == values(nurse(1e9), zoo)


def test_a_plain_model_acts_on_any_instance_of_its_shapes():
    model = PPO("MultiInputPolicy", gym.make("HRSP-v0"), **SHORT)
    far = dataclasses.replace(
        load_instance("base"), area=Area(shape="circular", rings=3, diameter_hours=3)
    )
    assert gym.make("HRSP-v0", instance=far).observation_space != model.observation_space
    assert values(model, far) == values(
        lambda seen: model.predict(seen, deterministic=True)[0], far
    )
    with pytest.raises(InputError, match="other shapes"):
        values(model, "small")
