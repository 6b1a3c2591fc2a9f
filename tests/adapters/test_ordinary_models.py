"""Models and wrappers as people write them get the score of a loop by hand, or a message."""

import dataclasses
import gc
import io
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import FrameStackObservation, TransformObservation
from gymnasium.wrappers.utils import RunningMeanStd
from sb3_contrib.common.wrappers import TimeFeatureWrapper
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from hrsp_gym import InputError, load_instance
from hrsp_gym.agents._retired.structured_policy import StructuredPolicy
from hrsp_gym.baselines import evaluate
from hrsp_gym.envs.single import HRSPEnv
from hrsp_gym.policy import Policy
from hrsp_gym.support.seeds import Purpose, episode_seeds
from hrsp_gym.wrappers import FlatObservation, adapt

pytestmark = pytest.mark.filterwarnings("error:.*Scorer")

COMPACT, DAYS = "HRSPCompact-v0", 25
ONE_NUMBER = gym.spaces.Box(0, 7, (1,))


def report(model, where=None, **options):
    protocol = {"reference": "m", "episodes": 2, "days": DAYS, "warm_up_days": 0}
    return evaluate({"m": model}, where, **protocol, **options).policies["m"]


def scored(model, where=None, **options):
    return report(model, where, **options).values


def by_hand(act, env):
    totals = []
    for seed in episode_seeds(Purpose.EVALUATION, 0, 2):
        (observation, _), total, day = env.reset(seed=seed), 0.0, 0
        while day < DAYS:
            observation, *_, info = env.step(act(observation))
            total, day = total + 0.99**day * info["cost"], day + (info.get("discount", 0) < 1)
        totals.append(total)
    return pytest.approx(totals)


@contextmanager
def doubted(cause):
    with pytest.raises(InputError, match=f"{cause}.*allow_doubts=True"):
        yield


class Chooser(torch.nn.Module):
    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.body = torch.nn.Sequential(torch.nn.Dropout(0.5), torch.nn.Linear(254, 6))

    def forward(self, obs, deterministic: bool = False):
        scores = self.body(obs)
        return scores.argmax(-1) if deterministic else scores.softmax(-1).multinomial(1)[..., 0]


class WithPredict(Chooser):
    def predict(self, obs):
        return self(torch.tensor(obs), True)


def reloaded(module):
    if not hasattr(torch.jit, "script"):
        pytest.skip("this torch has no TorchScript")
    file = io.BytesIO()
    torch.jit.save(torch.jit.script(module), file)
    return torch.jit.load(io.BytesIO(file.getvalue()))


MODULES = {
    "compiled": lambda: torch.compile(Chooser(), backend="eager"),
    "parallel": lambda: torch.nn.DataParallel(Chooser()),
    "both": lambda: torch.compile(torch.nn.DataParallel(Chooser()), backend="eager"),
    "scripted": lambda: reloaded(Chooser()),
    "exported": lambda: torch.export.export(Chooser().body[1], (torch.zeros(254),)).module(),
    "with predict": WithPredict,
    "a method": lambda: WithPredict().predict,
}


@pytest.mark.parametrize("name", MODULES)
def test_torch_modules_with_dropout(name):
    env, plain, module = gym.make(COMPACT), Chooser().eval(), MODULES[name]()
    expected = by_hand(lambda seen: int(plain(torch.tensor(seen), True)), env)
    assert scored(adapt(module, env, masked=False)) == expected
    assert getattr(module, "training", True)


class Recurrent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.cell = torch.nn.GRUCell(254, 6)

    def forward(self, obs, hidden=None):
        return (self.cell(obs, hidden),) * 2


class Remembering(Recurrent):
    hidden = None

    def forward(self, obs):
        self.hidden = self.cell(obs, self.hidden)
        return self.hidden


def test_what_cannot_be_passed_on_is_said():
    env, network = gym.make(COMPACT), Chooser()
    for model, cause in [
        (Recurrent(), "further output"),
        (Remembering(), "keeps a memory in hidden"),
        (lambda *arguments: 0, "signature"),
        (lambda seen: network(torch.tensor(seen), True), "dropout"),
    ]:
        with doubted(cause):
            scored(adapt(model, env, masked=False))


def test_a_workers_doubts_reach_the_caller():
    with doubted("further output"):
        models = {"m": lambda seen: (np.zeros(16, int), 1.5), "n": "reject-all"}
        evaluate(models, "base", reference="n", episodes=2, days=2, workers=2)


def test_an_observation_may_be_changed_in_place():
    def rule(seen):
        seen["referrals"][:, 2] /= 24
        seen["x"][0] = 0
        return 1 + int(seen["x"][1:5].sum((1, 2, 3)).argmin())

    def near_only(seen):
        seen["referrals"][..., 2] /= 24
        return (seen["referrals"][..., 3] < 0.2).astype(int)

    class NearOnly(Policy):
        decide = staticmethod(near_only)

    env = gym.make("HRSPSequential-v0")
    assert scored(adapt(rule, env)) == by_hand(rule, env)
    for model in (near_only, NearOnly("base")):
        bands = report(model, "base").fairness.by_distance
        assert [band.accepted_percent for band in bands] == [100, 100, 0]


def trained(env, path):
    model = PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=0).learn(128)
    torch.nn.init.normal_(model.policy.action_net.weight)
    model.save(path)
    return model


def test_statistics_that_may_be_missing(tmp_path):
    path = tmp_path / "model"
    model = trained(VecNormalize(make_vec_env(COMPACT, 2)), path)
    restored, own = VecNormalize(make_vec_env(COMPACT)), model.get_env().obs_rms
    restored.obs_rms.mean, restored.obs_rms.var = own.mean, own.var
    assert scored(adapt(PPO.load(path), restored)) == scored(model)
    assert scored(model.predict, gym.make(COMPACT)) == scored(model)
    young = VecNormalize(make_vec_env(COMPACT))
    young.reset(), young.step(np.zeros(1, int)), young.step(np.zeros(1, int))
    blank = PPO("MlpPolicy", VecNormalize(make_vec_env(COMPACT)))
    blank.set_parameters(path)
    for doubtful, where, cause in [
        (PPO.load(path, env=young), None, "only 3 observations"),
        (blank, None, "only 0 observations"),
        (model.policy, "base", "only a model's network"),
        (model.policy, gym.make(COMPACT), "only a model's network"),
        (PPO.load(path, env=gym.make(COMPACT)), None, "erased"),
    ]:
        with doubted(cause):
            scored(doubtful, where)
    trained(VecNormalize(make_vec_env(COMPACT), clip_obs=1.0), path)
    with pytest.raises(InputError, match=r"under VecNormalize.*Scorer"):
        scored(PPO.load(path), "base")
    trained(VecFrameStack(VecNormalize(make_vec_env(COMPACT)), 3), path)
    with pytest.raises(InputError, match="under VecNormalize"):
        adapt(PPO.load(path), VecFrameStack(make_vec_env(COMPACT), 3))


def test_loaded_models_that_were_never_normalised(tmp_path):
    ppo = trained(VecNormalize(make_vec_env(COMPACT), norm_obs=False), tmp_path / "PPO")
    dqn = DQN("MlpPolicy", gym.make(COMPACT), buffer_size=200, seed=0).learn(120)
    dqn.save(tmp_path / "DQN")
    for model in (ppo, dqn):
        path, expected = tmp_path / type(model).__name__, scored(model)
        assert scored(model.load(path), "base") == expected
        with doubted("erased"):
            scored(model.load(path, env=gym.make(COMPACT)))
        assert scored(model.load(path, env=gym.make(COMPACT)), allow_doubts=True) == expected


def test_after_set_env(tmp_path):
    first = load_instance("small")
    second = dataclasses.replace(first, costs=dataclasses.replace(first.costs, rejection=0.5))
    model = PPO(StructuredPolicy, gym.make("HRSP-v0", instance=first), n_steps=64, seed=2)
    for weight in model.policy.parameters():
        torch.nn.init.normal_(weight, std=0.3)
    model.set_env(env := gym.make("HRSP-v0", instance=second))
    assert scored(model) == by_hand(lambda seen: model.predict(seen, deterministic=True)[0], env)
    model.save(tmp_path / "model")
    with doubted("set_env"):
        scored(PPO.load(tmp_path / "model"))


def through_a_helper():
    env = gym.make("HRSP-v0")

    def weekday():
        return env.unwrapped.days_elapsed % 7

    return TransformObservation(env, lambda _: np.float32([weekday()]), ONE_NUMBER)


class KeepsTheCore(gym.ObservationWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.core, self.observation_space = env.unwrapped, ONE_NUMBER
        self.masks = env.get_wrapper_attr("action_masks")

    def observation(self, observation):
        assert self.masks().any() and self.spec.max_episode_steps == 365
        return np.float32([self.core.days_elapsed % 7])


class ShowsTheWeekday(HRSPEnv):
    def __init__(self, week):
        super().__init__()
        self.week, self.observation_space = week, ONE_NUMBER

    def reset(self, **arguments):
        return np.float32([0]), super().reset(**arguments)[1]

    def step(self, action):
        _, *rest = super().step(action)
        return np.float32([self.days_elapsed % self.week]), *rest


def on_weekdays(seen):
    return np.full(16, int(seen[0] < 5))


@pytest.mark.parametrize(
    "make",
    [through_a_helper, lambda: KeepsTheCore(gym.make("HRSP-v0")), lambda: ShowsTheWeekday(7)],
)
def test_handles_on_the_environment_and_subclasses(make):
    env = make()
    env.reset(seed=0)
    assert scored(adapt(on_weekdays, env)) == by_hand(on_weekdays, through_a_helper())
    assert env.unwrapped.days_elapsed == 0


def test_subclasses_that_change_nothing_or_go_around_us():
    class Same(HRSPEnv):
        pass

    class Around(HRSPEnv):
        def step(self, action):
            return HRSPEnv.step(self, action)

    def today(_):
        return np.ones(16, int)

    assert scored(adapt(today, Same())) == by_hand(today, Same())
    with pytest.raises(InputError, match=r"super\(\).*Scorer"):
        scored(adapt(today, Around()))


def nobody(_):
    return 0


def test_wrappers_that_a_copy_cannot_follow():
    class Switching(gym.Wrapper):
        def reset(self, *, seed=None, options=None):
            return self.env.reset(seed=seed, options={"instance": "small"})

    with doubted("instance changes"):
        scored(adapt(nobody, Switching(gym.make(COMPACT))))
    with doubted("leave their bounds"):
        scored(adapt(nobody, TimeFeatureWrapper(gym.make(COMPACT, max_episode_steps=20))))
    statistics = RunningMeanStd(shape=(254,))

    def centred(seen):
        statistics.update(seen[None])
        return seen - statistics.mean

    with doubted("depends on earlier episodes"):
        scored(adapt(nobody, TransformObservation(gym.make(COMPACT), centred, None)))
    assert statistics.count < 1


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_torchs_modes_stay_apart(mode):
    class Encoder(gym.Wrapper):
        @mode()
        def step(self, action):
            result = self.env.step(action)
            assert not torch.is_grad_enabled()
            return result

    def untouched():
        return torch.is_grad_enabled() and not torch.is_inference_mode_enabled()

    policy = adapt(
        lambda seen: np.full(len(seen), untouched()), Encoder(gym.make(COMPACT)), batched=True
    )
    assert report(policy).rejection_hours == 0 and untouched()
    with torch.no_grad():
        del policy
        gc.collect()
        assert not torch.is_grad_enabled()
    assert untouched()


def test_another_thread_and_a_failing_wrapper_get_a_cause():
    class Failing(gym.Wrapper):
        def step(self, action):
            raise KeyError("mine")

    with pytest.raises(InputError, match=r"Failing.*KeyError.*Scorer"):
        scored(adapt(nobody, Failing(gym.make(COMPACT))))
    env = gym.make("HRSP-v0")
    policy = adapt(lambda _: np.zeros(16, int), FrameStackObservation(FlatObservation(env), 2))
    policy.predict(observation := env.reset(seed=0)[0])
    with ThreadPoolExecutor(1) as pool, pytest.raises(InputError, match="thread"):
        pool.submit(policy.predict, observation).result()
