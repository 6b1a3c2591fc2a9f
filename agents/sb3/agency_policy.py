"""A network on the `cells` observation as a policy for PPO, A2C and MaskablePPO."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from hrsp_gym.cells import AgencyColumn, NurseColumn
from hrsp_gym.errors import InputError
from hrsp_gym.process.spaces import MASK

from ..common.soap import Soap
from ..model_free.lists import Seen, window_count, with_agency_keys
from ..model_free.network import AgencyNetwork
from ..set_network import SetNetwork
from .policy_options import STOCK_NETWORK, check_policy_options, drop_stock_rmsprop, make_optimizer

_IGNORED = (*STOCK_NETWORK, "features_extractor_kwargs")
# `vf_coef` weighs the critic's squared error per nurse, in so many hours of rejected care.
_UNIT_HOURS = 4
# AgencyNetwork's values are tied to the true cost, so only the critic's scale and offset can follow
# the reward's units. They then move this much faster than the rest.
_PACE = 30


class AgencyPolicy(MaskableActorCriticPolicy):
    """Use as `PPO(AgencyPolicy, env)`, on any agency with `observation="cells"`.

    It serves A2C and MaskablePPO too, and never takes an illegal action, with masks or without.
    The critic is the sum of the network's `nurse_values`, with a learned scale and offset, so
    rewards need no scaling. The optimizer is Adam, unless `optimizer_class` names another.

    Args:
        observation_space: That of `observation="cells"`. The algorithm passes this and the next
            two.
        action_space: `MultiDiscrete`, with one factor for each referral.
        lr_schedule: From the remaining share of training to the learning rate.
        hidden: If it is given, the network is made with this argument, which is its width.
        network: The network's class: `SetNetwork`, `AgencyNetwork`, or your own with the
            interface that `ppo.py` describes. Masks reach it as the observation's "action_mask".
        **options: Other `policy_kwargs`, such as `optimizer_kwargs`.

    Attributes:
        network: The network. To start an `AgencyNetwork` from the shipped weights, load the
            `state_dict` of `AgencyNetwork.pretrained()` into it.

    Raises:
        InputError: For other spaces, normalised observations, or an option such as `net_arch`
            that describes another network.

    Examples:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import PPO
        >>> env = gym.make("HRSP-v0", instance="team-2", observation="cells", reward="shaped")
        >>> PPO(AgencyPolicy, env, n_steps=64, n_epochs=1, device="cpu").learn(64).num_timesteps
        64
    """

    has_trained_critic: Tensor

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Schedule,
        hidden: int | None = None,
        network: Callable[..., nn.Module] = SetNetwork,
        **options: Any,
    ) -> None:
        parts: Any = getattr(observation_space, "spaces", {})
        if "cells" not in parts:
            raise InputError('AgencyPolicy needs an environment with observation="cells"')
        if action_space.shape != parts["waiting"].shape[:1]:
            raise InputError('AgencyPolicy decides whole days, with diversion="optimal"')
        if options.pop("use_sde", False):
            raise InputError("use_sde is for continuous actions")
        if isinstance(network, nn.Module) or not callable(network):
            raise InputError(f"network must be a class such as SetNetwork, not {type(network)}")
        check_policy_options("AgencyPolicy", options, _IGNORED, '{"hidden": 128}')
        drop_stock_rmsprop(options)
        self._has_chosen_optimizer = "optimizer_class" in options
        self._given_optimizer_kwargs = options.get("optimizer_kwargs") or {}
        self._hidden = hidden
        self._network_class = network
        super().__init__(observation_space, action_space, lr_schedule, **options)

    def _new_network(self) -> nn.Module:
        width = {} if self._hidden is None else {"hidden": self._hidden}
        return self._network_class(**width)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = self._new_network()
        # The critic's scale and offset, since wrappers may have changed the reward's units.
        self.units = nn.Parameter(torch.zeros(2))
        self.register_buffer("has_trained_critic", torch.tensor(1.0))
        self.optimizer = make_optimizer(self, lr_schedule(1))

    def load_state_dict(self, state_dict: Mapping[str, Any], *others: Any, **keywords: Any) -> Any:
        """Load weights. Those from before release 2.0 keep their network, critic and optimizer."""
        if "network.reserve" in state_dict and not state_dict.get("has_trained_critic", False):
            state_dict = {**state_dict, "has_trained_critic": torch.tensor(0.0)}
            if self.has_trained_critic:
                self._network_class = AgencyNetwork
                self.network = self._new_network().to(self.units.device)
                if not self._has_chosen_optimizer:
                    self.optimizer_class = Soap
                    self.optimizer_kwargs = self._given_optimizer_kwargs
                self.optimizer = make_optimizer(self, self.optimizer.param_groups[0]["lr"])
        return super().load_state_dict(state_dict, *others, **keywords)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        stock = super()._get_constructor_parameters()
        taken = {name: value for name, value in stock.items() if name not in _IGNORED}
        return taken | {"hidden": self._hidden, "network": self._network_class}

    def _completed(self, seen: Seen, masks: Any = None) -> Seen:
        """Return the observation with its masks. Some saved models had `agency=False`."""
        if masks is not None:
            seen = {**seen, MASK: torch.as_tensor(masks, device=seen["cells"].device)}
        if "agency" in seen:
            return seen
        return with_agency_keys(seen, int(vars(self.action_space)["nvec"][0]) // window_count(seen))

    def _values(self, seen: Seen, output: Any) -> Tensor:
        is_tied = isinstance(self.network, AgencyNetwork)
        value: Tensor = output.value if is_tied else output.nurse_values.sum(dim=1)
        units = (_PACE if is_tied else 1) * self.units
        if units.requires_grad:
            # Their gradient would otherwise use up the norm to which the algorithm clips.
            units.register_hook(lambda gradient: 1e-4 * gradient.sign())  # type: ignore[no-untyped-call]
        scale = units[0].exp()
        price = seen["agency"][:, AgencyColumn.REJECTION]
        unit = _UNIT_HOURS * scale.detach() * torch.where(price > 0, price, 1)
        # This changes only the gradient, which then follows neither the units nor the team's size.
        nurses = seen["nurses"][..., NurseColumn.PRESENT].sum(dim=1)
        weight = self.has_trained_critic / (nurses * unit.square())
        value = value.detach() + weight * (value - value.detach())
        return scale * value + 10 * units[1].sinh()

    def forward(
        self, obs: Any, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return actions, values, and the actions' log-probabilities."""
        seen = self._completed(obs, action_masks)
        output = self.network(seen, deterministic=deterministic)
        return output.action, self._values(seen, output), output.referral_log_probs.sum(dim=1)

    def _predict(
        self, observation: Any, deterministic: bool = False, action_masks: Any = None
    ) -> Tensor:
        seen = self._completed(observation, action_masks)
        if isinstance(self.network, AgencyNetwork):
            # This is quicker, and has the beam search.
            return torch.from_numpy(self.network.predict(seen, deterministic=deterministic)[0])
        action: Tensor = self.network(seen, deterministic=deterministic).action
        return action

    def evaluate_actions(
        self, obs: Any, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return values, and these actions' log-probabilities and entropies."""
        seen = self._completed(obs, action_masks)
        output = self.network(seen, actions.long())
        return self._values(seen, output), output.referral_log_probs.sum(dim=1), output.entropy

    def predict_values(self, obs: Any) -> Tensor:
        """Return the critic's values."""
        seen = self._completed(obs)
        rejections = torch.zeros_like(obs["waiting"][..., 0], dtype=torch.long)
        return self._values(seen, self.network(seen, rejections))

    def get_distribution(self, obs: Any, action_masks: Any = None) -> Any:
        """Not available: each referral's distribution depends on the choices before it."""
        raise InputError("AgencyPolicy has no one distribution; use evaluate_actions")
