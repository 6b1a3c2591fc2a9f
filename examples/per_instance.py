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
    """`AgencyPolicy`, on `cells` and the true reward, in groups that share their patients."""
    return PPO(
        AgencyPolicy,  # type: ignore[arg-type]
        HRSPVecEnv(64, trainer.instance, observation="cells", reward_scale=0.01, group_size=16),
        learning_rate=lambda left: 6e-3 * max(left, 0),
        n_steps=32,
        batch_size=512,
        n_epochs=1,
        gae_lambda=0.95,
        rollout_buffer_class=SharedBaselineBuffer,
        seed=trainer.seed,
        device="cpu",
    ).learn(49_152)


compact.uses = "features"  # type: ignore[attr-defined]
cells.uses = "observation"  # type: ignore[attr-defined]
