import dataclasses

import numpy as np
import pytest
import torch

from hrsp_gym import InputError, load_instance
from hrsp_gym.agents import TrainSettings, load_agent, train
from hrsp_gym.agents.common.soap import Soap
from hrsp_gym.agents.generalist.inputs import facts_of, wave_hours
from hrsp_gym.agents.generalist.learner import loss_of
from hrsp_gym.agents.generalist.network import Pooling, ValueNetworkV2
from hrsp_gym.baselines import evaluate
from hrsp_gym.instances import Instance, instance_names
from hrsp_gym.instances.named import circular_spec


def test_the_poolings_own_gradient_against_finite_differences():
    torch.manual_seed(0)
    weights, pool = (torch.randn(2, 4, rows, 3).double().requires_grad_() for rows in (5, 1))
    inputs = [torch.randn(days, 6, 5).double() for days in (4, 2)]
    assert torch.autograd.gradcheck(lambda *parts: Pooling.apply(*parts, inputs), (weights, pool))


def test_an_instance_gets_the_same_values_alone_and_beside_a_larger_one():
    torch.manual_seed(0)
    network, facts = ValueNetworkV2(), [facts_of(load_instance(name)) for name in ("tiny", "k6")]
    torch.nn.init.normal_(network.linear.weight, std=0.1)
    inputs = [torch.randn(5, len(one.days), 9) for one in facts]
    for alone, together in zip(network(facts[:1], inputs[:1]), network(facts, inputs), strict=True):
        torch.testing.assert_close(alone[0], together[0], atol=1e-4, rtol=1e-4)


def test_the_order_of_the_service_types_does_not_matter():
    types, network = [(1, 8, 0.5, 5), (3, 6, 0.75, 2), (7, 10, 1.0, 1)], ValueNetworkV2()
    one, other = (network.tables(Instance(**circular_spec(o))) for o in (types, types[::-1]))
    assert one.days == pytest.approx(other.days, abs=1e-4)


@pytest.mark.parametrize(
    ("hours", "wave"), [((0.5,), 0.5), ((0.5, 0.75), 0.25), ((1.0, 0.5), 0.5), ((0.55, 0.6), 0.6)]
)
def test_a_wave_is_the_step_in_which_work_comes(hours, wave):
    assert wave_hours(Instance(**circular_spec([(1, 8, h, 2) for h in hours]))) == wave


@pytest.mark.parametrize(("diversion", "hours"), [(70, 0), (200, 0.04), (5000, 0.12)])
def test_only_a_dear_diversion_makes_the_agent_see_days_fuller(diversion, hours):
    instance, network = Instance(**circular_spec(diversion=diversion)), ValueNetworkV2()
    acting, training = (network.tables(instance, c).days[..., :-1] for c in (True, False))
    # The first input is half the slack, and the seventh row is the bias.
    assert acting[:, 6] == pytest.approx(training[:, 6] - training[:, 0] * hours / 2, abs=5e-4)


def test_the_facts_of_every_named_instance_are_finite():
    for instance in map(load_instance, instance_names()):
        assert instance.nurses or all(part.isfinite().all() for part in facts_of(instance))


def test_the_loss_fits_a_weighted_mean_and_ignores_a_days_level():
    errors = torch.tensor([[1.0, 4.0], [7.0, 7.0]], requires_grad=True)
    variances = (torch.tensor([[1.0, 2.0], [1.0, 1.0]]) - 0.05).requires_grad_()
    loss_of(errors, variances).backward()
    # The first day's level is 2. A variance falls or rises towards the square of its error.
    assert errors.grad.ravel() == pytest.approx([-0.5, 0.5, 0, 0], abs=1e-6)
    assert variances.grad.ravel() == pytest.approx([0, -0.0375, 0.075, 0.075], abs=1e-6)


def test_soap_solves_a_regression_that_is_too_skewed_for_adam():
    torch.manual_seed(0)
    inputs = (
        torch.randn(400, 12) * torch.logspace(0, -2, 12) @ torch.linalg.qr(torch.randn(12, 12)).Q
    )
    truth, distances = torch.randn(12, 3), []
    for kind in (Soap, torch.optim.Adam):
        weights = torch.zeros(12, 3, requires_grad=True)
        optimizer = kind([weights])
        for step in range(400):
            optimizer.zero_grad()
            (inputs @ (weights - truth)).square().mean().backward()
            optimizer.param_groups[0]["lr"] = 0.05 * (1 - step / 400)
            optimizer.step()
        distances.append((weights - truth).norm() / truth.norm())
    assert distances[0] < 0.05 and distances[1] > 0.2


def test_refusals(tmp_path):
    settings = TrainSettings(algorithm="value-v2", instance="tiny", steps=64)
    with pytest.raises(InputError, match="envs must"):
        dataclasses.replace(settings, envs=1)
    with pytest.raises(InputError, match="for one nurse"):
        train(dataclasses.replace(settings, instance="team"), tmp_path / "team")
    with pytest.raises(InputError, match="another kind"):
        train(dataclasses.replace(settings, start_from="team"), tmp_path / "first")
    with pytest.raises(InputError, match="for one nurse"):
        load_agent("generalist-v2", "team")


@pytest.mark.parametrize(
    ("name", "least"), [("tiny", 10), ("k10", 10), ("diversion-weight-1000", -20)]
)
def test_the_shipped_agent_against_the_alp_far_from_the_base_case(name, least):
    """It loses where diversions are very dear, and the leaderboard says by how much."""
    report = evaluate("generalist-v2", name, reference="alp", episodes=50)
    assert report.policies["generalist-v2"].saving_percent > least


def test_training_goes_on_from_the_shipped_agent(tmp_path):
    settings = TrainSettings(
        algorithm="value-v2",
        instance="tiny",
        start_from="generalist-v2",
        steps=256,
        checkpoints=1,
        selection_episodes=2,
    )
    before, after = (
        load_agent(a, "tiny").value.tables for a in ("generalist-v2", train(settings, tmp_path))
    )
    assert 0 < np.abs(after.days - before.days).max() < 0.1
