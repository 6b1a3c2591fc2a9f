"""From a stored run of a retired kind to its network, and from that to a policy."""

from collections.abc import Mapping
from typing import Any

from hrsp_gym.baselines.lookahead.policy import policy_with
from hrsp_gym.features.workload import hour_price
from hrsp_gym.observations.learner_views import make_view
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting

from ..runs.settings import TrainSettings
from ..sb3.learner import acting_policy
from ..team.value_network import ValueNetwork
from .afterstate_network import AfterstateNetwork
from .afterstate_policy import AfterstatePolicy
from .structured_policy import StructuredPolicy


class _FirstValueNetwork(ValueNetwork):
    """The first form had another price for an hour, and lacked some weights. Those stay at 0."""

    def __init__(self) -> None:
        super().__init__()
        self.price = hour_price

    def load_state_dict(self, state_dict: Any, *options: Any, **keywords: Any) -> Any:
        return super().load_state_dict(self.state_dict() | state_dict, *options, **keywords)


def _cells_setting(env: Setting) -> Setting:
    return Setting(env.instance, observation="cells", agency=False)


def network_for(settings: TrainSettings, weights: Mapping[str, Any], env: Setting) -> Any:
    """Return a network of the form that these weights have."""
    if settings.algorithm == "value":
        return ValueNetwork() if "spare" in weights else _FirstValueNetwork()
    if settings.algorithm == "afterstate":
        # Weights that were trained with windows also act without, as on one over the whole day.
        return AfterstateNetwork(has_windows="span.weight" in weights)
    view = make_view(_cells_setting(env))
    extended = "network.value.level" in weights
    return StructuredPolicy(view.observation_space, view.action_space, float, extended=extended)


def policy_of(network: Any, settings: TrainSettings, env: Setting) -> Policy:
    if settings.algorithm == "value":
        return policy_with(env, network.tables(env.instance), settings.beam_width)
    if settings.algorithm == "afterstate":
        return AfterstatePolicy(env, network.tables(env.instance), settings.beam_width)
    return acting_policy(network, _cells_setting(env), env)
