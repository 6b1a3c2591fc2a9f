"""stable-baselines3's algorithms behind the interface that the training loop uses."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecMonitor

from hrsp_gym.adapters.policy import AdaptedPolicy, view_stack
from hrsp_gym.features.learner_views import VIEWS
from hrsp_gym.instances import Instance, TeamGenerator
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.spaces import best_choices, factor_sizes

from ..settings import TrainSettings, curriculum_of, learning_rate_at
from ..shared_policy import DailyDiscountBuffer, SharedPolicy
from ..structured_policy import StructuredPolicy
from ..threads import one_thread
from .imitation import imitate
from .vec_env import HRSPVecEnv, room_for

# Each algorithm, and its own default learning rate.
_ALGORITHMS: dict[str, tuple[Any, float]] = {
    "maskable-ppo": (MaskablePPO, 3e-4),
    "ppo": (PPO, 3e-4),
    "a2c": (A2C, 7e-4),
    "dqn": (DQN, 1e-4),
}
# The longest wait-time target that `InstanceGenerator` draws.
_GENERATED_WAIT_DAYS = 7


def _network_class(settings: TrainSettings) -> Any:
    if settings.algorithm == "maskable-ppo" and settings.observation == "features":
        return SharedPolicy
    if settings.observation == "cells":
        return StructuredPolicy
    name = "MlpPolicy" if settings.observation in ("flat", "compact") else "MultiInputPolicy"
    return _ALGORITHMS[settings.algorithm][0].policy_aliases[name]


class _Actor:
    """A network that acts on one thread, since waking others costs more than it does."""

    def __init__(self, network: Any) -> None:
        self.network = network

    def __getattr__(self, name: str) -> Any:
        if name == "network":
            raise AttributeError(name)
        return getattr(self.network, name)

    def predict(
        self, observation: Any, deterministic: bool = True, action_masks: Any = None, **_: Any
    ) -> Any:
        masks = {} if action_masks is None else {"action_masks": action_masks}
        with one_thread(), torch.no_grad():
            if not (deterministic and masks and isinstance(self.network, SharedPolicy)):
                return self.network.predict(observation, deterministic=deterministic, **masks)
            # stable-baselines3's checks and distributions would take ten times as long.
            tensors = {name: torch.from_numpy(part) for name, part in observation.items()}
            logits = self.network.features_extractor(tensors)[:, :-1].numpy()
        space = self.network.action_space
        chosen = best_choices(np.where(action_masks, logits, -np.inf), factor_sizes(space))
        return chosen.reshape(-1, *space.shape or ()), None


def sb3_policy(settings: TrainSettings, env: Setting) -> tuple[Any, Policy]:
    """A fresh network for this environment, and the policy that acts with it."""
    own = Setting(env.instance, sequential=settings.sequential)
    view = VIEWS[settings.observation](own)
    network = _network_class(settings)(view.observation_space, view.action_space, float)
    return network, AdaptedPolicy(
        env,
        _Actor(network),
        view_stack(own, view),
        batched=True,
        masked=isinstance(network, MaskableActorCriticPolicy),
    )


def _options(settings: TrainSettings) -> dict[str, Any]:
    """The settings that are set, under this algorithm's names."""
    dqn, a2c = settings.algorithm == "dqn", settings.algorithm == "a2c"
    options: dict[str, Any] = {
        "train_freq" if dqn else "n_steps": settings.rollout_steps,
        "gradient_steps" if dqn else "n_epochs": None if a2c else settings.epochs,
        "batch_size": None if a2c else settings.batch_size,
        "gae_lambda": None if dqn else settings.trace_decay,
        "ent_coef": None if dqn else settings.entropy,
        # The default of a million observations would take gigabytes.
        "buffer_size": 100_000 if dqn else None,
    }
    if _network_class(settings) is SharedPolicy and settings.sequential:
        options["rollout_buffer_class"] = DailyDiscountBuffer
    return {name: value for name, value in options.items() if value is not None}


def env_options(settings: TrainSettings) -> dict[str, Any]:
    """The settings that `HRSPVecEnv` takes."""
    names = ("instance", "sequential", "observation", "shaping", "reward_scale")
    return {name: getattr(settings, name) for name in names} | {
        "num_envs": settings.envs,
        "threads": 1,
    }


def recipe_model(
    settings: TrainSettings, env: HRSPVecEnv, seed: int, imitating: bool = True
) -> Any:
    """An untrained model, or one that has imitated. Its schedules span all of `settings.steps`."""
    algorithm, rate = _ALGORITHMS[settings.algorithm]
    made: list[Any] = []
    model = algorithm(
        _network_class(settings),
        VecMonitor(env),
        learning_rate=lambda _: learning_rate_at(
            settings, made[0].num_timesteps if made else 0, rate
        ),
        gamma=settings.discount or env.get_attr("instance")[0].costs.discount,
        seed=seed % 2**32,
        device="cpu",
        **_options(settings),
    )
    made.append(model)
    env.seed(seed)
    if settings.imitate and imitating:
        imitate(model, settings.imitate, settings.imitation_steps, seed=seed)
    return model


def learn_until(model: Any, steps: int, total: int) -> None:
    """One stretch of a run of `total` steps."""
    if isinstance(model, DQN):
        # Exploration falls over a share of the whole run, not of this stretch of it.
        vars(model.exploration_schedule)["end_fraction"] = (
            model.exploration_fraction * total / steps
        )
    if steps > model.num_timesteps:
        model.learn(steps - model.num_timesteps, reset_num_timesteps=False)


class SB3Learner:
    def __init__(self, settings: TrainSettings, seed: int, steps: int, logs: Path) -> None:
        self.settings, self.stage = settings, 0
        staged: dict[str, Any] = {}
        if settings.stages:
            staged = {"curriculum": curriculum_of(settings), "max_wait_days": _GENERATED_WAIT_DAYS}
        teams = [stage.nurses[1] for stage in settings.stages if isinstance(stage, TeamGenerator)]
        if teams:
            staged["max_nurses"] = max(teams)
        elif settings.stages and settings.observation == "cells":
            drawn = [stage(n) for stage in settings.stages for n in range(200)]
            staged |= room_for(drawn, "cells") | staged
        self._env = HRSPVecEnv(**env_options(settings), **staged)
        self._model = model = recipe_model(settings, self._env, seed, imitating=steps == 0)
        model.set_logger(configure(str(logs), ["tensorboard"]))
        model.num_timesteps = steps
        self.network, self.optimizer = model.policy, model.policy.optimizer

    @property
    def steps(self) -> int:
        return int(self._model.num_timesteps)

    def policy(self, instance: Instance) -> Policy:
        network, policy = sb3_policy(self.settings, Setting(instance))
        network.load_state_dict(self.network.state_dict())
        return policy

    def train_until(self, steps: int) -> None:
        self._env.stage = self.stage
        learn_until(self._model, steps, self.settings.steps)
