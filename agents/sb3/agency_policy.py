"""`AgencyNetwork` as a policy for PPO, A2C and MaskablePPO."""

from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from hrsp_gym.errors import InputError

from ..model_free.lists import Seen, window_count, with_agency_keys
from ..model_free.network import AgencyNetwork, Decision
from .policy_options import STOCK_NETWORK, check_policy_options, make_optimizer, use_soap

_IGNORED = (*STOCK_NETWORK, "features_extractor_kwargs")
# The critic's two numbers span orders of magnitude, so they move this much faster than the rest.
_PACE = 30


class AgencyPolicy(MaskableActorCriticPolicy):
    """Use as `PPO(AgencyPolicy, gym.make("HRSP-v0", observation="cells"))`, on any agency.

    It serves A2C and MaskablePPO too, and never takes an illegal action, with masks or without.
    Its optimizer is SOAP, unless `optimizer_class` names another.

    Args:
        observation_space: That of `observation="cells"`. The algorithm passes this and the next
            two.
        action_space: `MultiDiscrete`, with one factor for each referral.
        lr_schedule: From the remaining share of training to the learning rate.
        hidden: As in `AgencyNetwork`.
        **options: Other `policy_kwargs`, such as `optimizer_kwargs`.

    Attributes:
        network: The `AgencyNetwork`. To start from the shipped weights, load the `state_dict` of
            `AgencyNetwork.pretrained()` into it.

    Raises:
        InputError: For other spaces, normalised observations, or an option such as `net_arch`
            that describes another network.

    Examples:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import PPO
        >>> env = gym.make("HRSP-v0", instance="team-2", observation="cells")
        >>> PPO(AgencyPolicy, env, n_steps=64, n_epochs=1, device="cpu").learn(64).num_timesteps
        64
    """

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        hidden: int = 64,
        **options: Any,
    ) -> None:
        parts: Any = getattr(observation_space, "spaces", {})
        if "cells" not in parts:
            raise InputError('AgencyPolicy needs an environment with observation="cells"')
        if action_space.shape != parts["waiting"].shape[:1]:
            raise InputError('AgencyPolicy decides whole days, with diversion="optimal"')
        if options.pop("use_sde", False):
            raise InputError("use_sde is for continuous actions")
        check_policy_options("AgencyPolicy", options, _IGNORED, '{"hidden": 128}')
        use_soap(options)
        self._hidden = hidden
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = AgencyNetwork(self._hidden)
        # The critic's scale and offset, since wrappers may have changed the reward's units.
        self.units = nn.Parameter(torch.zeros(2))
        self.optimizer = make_optimizer(self, lr_schedule(1))

    def _get_constructor_parameters(self) -> dict[str, Any]:
        stock = super()._get_constructor_parameters()
        taken = {name: value for name, value in stock.items() if name not in _IGNORED}
        return taken | {"hidden": self._hidden}

    def _completed(self, seen: Seen) -> Seen:
        """Some saved models were trained with `agency=False`."""
        if "agency" in seen:
            return seen
        return with_agency_keys(seen, int(vars(self.action_space)["nvec"][0]) // window_count(seen))

    def _values(self, decision: Decision) -> Tensor:
        """Only the policy gradient trains the network, whose prices then serve as the critic."""
        units = _PACE * self.units
        if units.requires_grad:
            # Their gradient would otherwise use up the norm to which the algorithm clips.
            units.register_hook(lambda gradient: 1e-4 * gradient.sign())  # type: ignore[no-untyped-call]
        return units[0].exp() * decision.value.detach() + 10 * units[1].sinh()

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return actions, values, and the actions' log-probabilities."""
        decision = self.network(self._completed(obs), None, action_masks, deterministic)
        return decision.action, self._values(decision), decision.log_prob

    def _predict(
        self, observation: Any, deterministic: bool = False, action_masks: Any = None
    ) -> Tensor:
        seen = self._completed(observation)
        actions, _ = self.network.predict(seen, None, None, deterministic, action_masks)
        return torch.from_numpy(actions)

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return values, and these actions' log-probabilities and entropies."""
        decision = self.network(self._completed(obs), actions, action_masks)
        return self._values(decision), decision.log_prob, decision.entropy

    def predict_values(self, obs: Any) -> Tensor:
        """Return the critic's values."""
        rejections = torch.zeros_like(obs["waiting"][..., 0])
        return self._values(self.network(self._completed(obs), rejections))

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        """Not available: each referral's distribution depends on the choices before it."""
        raise InputError("AgencyPolicy has no one distribution; use evaluate_actions")
