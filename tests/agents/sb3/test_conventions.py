"""Each convention of stable-baselines3 works, or is refused with its cause."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv

from cases import assert_same
from hrsp_gym import InputError
from hrsp_gym.agents import AgencyNetwork, AgencyPolicy, HRSPVecEnv, SharedPolicy
from hrsp_gym.agents.common.soap import Soap
from hrsp_gym.wrappers import CompactFeatures


def on_cells(algorithm=PPO, steps=64, **options):
    env = gym.make("HRSP-v0", observation="cells")
    return algorithm(AgencyPolicy, env, n_steps=steps, seed=0, policy_kwargs=options)


def shared(**options):
    return MaskablePPO(SharedPolicy, CompactFeatures(gym.make("HRSP-v0")), policy_kwargs=options)


@pytest.mark.parametrize("make", [on_cells, shared])
def test_options_of_another_network_are_refused_but_saved_models_open(make, tmp_path):
    for name, value in (
        ("net_arch", [512, 512]),
        ("activation_fn", torch.nn.ELU),
        ("ortho_init", True),
        ("log_std_init", 1.0),
        ("optimizer_kwargs", {"wait_decay": 0.1}),
    ):
        with pytest.raises(InputError, match=name):
            make(**{name: value})
    model = make()
    model.policy_kwargs["net_arch"] = [512]
    model.save(tmp_path / "old.zip")
    policy = type(model).load(tmp_path / "old.zip").policy
    twin = type(policy)(**policy._get_constructor_parameters())
    assert twin.state_dict().keys() == model.policy.state_dict().keys()


def test_soap_decays_weights_and_adam_serves_a2c(tmp_path):
    weights = torch.nn.Parameter(torch.ones(2, 2))
    weights.grad = torch.zeros(2, 2)
    Soap([weights], lr=0.1, weight_decay=0.5).step()
    assert weights.detach().numpy() == pytest.approx(0.95)
    decayed = on_cells(optimizer_kwargs={"weight_decay": 0.01})
    assert decayed.policy.optimizer.param_groups[0]["weight_decay"] == 0.01
    model = on_cells(A2C, 4)
    assert type(model.learn(8).policy.optimizer) is torch.optim.Adam
    # An earlier release saved it with the state of RMSprop.
    model.policy.load_state_dict(
        AgencyNetwork().state_dict(prefix="network.") | {"units": torch.zeros(2)}
    )
    model.policy.optimizer = torch.optim.RMSprop(model.policy.parameters())
    model.learn(8).save(tmp_path / "old.zip")
    assert A2C.load(tmp_path / "old.zip", model.env).learn(8).num_timesteps == 8
    chosen = on_cells(A2C, optimizer_class=torch.optim.RMSprop)
    assert type(chosen.policy.optimizer) is torch.optim.RMSprop


class Critic(torch.nn.Module):
    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observation):
        return self.policy.predict_values(observation)


@pytest.mark.skipif(not hasattr(torch.jit, "trace"), reason="this torch has no TorchScript")
@pytest.mark.filterwarnings("ignore")
def test_a_trace_of_shared_policy_is_right():
    def traced_and_true(model):
        env, critic = model.env, Critic(model.policy)
        env.reset()
        seen = [model.policy.obs_to_tensor(env.step(np.ones((1, 16), int))[0])[0] for _ in range(9)]
        traced = torch.jit.trace(critic, (seen[0],), check_trace=False)
        return traced(seen[8]).item(), critic(seen[8]).item()

    traced, true = traced_and_true(shared())
    assert traced == pytest.approx(true)


@pytest.mark.parametrize(
    ("name", "instance"),
    [("HRSP-v0", "base"), ("HRSPTeam-v0", "team-2"), ("HRSPWindows-v0", "windows")],
)
def test_every_method_of_the_vector_acts_as_that_of_dummy_vec_env(name, instance):
    def calls(envs):
        accept = np.ones((3, *envs.action_space.shape), int)

        def steps(count):
            for _ in range(count):
                *result, infos = envs.step(accept)
                yield result, [(i["TimeLimit.truncated"], i["cost"]) for i in infos]
                yield [info.get("terminal_observation", {}) for info in infos]

        yield envs.seed(5), envs.reset()
        yield from steps(3)
        yield envs.env_method("reset", indices=[0])[0][0]
        yield from steps(2)
        yield envs.env_method("reset", seed=9, indices=-1)[0][0]
        yield envs.env_method("action_masks"), envs.env_method("action_masks", indices=[2, 1])
        state = {key: value[1] for key, value in envs.step(accept)[0].items() if key in "xy"}
        envs.set_options([{}, {"state": state}, {}])
        # Every episode ends in these days, and the options must wait for the reset.
        yield from steps(9)
        yield envs.reset(), envs.reset()
        yield [one.digest for one in envs.get_attr("instance", indices=[0, 2])]
        yield envs.has_attr("action_masks"), envs.has_attr("nothing"), envs.env_is_wrapped(Monitor)
        yield envs.get_attr("render_mode"), envs.num_envs, envs.close()

    dummy = DummyVecEnv([lambda: gym.make(name, instance=instance, max_episode_steps=8)] * 3)
    native = HRSPVecEnv(3, instance, max_days=8)
    assert_same(list(calls(native)), list(calls(dummy)))
    for refused in (
        lambda: native.env_method("set_stage", 0, indices=[0]),
        lambda: native.set_attr("max_days", 3),
        lambda: HRSPVecEnv(2, instance, group_size=2).env_method("reset", indices=[0]),
    ):
        with pytest.raises(InputError, match=r"all|cannot be set"):
            refused()
