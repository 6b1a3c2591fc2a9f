"""The agent `model-free`, its learner, and the example file of PPO."""

import dataclasses
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch

from cases import NAMED, assert_same, line, random_agency, service
from hrsp_gym import InputError
from hrsp_gym.agents import AgencyNetwork, TrainSettings, load_agent, train
from hrsp_gym.agents.model_free.arena import COHORT, GROUP, Arena
from hrsp_gym.agents.model_free.calendars import HOURS
from hrsp_gym.agents.model_free.learner import AgencyLearner
from hrsp_gym.baselines import evaluate
from hrsp_gym.support.meter import metered

each_kind = pytest.mark.parametrize("kind", NAMED)


@each_kind
def test_the_agent_is_the_pretrained_network_on_cells(kind):
    agent, network = load_agent("model-free", NAMED[kind]), AgencyNetwork.pretrained()
    env, plain = (
        gym.make("HRSP-v0", instance=NAMED[kind], observation=name) for name in ("cells", "plain")
    )
    seen, state = env.reset(seed=0)[0], plain.reset(seed=0)[0]
    for _ in range(15):
        action = network.predict(seen)[0]
        assert_same(agent.predict(state)[0], action)
        seen, state = env.step(action)[0], plain.step(action)[0]
    assert state["x"].sum() > 5


@each_kind
def test_the_agent_beats_myopic(kind):
    report = evaluate("model-free", NAMED[kind], reference="myopic", episodes=6, days=100)
    assert report.policies["model-free"].saving_low > 0


def vector(instance):
    options = {"observation": "cells", "nurse_rewards": True, "max_episode_steps": 10**6}
    return gym.make_vec("HRSP-v0", COHORT, instance=instance, group_size=GROUP, **options)


@each_kind
def test_an_arena_needs_only_observations_and_rewards_and_reads_the_true_costs(kind):
    agency = random_agency(np.random.default_rng(1), kind)
    prices = {"rejection": 5, "diversion": 100, "overtime": 2, "travel": 0.3}
    envs, infos = vector(dataclasses.replace(agency, costs=prices)), []

    def step(actions):
        seen, *_, info = envs.step(actions)
        infos.append(info)
        return seen, {"nurse_rewards": info["nurse_rewards"]}

    torch.manual_seed(0)
    arena = Arena(SimpleNamespace(num_envs=COHORT, reset=envs.reset, step=step), 0)
    nurses = len(agency.nurses) or 1
    assert arena.play(AgencyNetwork(), 10, 0.6, None) == 10 * COHORT * nurses
    for sample, info in zip(reversed(arena.replay), infos, strict=True):
        cost = sum(prices[name] * info[f"{name}_hours"] for name in list(prices)[1:])
        today, travel = (part.view(COHORT, nurses) for part in (sample.today, sample.travel))
        np.testing.assert_allclose(5 * today.sum(dim=1), cost, atol=1e-3)
        known = (travel >= 0).all(dim=1).numpy()
        assert known.any() != bool(agency.windows)
        np.testing.assert_allclose(travel.sum(dim=1)[known], info["travel_hours"][known], atol=1e-3)


def test_a_footprint_falls_on_the_care_pattern_and_holds_the_mean_number_of_visits():
    visits = {"distribution": "poisson", "mean": 3}
    instance = line(services=[service(0.5, 2, 3) | {"visits": visits}], costs={"discount": 0.9999})
    env, network = gym.make("HRSP-v0", instance=instance, observation="cells"), AgencyNetwork()
    x = np.zeros(instance.state_shape)
    x[1, 0, 0, 0] = 1
    seen = env.reset(options={"state": {"x": x, "y": [[0, 0]]}})[0]
    hours = network._day(network._tensors(seen, None))[0].morning.sums[0, 0, :, HOURS]
    assert hours[1] == pytest.approx(0.5) and not hours[:15:2].any()
    assert hours.sum() == pytest.approx(0.5 * instance.mean_visits[0], rel=0.05)


def test_one_run_mixes_every_kind_of_agency_and_is_given_no_model(tmp_path):
    team = {"nurses": (2, 2), "overlap": (2, 2)}
    stages = [
        {"rings": (1, 1)},
        {"rings": (1, 1), "windows": (3, 3)},
        team,
        team | {"windows": (3, 3)},
    ]
    settings = TrainSettings(algorithm="model-free", stages=stages, mixed=True, envs=16, epochs=2)
    with metered() as meter:
        learner = AgencyLearner(settings, 0, 0)
        before = {name: one.clone() for name, one in learner.network.prices.state_dict().items()}
        learner.train_until(1)
    assert learner.steps == 8 * COHORT * (1 + 1 + 2 + 2) and not meter.uses
    for name, weights in learner.network.prices.state_dict().items():
        assert weights.isfinite().all() and not torch.equal(weights, before[name])
    with pytest.raises(InputError, match="all stages have nurses"):
        dataclasses.replace(settings, algorithm="ppo")


def test_a_short_run_learns_to_reject(tmp_path):
    """Its first weights know nothing of what a diversion costs, and Myopic accepts too much."""
    settings = TrainSettings.load("model-free-base", steps=40_000, envs=128, selection_episodes=2)
    trained = load_agent(train(settings, tmp_path), "base", beam_width=1)
    torch.manual_seed(0)
    untrained = AgencyLearner.policy_of(AgencyNetwork(), settings, "base")
    policies = {"trained": trained, "myopic": "myopic"}
    report = evaluate(policies | {"first": untrained}, reference="first", episodes=10, days=100)
    assert report.policies["trained"].saving_low > max(report.policies["myopic"].saving_high, 0)
