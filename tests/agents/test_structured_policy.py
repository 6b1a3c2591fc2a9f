import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from cases import line, random_state
from hrsp_gym import InputError, load_instance
from hrsp_gym import wrappers as w
from hrsp_gym.agents import HRSPVecEnv, StructuredPolicy, load_agent
from hrsp_gym.agents.sb3.structured_network import DAYS
from hrsp_gym.baselines import evaluate
from hrsp_gym.planning import observe

SHORT = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "seed": 0}


def network(env):
    torch.manual_seed(0)
    policy = StructuredPolicy(env.observation_space, env.action_space, float)
    policy.network.logit.weight.data *= 30
    return policy


def tensors(observations):
    return {
        name: torch.tensor(np.stack([o[name] for o in observations])) for name in observations[0]
    }


@pytest.mark.parametrize("algorithm", [PPO, MaskablePPO])
@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make("HRSP-v0"),
        lambda: HRSPVecEnv(4, "k2-07"),
        lambda: HRSPVecEnv(4, observation="cells"),
    ],
)
@pytest.mark.parametrize("extended", [False, True])
def test_it_trains_is_scored_and_saved(algorithm, make, extended, tmp_path):
    model = algorithm(StructuredPolicy, make(), policy_kwargs={"extended": extended}, **SHORT)
    before = [weight.clone() for weight in model.policy.parameters()]
    model.learn(128).save(tmp_path / "model")
    # A softmax ignores the last bias, and the daily critic's level takes the place of its four.
    assert sum(map(torch.equal, before, model.policy.parameters())) <= 1 + 4 * extended
    loaded = w.adapt(algorithm.load(tmp_path / "model"), make())
    scores = evaluate(
        {"own": model, "loaded": loaded}, reference="alp", episodes=2, days=10
    ).policies
    assert scores["own"].values == scores["loaded"].values


def test_the_chances_of_all_actions_add_up_to_one_and_match_the_draws():
    instance = line()
    policy, state = (
        network(gym.make("HRSP-v0", instance=instance)),
        random_state(np.random.default_rng(0), instance, 3, 3),
    )
    every = torch.tensor(
        [[*c] + [0] * (instance.max_referrals - 3) for c in itertools.product(range(3), repeat=3)]
    )
    seen = observe(instance, state)
    with torch.no_grad():
        chances = policy.evaluate_actions(tensors([seen] * 27), every)[1].exp().numpy()
        actions, _, own = policy(tensors([seen] * 4000))
    drawn = (actions[:, :3] @ torch.tensor([9, 3, 1])).numpy()
    assert chances.sum() == pytest.approx(1, abs=1e-5)
    assert own.exp().numpy() == pytest.approx(chances[drawn], rel=1e-4)
    assert np.bincount(drawn, minlength=27) / 4000 == pytest.approx(chances, abs=0.025)
    # The second decision depends on the first.
    second = chances.reshape(3, 3, 3).sum(axis=2)
    assert np.ptp(second / second.sum(axis=1, keepdims=True), axis=0).max() > 1e-3


def test_a_booked_referral_looks_like_the_patient_that_it_becomes():
    instance, rng = load_instance("k2-07"), np.random.default_rng(1)
    policy, state = (
        network(gym.make("HRSP-v0", instance=instance)),
        random_state(rng, instance, 30, 2),
    )
    both = observe(instance, state)
    kind, region = both["referrals"][0, 1:3].astype(int)
    state["x"][1, kind, region, 0] += 1
    state["y"][kind, region] -= 1
    first, later = policy._read(tensors([both])), policy._read(tensors([observe(instance, state)]))
    first.decide(np.array([0]), np.array([2]))
    assert first.logits(np.array([1])).detach() == pytest.approx(
        later.logits(np.array([0])).detach(), abs=1e-4
    )


def test_footprints_fall_on_the_care_pattern():
    footprint = network(gym.make("HRSP-v0")).network.footprints(np.float32([[2, 1, 0.5, 3, 8, 2]]))
    assert np.flatnonzero(footprint[0].detach().sum(dim=1)).tolist() == list(range(2, DAYS, 3))


@pytest.mark.parametrize("name", ["tiny", "k10", "illustration"])
def test_the_shipped_weights_act_alike_on_any_instance_in_either_form(name):
    agent, instance = load_agent("structured", name), load_instance(name)
    model = PPO(StructuredPolicy, gym.make("HRSP-Small-v0"), **SHORT)
    model.policy.load_state_dict(agent.model.network.state_dict())
    scores = evaluate(
        {"cells": agent, "plain": model}, name, reference="alp", episodes=2, days=15
    ).policies
    assert scores["cells"].values == scores["plain"].values
    seen = observe(instance, random_state(np.random.default_rng(0), instance, 20, 8))
    assert (agent.predict(seen, deterministic=False)[0] <= seen["referrals"][:, 7]).all()


def test_refusals():
    for env in (
        gym.make("HRSPSequential-v0"),
        gym.make("HRSP-v0", diversion="agent"),
        gym.make("HRSPTeam-v0"),
        w.CompactFeatures(gym.make("HRSP-v0")),
    ):
        with pytest.raises(InputError, match="StructuredPolicy"):
            PPO(StructuredPolicy, env)
    for observation in ("plain", "cells"):
        with pytest.raises(InputError, match="normalised"):
            PPO(
                StructuredPolicy, VecNormalize(HRSPVecEnv(8, observation=observation)), **SHORT
            ).learn(64)
    model = PPO(StructuredPolicy, gym.make("HRSP-v0"), **SHORT)
    with pytest.raises(InputError, match="not of the instance"):
        model.predict(gym.make("HRSP-v0", instance="diameter-2").reset(seed=0)[0])
