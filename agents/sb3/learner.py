"""stable-baselines3's algorithms behind the interface that the training loop uses."""

import inspect
from dataclasses import dataclass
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
from hrsp_gym.instances import Instance
from hrsp_gym.observations.learner_views import make_view
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.spaces import best_choices, factor_sizes

from ..common.learner import Learner
from ..runs.settings import TrainSettings, curriculum_of, learning_rate_at
from ..runs.threads import one_thread
from .agency_policy import AgencyPolicy
from .imitation import imitate
from .shared_baseline import DailySharedBaselineBuffer, SharedBaselineBuffer
from .shared_policy import DailyDiscountBuffer, SharedPolicy
from .vec_env import HRSPVecEnv

_CLASSES: dict[str, Any] = {"maskable-ppo": MaskablePPO, "ppo": PPO, "a2c": A2C, "dqn": DQN}
# The longest wait-time target that `InstanceGenerator` draws.
_GENERATED_WAIT_DAYS = 7


def _network_class(settings: TrainSettings) -> Any:
    if _CLASSES[settings.algorithm] is MaskablePPO and settings.observation == "features":
        return SharedPolicy
    if settings.observation == "cells":
        return AgencyPolicy
    name = "MlpPolicy" if settings.observation in ("flat", "compact") else "MultiInputPolicy"
    return _CLASSES[settings.algorithm].policy_aliases[name]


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


def _seen_as(settings: TrainSettings, env: Setting) -> Setting:
    """Return the setting in which a run's network sees this instance."""
    return Setting(env.instance, sequential=settings.sequential, observation=settings.observation)


def acting_policy(network: Any, seen_as: Setting, env: Setting) -> Policy:
    """Return a policy for `env`, whose network sees it as in another setting."""
    stack = view_stack(seen_as, make_view(seen_as))
    masked = isinstance(network, MaskableActorCriticPolicy)
    return AdaptedPolicy(env, _Actor(network), stack, batched=True, masked=masked)


def _options(settings: TrainSettings, network: Any) -> dict[str, Any]:
    """The settings that are set, under those of their names that this algorithm takes."""
    taken = inspect.signature(_CLASSES[settings.algorithm]).parameters
    options: dict[str, Any] = {
        "train_freq" if "train_freq" in taken else "n_steps": settings.rollout_steps,
        **dict.fromkeys(("n_epochs", "gradient_steps"), settings.epochs),
        "batch_size": settings.batch_size,
        "gae_lambda": settings.trace_decay,
        "ent_coef": settings.entropy,
        # The default of a million observations would take gigabytes.
        "buffer_size": 100_000,
    }
    daily = network is SharedPolicy and settings.sequential
    if settings.group_size > 1:
        options["rollout_buffer_class"] = (
            DailySharedBaselineBuffer if daily else SharedBaselineBuffer
        )
    elif daily:
        options["rollout_buffer_class"] = DailyDiscountBuffer
    return {name: value for name, value in options.items() if value is not None and name in taken}


def env_options(settings: TrainSettings) -> dict[str, Any]:
    """The settings that `HRSPVecEnv` takes."""
    names = ("instance", "sequential", "observation", "shaping", "reward_scale", "group_size")
    return {name: getattr(settings, name) for name in names} | {
        "num_envs": settings.envs,
        "threads": 1,
    }


@dataclass
class _Rate:
    """stable-baselines3's own schedules start afresh with each stretch of a run."""

    settings: TrainSettings
    default: float
    model: Any = None

    def __call__(self, _: float) -> float:
        steps = self.model.num_timesteps if self.model else 0
        return learning_rate_at(self.settings, steps, self.default)


def recipe_model(
    settings: TrainSettings, env: HRSPVecEnv, seed: int, imitating: bool = True
) -> Any:
    """An untrained model, or one that has imitated. Its schedules span all of `settings.steps`."""
    algorithm = _CLASSES[settings.algorithm]
    instance = env.get_attr("instance")[0]
    network = _network_class(settings)
    rate = _Rate(settings, inspect.signature(algorithm).parameters["learning_rate"].default)
    rate.model = model = algorithm(
        network,
        VecMonitor(env),
        learning_rate=rate,
        gamma=settings.discount or instance.costs.discount,
        seed=seed % 2**32,
        device="cpu",
        **_options(settings, network),
    )
    env.seed(seed)
    if settings.imitate and imitating:
        imitate(model, settings.imitate, settings.imitation_steps, seed=seed)
    return model


def learn_until(model: Any, steps: int, total: int, callback: Any = None) -> None:
    """One stretch of a run of `total` steps."""
    if isinstance(model, DQN):
        # Exploration falls over a share of the whole run, not of this stretch of it.
        vars(model.exploration_schedule)["end_fraction"] = (
            model.exploration_fraction * total / steps
        )
    if steps > model.num_timesteps:
        model.learn(steps - model.num_timesteps, callback=callback, reset_num_timesteps=False)


class SB3Learner(Learner):
    def __init__(self, settings: TrainSettings, seed: int, steps: int) -> None:
        super().__init__(settings, steps)
        staged: dict[str, Any] = {}
        if settings.stages:
            staged = {"curriculum": curriculum_of(settings), "max_wait_days": _GENERATED_WAIT_DAYS}
        self._env = HRSPVecEnv(**env_options(settings), **staged)
        self._model = model = recipe_model(settings, self._env, seed, imitating=steps == 0)
        model.num_timesteps = steps
        self.network = model.policy

    @property
    def optimizer(self) -> torch.optim.Optimizer:  # type: ignore[override]
        """Loading the weights of an older `AgencyPolicy` replaces it."""
        optimizer: torch.optim.Optimizer = self.network.optimizer
        return optimizer

    @staticmethod
    def new_network(settings: TrainSettings, env: Any = None) -> Any:
        view = make_view(_seen_as(settings, env))
        return _network_class(settings)(view.observation_space, view.action_space, float)

    @staticmethod
    def policy_of(network: Any, settings: TrainSettings, env: Setting) -> Policy:
        return acting_policy(network, _seen_as(settings, env), env)

    def policy(self, instance: Instance) -> Policy:
        network = self.new_network(self.settings, Setting(instance))
        network.load_state_dict(self.network.state_dict())
        return self.policy_of(network, self.settings, Setting(instance))

    def log_to(self, folder: Path) -> None:
        self._model.set_logger(configure(str(folder), ["tensorboard"]))

    def train_until(self, steps: int) -> None:
        if self._env.curriculum:
            self._env.set_stage(self.stage)
        learn_until(self._model, steps, self.settings.steps)
        self.steps = int(self._model.num_timesteps)
