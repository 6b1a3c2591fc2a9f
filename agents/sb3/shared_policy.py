"""A MaskablePPO policy on `CompactFeatures` whose weights fit any instance."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.buffers import MaskableDictRolloutBuffer
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from hrsp_gym.errors import InputError, check_options
from hrsp_gym.observations.learner_views import LAST_OF_DAY
from hrsp_gym.support.arrays import Array

from .policy_options import STOCK_NETWORK, check_policy_options, make_optimizer


class _ChoiceNetwork(BaseFeaturesExtractor):
    """One small network scores each choice of each referral. The output is logits, then value."""

    def __init__(self, observation_space: Any, hidden: int = 64) -> None:
        rows, choices, width = observation_space["choices"].shape
        super().__init__(observation_space, rows * choices + 1)
        shared = spaces.flatdim(observation_space["days"]) + spaces.flatdim(
            observation_space["context"]
        )
        self.situation = nn.Sequential(
            nn.Linear(shared + width, hidden), nn.ReLU(), nn.Linear(hidden, hidden)
        )
        self.choice = nn.Linear(width, hidden)
        self.score = nn.Sequential(
            nn.ReLU(), nn.Linear(hidden, hidden // 2), nn.ReLU(), nn.Linear(hidden // 2, 1)
        )
        self.value = nn.Sequential(
            nn.Linear(shared + width, 2 * hidden),
            nn.ReLU(),
            nn.Linear(2 * hidden, hidden),
            nn.ReLU(),
            nn.Linear(hidden, 1),
        )

    def forward(self, observations: dict[str, Tensor]) -> Tensor:
        choices = observations["choices"]
        # Feature 0 is 1 for a legal choice, and an illegal one is all zeros.
        typical = choices.sum(dim=(1, 2)) / choices[..., 0].sum(dim=(1, 2)).clamp(min=1)[:, None]
        shared = torch.cat(
            [observations["days"].flatten(1), observations["context"], typical], dim=1
        )
        logits = self.score(self.choice(choices) + self.situation(shared)[:, None, None])
        return torch.cat([3 * logits.flatten(1), self.value(shared)], dim=1)


class _Split(nn.Module):
    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        return features[:, :-1]

    def forward_critic(self, features: Tensor) -> Tensor:
        return features[:, -1:]


class SharedPolicy(MaskableActorCriticPolicy):
    """Use as `MaskablePPO(SharedPolicy, CompactFeatures(env))`, day by day or sequential.

    One small network scores each choice of each referral. No weight belongs to a referral,
    region, type, nurse or day of booking, so a `state_dict` loads on any area with any number of
    types, and a team's on any team.

    Args:
        observation_space: That of `CompactFeatures`. MaskablePPO passes this and the next two.
        action_space: `Discrete` or `MultiDiscrete`.
        lr_schedule: From the remaining share of training to the learning rate.
        **options: MaskablePPO's `policy_kwargs`, such as `features_extractor_kwargs={"hidden":
            64}`.

    Raises:
        InputError: For other observations, or an option such as `net_arch` that describes another
            network.
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        **options: Any,
    ) -> None:
        if "choices" not in getattr(observation_space, "spaces", ()):
            raise InputError("SharedPolicy needs an environment wrapped in CompactFeatures")
        width = '{"features_extractor_kwargs": {"hidden": 128}}'
        check_policy_options("SharedPolicy", options, STOCK_NETWORK, width)
        check_options(options.get("features_extractor_kwargs") or (), ["hidden"])
        options["features_extractor_class"] = _ChoiceNetwork
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = _Split()  # type: ignore[assignment]
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = make_optimizer(self, lr_schedule(1))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        stock = super()._get_constructor_parameters()
        return {name: value for name, value in stock.items() if name not in STOCK_NETWORK}


class DailyDiscountBuffer(MaskableDictRolloutBuffer):
    """A rollout buffer that applies γ and λ once a day, not once a referral.

    Pass it as MaskablePPO's `rollout_buffer_class` on sequential `CompactFeatures`. The
    algorithm makes it, with the arguments of any rollout buffer.
    """

    def compute_returns_and_advantage(self, last_values: Tensor, dones: Array) -> None:
        night = self.observations["context"][..., LAST_OF_DAY] > 0
        goes_on = 1 - np.vstack([self.episode_starts[1:], dones])
        following = np.vstack([self.values[1:], last_values.cpu().numpy().ravel()])
        discount = np.where(night, self.gamma, 1) * goes_on
        trace = np.where(night, self.gae_lambda, 1) * discount
        self.advantages[:] = self.rewards + discount * following - self.values
        for step in reversed(range(self.buffer_size - 1)):
            self.advantages[step] += trace[step] * self.advantages[step + 1]
        self.returns = self.advantages + self.values


# Saved models may name it so.
_Scorer = _ChoiceNetwork
