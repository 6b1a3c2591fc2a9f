"""`AgencyPolicy` in stable-baselines3's algorithms."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import VecNormalize
from torch.nn.utils import parameters_to_vector

from cases import NAMED, assert_same
from hrsp_gym import InputError
from hrsp_gym.agents import AgencyNetwork, AgencyPolicy, HRSPVecEnv, SetNetwork, load_agent
from hrsp_gym.baselines import evaluate
from hrsp_gym.wrappers import Curriculum, CurriculumWrapper

SHORT = {"episodes": 2, "days": 6, "warm_up_days": 3, "reference": "myopic"}


def make(instance="base", **options):
    return gym.make("HRSP-v0", instance=instance, observation="cells", **options)


@pytest.mark.parametrize(
    ("algorithm", "env"),
    [
        (PPO, lambda: make("base")),
        (A2C, lambda: make("team-2", masks="observation")),
        (MaskablePPO, lambda: make("team-windows")),
        (PPO, lambda: HRSPVecEnv(2, "windows", observation="cells")),
        (MaskablePPO, lambda: HRSPVecEnv(2, "base", observation="cells")),
        (PPO, lambda: HRSPVecEnv(2, "team-2", observation="cells")),
    ],
)
@pytest.mark.parametrize("network", [SetNetwork, AgencyNetwork])
def test_it_trains_is_scored_and_saved(algorithm, env, network, tmp_path):
    options = {} if algorithm is A2C else {"batch_size": 8, "n_epochs": 1}
    options["policy_kwargs"] = {"network": network}
    model = algorithm(AgencyPolicy, env(), n_steps=8, seed=0, device="cpu", **options)
    before = parameters_to_vector(model.policy.network.parameters())
    model.learn(16).save(tmp_path / "model")
    assert not torch.equal(before, parameters_to_vector(model.policy.network.parameters()))
    assert all(weights.isfinite().all() for weights in model.policy.parameters())
    seen = model.get_env().reset()
    loaded = algorithm.load(tmp_path / "model", device="cpu")
    assert type(loaded.policy.network) is network
    assert type(loaded.policy.optimizer) is torch.optim.Adam
    assert_same(*(one.predict(seen, deterministic=True)[0] for one in (model, loaded)))
    assert evaluate({"mine": model}, **SHORT).policies["mine"].tour_hours > 0


@pytest.mark.parametrize("kind", NAMED)
def test_pretrained_weights_act_as_the_agent_does_also_from_a_curriculums_spaces(kind):
    env = CurriculumWrapper(make(), Curriculum(list(NAMED.values())))
    model = PPO(AgencyPolicy, env, device="cpu", policy_kwargs={"network": AgencyNetwork})
    model.policy.network.load_state_dict(AgencyNetwork.pretrained().state_dict())
    policies = {"mine": model, "ours": load_agent("model-free", NAMED[kind], beam_width=1)}
    mine, ours = (evaluate(policies, NAMED[kind], **SHORT).policies[name] for name in policies)
    assert mine.saving_percent == pytest.approx(ours.saving_percent)


def test_its_update_sees_the_log_probabilities_that_it_sampled_with():
    envs = HRSPVecEnv(16, "team-2", observation="cells")
    policy = PPO(AgencyPolicy, envs, device="cpu").policy
    seen = policy.obs_to_tensor(envs.reset())[0]
    with torch.no_grad():
        actions, values, sampled = policy(seen)
    again, evaluated, _ = policy.evaluate_actions(seen, actions.float())
    found = torch.stack([evaluated, again, policy.predict_values(seen)]).detach()
    np.testing.assert_allclose(found, torch.stack([sampled, values, values]), atol=1e-3)


@pytest.mark.parametrize("network", [SetNetwork, AgencyNetwork])
def test_the_critic_trains_the_network_unless_the_weights_are_of_an_earlier_release(network):
    envs = HRSPVecEnv(4, "team-2", observation="cells")
    policy = PPO(AgencyPolicy, envs, device="cpu", policy_kwargs={"network": network}).policy
    seen = policy.obs_to_tensor(envs.reset())[0]

    def is_trained():
        policy.zero_grad()
        policy.predict_values(seen).sum().backward()
        return any(w.grad is not None and w.grad.any() for w in policy.network.parameters())

    assert is_trained()
    weights = AgencyNetwork().state_dict(prefix="network.") | {"units": torch.zeros(2)}
    policy.load_state_dict(weights)
    assert not is_trained() and type(policy.optimizer).__name__ == "Soap"
    twin = PPO(AgencyPolicy, envs, device="cpu").policy
    twin.load_state_dict(policy.state_dict())
    assert type(twin.network) is AgencyNetwork and type(twin.optimizer).__name__ == "Soap"


def test_refusals():
    with pytest.raises(InputError, match="must be a class"):
        PPO(AgencyPolicy, make(), policy_kwargs={"network": SetNetwork()})
    with pytest.raises(InputError, match='observation="cells"'):
        PPO(AgencyPolicy, gym.make("HRSP-v0"))
    with pytest.raises(InputError, match="hidden"):
        PPO(AgencyPolicy, make(), policy_kwargs={"net_arch": [8]})
    with pytest.raises(InputError, match="normalised"):
        PPO(AgencyPolicy, VecNormalize(HRSPVecEnv(4, observation="cells")), n_steps=16).learn(64)
