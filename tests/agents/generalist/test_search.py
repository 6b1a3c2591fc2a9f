import itertools

import numpy as np
import pytest
import torch

import oracles
from cases import random_instance, random_state
from hrsp_gym.agents import TrainSettings, load_agent, train
from hrsp_gym.agents.generalist.inputs import facts_of, stacked
from hrsp_gym.agents.generalist.network import ValueNetworkV2, margin_hours
from hrsp_gym.baselines import evaluate
from hrsp_gym.baselines.lookahead.policy import policy_with
from hrsp_gym.features.workload import booking_costs
from hrsp_gym.planning import apply_decision, observe
from hrsp_gym.process.spaces import as_batch


def torch_value(network, instance, inputs):
    facts = facts_of(instance)
    # Training leaves out the constant that lifts the linear unit above its hinge.
    lift = 9 * network.layers(stacked([facts])).linear.sum()
    inputs[..., 0] -= margin_hours(instance) / 2
    lift += network.layers(stacked([facts])).linear.sum() * margin_hours(instance)
    return (network([facts], [inputs])[0] + lift).item()


def test_a_wide_beam_finds_the_plan_that_torch_scores_best():
    rng = np.random.default_rng(0)
    torch.manual_seed(0)
    network = ValueNetworkV2()
    with torch.no_grad():
        for weights in network.parameters():
            weights += 0.02 * torch.randn_like(weights)
    for _ in range(10):
        instance = random_instance(rng)
        policy = policy_with(instance, network.tables(instance), beam_width=64)
        price = policy.value.tables.scales[0, 0]
        observation = observe(instance, random_state(rng, instance, 8, 3))
        kinds, scores = [k for k, _ in oracles.referrals_of(observation["y"])], {}
        for chosen in itertools.product(*(range(instance.wait_target_days[k] + 1) for k in kinds)):
            action = np.pad(chosen, (0, instance.max_referrals - 3))
            schedule, day = apply_decision(instance, observation, action)
            after = as_batch({"x": schedule, "y": 0 * observation["y"]})
            inputs = torch.from_numpy(policy.search(after, np.zeros(1, np.int64)).inputs[:, 0])
            worked = day.tour_hours - day.travel_hours + day.diversion_hours
            scores[chosen] = (
                day.cost
                - price * worked
                + booking_costs(instance, price)[kinds, chosen].sum()
                + price * torch_value(network, instance, inputs)
            )
        actions, found, *_ = policy.search(as_batch(observation), np.zeros(1, np.int64))
        assert found[0, 0, 0] == pytest.approx(min(scores.values()), abs=1e-2)
        assert scores[tuple(actions[0, :3])] == pytest.approx(min(scores.values()), abs=1e-2)


def test_the_value_learner_comes_close_to_the_exact_optimum(tmp_path):
    settings = TrainSettings(
        algorithm="value-v2", instance="tiny", steps=50_000, checkpoints=1, final_learning_rate=0
    )
    agent = load_agent(train(settings, tmp_path), "tiny")
    scores = evaluate(
        {"agent": agent, "alp": "alp"}, "tiny", reference="optimal", episodes=50
    ).policies
    assert scores["alp"].gap_percent < scores["agent"].gap_percent > -2
