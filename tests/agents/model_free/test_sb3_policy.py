"""`AgencyPolicy` in stable-baselines3's algorithms."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import VecNormalize

from cases import NAMED, assert_same
from hrsp_gym import InputError
from hrsp_gym.agents import AgencyNetwork, AgencyPolicy, HRSPVecEnv, load_agent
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
def test_it_trains_is_scored_and_saved(algorithm, env, tmp_path):
    options = {} if algorithm is A2C else {"batch_size": 8, "n_epochs": 1}
    model = algorithm(AgencyPolicy, env(), n_steps=8, seed=0, device="cpu", **options)
    before = model.policy.network.prices.whole.weight.clone()
    model.learn(16).save(tmp_path / "model")
    assert not torch.equal(before, model.policy.network.prices.whole.weight)
    assert all(weights.isfinite().all() for weights in model.policy.parameters())
    seen = model.get_env().reset()
    loaded = algorithm.load(tmp_path / "model", device="cpu")
    assert_same(*(one.predict(seen, deterministic=True)[0] for one in (model, loaded)))
    assert evaluate({"mine": model}, **SHORT).policies["mine"].tour_hours > 0


@pytest.mark.parametrize("kind", NAMED)
def test_pretrained_weights_act_as_the_agent_does_also_from_a_curriculums_spaces(kind):
    env = CurriculumWrapper(make(), Curriculum(list(NAMED.values())))
    model = PPO(AgencyPolicy, env, device="cpu")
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


def test_refusals():
    with pytest.raises(InputError, match='observation="cells"'):
        PPO(AgencyPolicy, gym.make("HRSP-v0"))
    with pytest.raises(InputError, match="hidden"):
        PPO(AgencyPolicy, make(), policy_kwargs={"net_arch": [8]})
    with pytest.raises(InputError, match="normalised"):
        PPO(AgencyPolicy, VecNormalize(HRSPVecEnv(4, observation="cells")), n_steps=16).learn(64)
