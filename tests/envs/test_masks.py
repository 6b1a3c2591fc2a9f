"""Masks and infos, where other libraries look for them."""

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.vec_env import DummyVecEnv

from cases import TOWN, assert_same
from hrsp_gym import InputError, sample_action
from hrsp_gym import wrappers as w
from hrsp_gym.agents import HRSPVecEnv
from hrsp_gym.baselines import make_policy

IDS = [name for name in gym.registry if name.startswith("HRSP")]
PLACES = ["info", "observation"]


def check_masks(env, place, masks):
    observation, info = env.reset(seed=0)
    keys = set(info)
    for _ in range(12):
        assert observation in env.observation_space and set(info) == keys
        mask = (info if place == "info" else observation)["action_mask"]
        assert mask.dtype == np.int8 and np.array_equal(mask, masks())
        observation, *_, info = env.step(sample_action(env))


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("name", IDS)
def test_every_id(name, place):
    env = gym.make(name, masks=place)
    check_masks(env, place, env.unwrapped.action_masks)
    envs = gym.make_vec(name, 3, masks=place)
    check_masks(envs, place, lambda: envs.call("action_masks"))


@pytest.mark.parametrize("place", PLACES)
def test_worker_processes(place):
    envs = gym.make_vec("HRSP-v0", 2, "async", instance="k2-07", masks=place)
    check_masks(envs, place, lambda: envs.call("action_masks"))
    envs.close()


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize(
    "wrap",
    [
        w.FlatObservation,
        lambda env: w.CompactFeatures(env, 30, 7),
        lambda env: w.PadSpaces(env, (7, 3, 30, 40), 30),
        lambda env: w.WarmStart(env, make_policy("myopic", env)),
        lambda env: w.ReplayArrivals(env, TOWN / "log.csv"),
    ],
)
def test_wrappers(wrap, place):
    env = wrap(gym.make("HRSP-v0", instance=TOWN / "town.toml", masks=place))
    check_masks(env, place, env.get_wrapper_attr("action_masks"))


@pytest.mark.parametrize("place", PLACES)
def test_the_native_vec_env(place):
    options = {"instance": "k2-07", "max_days": 4, "masks": place}
    native = HRSPVecEnv(3, sequential=True, observation="flat", **options)
    dummy = DummyVecEnv([lambda: w.FlatObservation(gym.make("HRSPSequential-v0", **options))] * 3)
    native.seed(0), dummy.seed(0)
    assert_same(native.reset(), dummy.reset())
    for _ in range(30):
        actions = sample_action(native)
        ours, theirs = native.step(actions), dummy.step(actions)
        assert_same(
            (ours[0], ours[3], native.reset_infos), (theirs[0], theirs[3], dummy.reset_infos)
        )


def test_sampled_actions_are_legal_and_even():
    env = gym.make("HRSP-v0", instance="k2-07")
    rows = env.reset(seed=1)[0]["referrals"]
    env.action_space.seed(0)
    actions = np.array([sample_action(env) for _ in range(2000)])
    assert rows[0, 0] and actions.max(axis=0).tolist() == rows[:, 7].tolist()
    assert np.bincount(actions[:, 0]) == pytest.approx(2000 / (rows[0, 7] + 1), rel=0.2)
    assert_same(*(sample_action(env, np.random.default_rng(1)) for _ in range(2)))


@pytest.mark.parametrize("name", IDS)
def test_an_unknown_keyword_is_also_pythons_type_error(name):
    for make in (gym.make, gym.make_vec):
        with pytest.raises(
            TypeError, match=r"unexpected keyword argument 'mask'.*'masks'"
        ) as caught:
            make(name, mask="info")
        assert isinstance(caught.value, InputError)
    with pytest.raises(InputError, match="Did you mean 'info'"):
        gym.make(name, masks="infos")


def test_minaris_collector_records_infos(tmp_path, monkeypatch):
    import minari

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make("HRSP-Tiny-v0", masks="info", max_episode_steps=5)
    env = minari.DataCollector(env, record_infos=True)
    env.reset(seed=0)
    costs = [env.step(sample_action(env))[4]["cost"] for _ in range(5)]
    with pytest.warns(UserWarning, match="set to None"):
        (episode,) = env.create_dataset("tiny-v0")
    assert episode.infos["cost"].tolist() == [0, *costs] and len(episode.infos["action_mask"]) == 6
