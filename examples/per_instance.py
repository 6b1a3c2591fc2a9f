"""Two entries for the suite, which train stable-baselines3's PPO on each test instance.

hrsp suite --policies ppo-compact=hrsp_gym.examples.per_instance:compact

Both runs use only a few percent of the suite's budget, so they are not on the leaderboard.
"""

from typing import Any

from stable_baselines3 import PPO

from hrsp_gym.agents import AgencyPolicy, HRSPVecEnv, SharedBaselineBuffer
from hrsp_gym.agents.suite import Trainer


def compact(trainer: Trainer) -> PPO:
    """The stock network, on the features and shaped rewards of `HRSPCompact-v0`."""
    form: dict[str, Any] = {"sequential": True, "observation": "compact", "reward": "shaped"}
    return PPO(
        "MlpPolicy",
        HRSPVecEnv(128, trainer.instance, reward_scale=0.1, threads=1, **form),
        learning_rate=lambda left: 5e-3 * max(left, 0),
        n_steps=64,
        batch_size=512,
        n_epochs=3,
        gamma=0.97,
        gae_lambda=0.8,
        ent_coef=0.01,
        seed=trainer.seed,
        device="cpu",
    ).learn(163_840)


def cells(trainer: Trainer) -> PPO:
    """`AgencyPolicy`, on `cells` and the shaped reward, in groups that share their patients."""
    return PPO(
        AgencyPolicy,  # type: ignore[arg-type]
        HRSPVecEnv(256, trainer.instance, observation="cells", reward="shaped", group_size=8),
        learning_rate=lambda left: 1.2e-2 * max(left, 0),
        n_steps=8,
        batch_size=512,
        n_epochs=1,
        gamma=0.95,
        gae_lambda=0.7,
        ent_coef=0.03,
        rollout_buffer_class=SharedBaselineBuffer,
        seed=trainer.seed,
        device="cpu",
    ).learn(163_840)


compact.uses = "features"  # type: ignore[attr-defined]
cells.uses = "features"  # type: ignore[attr-defined]
