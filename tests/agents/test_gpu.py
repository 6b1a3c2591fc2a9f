"""stable-baselines3 picks CUDA by itself, so every policy and example must train there or refuse.

The training runs use a real GPU if there is one, and otherwise a stand-in.
"""

import contextlib
import types

import gymnasium as gym
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common import base_class, buffers
from torch._subclasses.fake_tensor import FakeTensorMode

from hrsp_gym import load_instance
from hrsp_gym.agents import (
    AgencyNetwork,
    AgencyPolicy,
    DailyDiscountBuffer,
    HRSPVecEnv,
    SharedBaselineBuffer,
    SharedPolicy,
    imitate,
)
from hrsp_gym.agents.common.soap import Soap
from hrsp_gym.agents.model_free import lists
from hrsp_gym.baselines import evaluate
from hrsp_gym.examples import constraint, per_instance, ppo
from stand_in_gpu import StandInGPU

# Without CUDA, torch cannot index or copy even a fake tensor there.
FAKE_DEVICE = "cuda" if torch.cuda.is_available() else "meta"


@pytest.fixture
def gpu(monkeypatch):
    def get_device(device):
        return torch.device("cuda" if device == "auto" else device)

    for module in (base_class, buffers):
        monkeypatch.setattr(module, "get_device", get_device)
    with contextlib.nullcontext() if torch.cuda.is_available() else StandInGPU():
        yield


def test_the_gpu_refuses_what_belongs_to_the_cpu(gpu):
    there = torch.ones(2, device="cuda")
    with pytest.raises(RuntimeError, match="same device"):
        there.exp() + torch.ones(2)
    with pytest.raises(TypeError, match="numpy"):
        (there + torch.tensor(1.0)).numpy()
    assert there.cpu().numpy().sum() == 2 and there.device.type == "cuda"


def test_soap_keeps_its_state_with_fake_weights_of_another_device():
    with FakeTensorMode():
        weights = torch.zeros(3, 2, device=FAKE_DEVICE, dtype=torch.float64)
        weights.grad = torch.ones_like(weights)
        optimizer = Soap([weights])
        optimizer.step()
    state = optimizer.state[weights]
    kinds = {(state[name].device.type, state[name].dtype) for name in state.keys() - {"step"}}
    assert kinds == {(FAKE_DEVICE, torch.float64)} and "left" in state


def test_the_network_acts_on_fake_tensors_of_another_device(monkeypatch):
    seen = gym.make("HRSP-v0", instance="team-windows", observation="cells").reset(seed=0)[0]
    # Sizes that depend on values cannot be worked out without values.
    monkeypatch.setattr(lists, "has_fixed_sizes", lambda: True)
    network = AgencyNetwork()
    with FakeTensorMode(allow_non_fake_inputs=True), torch.no_grad():

        def fake(tensor):
            return torch.empty(tensor.shape, device=FAKE_DEVICE)

        weights = dict(network.named_parameters()) | dict(network.named_buffers())
        weights = {name: fake(tensor) for name, tensor in weights.items()}
        batch = {name: fake(part[None]) for name, part in seen.items()}
        decision = torch.func.functional_call(network, weights, (batch,))
    assert {part.device.type for part in decision} == {FAKE_DEVICE}


CELLS = {"observation": "cells", "agency": True, "group_size": 2}
FEATURES = {"observation": "features", "sequential": True}


@pytest.mark.parametrize(
    ("algorithm", "policy", "instance", "env", "buffer"),
    [
        (PPO, AgencyPolicy, "team-windows", CELLS, SharedBaselineBuffer),
        (MaskablePPO, AgencyPolicy, "team-2", CELLS, None),
        (A2C, AgencyPolicy, "windows", {"observation": "cells"}, None),
        (MaskablePPO, SharedPolicy, "small", FEATURES, DailyDiscountBuffer),
        (MaskablePPO, SharedPolicy, "team-2", {"observation": "features"}, None),
    ],
)
def test_a_policy_imitates_trains_and_is_scored(gpu, algorithm, policy, instance, env, buffer):
    options = {} if algorithm is A2C else {"batch_size": 16, "n_epochs": 1}
    if env is not CELLS and policy is AgencyPolicy:
        options["policy_kwargs"] = {"network": AgencyNetwork}
    envs = HRSPVecEnv(4, instance, **env)
    model = algorithm(policy, envs, n_steps=4, rollout_buffer_class=buffer, seed=0, **options)
    assert model.policy.device.type == "cuda"
    imitate(model, "myopic", 1)
    before = torch.nn.utils.parameters_to_vector(model.policy.parameters())
    model.learn(32)
    after = torch.nn.utils.parameters_to_vector(model.policy.parameters())
    assert after.isfinite().all() and not after.equal(before)
    report = evaluate({"it": model}, reference="myopic", episodes=2, days=3)
    assert report.policies["it"].value > 0


def test_the_beam_search_runs(gpu):
    seen = gym.make_vec("HRSP-v0", 4, instance="team", observation="cells").reset(seed=0)[0]
    network = AgencyNetwork.pretrained()
    on_cpu = network.predict(seen)[0]
    assert (network.to("cuda").predict(seen)[0] == on_cpu).mean() > 0.95 and on_cpu.any()


def test_the_examples_train(gpu, monkeypatch):
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, steps: learn(model, 1))
    trainer = types.SimpleNamespace(instance=load_instance("tiny"), seed=0)
    assert per_instance.compact(trainer).num_timesteps > 0
    assert per_instance.cells(trainer).num_timesteps > 0
    assert constraint.train(trainer.instance, 0.01, 1, 0).model.num_timesteps > 0


@pytest.mark.parametrize("settings", [{}, ppo.AGENCY_ARGS])
def test_ppo_in_one_file_trains(gpu, settings):
    args = ppo.Args(**settings | {"instance": "team-windows", "device": "cuda", "nurse_days": 32})
    learner = ppo.PPO(ppo.make_envs(args), args, lambda: 0)
    before = torch.nn.utils.parameters_to_vector(learner.network.parameters())
    learner.learn(1)
    after = torch.nn.utils.parameters_to_vector(learner.network.parameters())
    assert after.device.type == "cuda" and after.isfinite().all() and not after.equal(before)
    assert learner.predict(learner.envs.reset()[0])[0] in learner.envs.action_space
