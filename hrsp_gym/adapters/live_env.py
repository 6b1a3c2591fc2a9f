"""Let a policy of the plain observation act in an environment that shows another one."""

from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError
from ..instances import Instance
from ..observations.views import PaddedView, View, first_of
from ..policy import Policy
from ..support.arrays import Array, Observation
from .trees import leaves, stacked


class LiveEnv:
    """Reads the plain observation from a single or a compiled vector environment itself."""

    def __init__(self, core: Any, view: View) -> None:
        self._core = core
        self._view = view
        self._is_single = isinstance(core, gym.Env)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of the policy belongs to no environment."""
        return type(None), ()

    def plain_observation(self, shown: Any, instance: Instance) -> Observation:
        """Return the plain form of what the environment shows now, which must be `shown`."""
        states = [self._core.plain_state()] if self._is_single else self._core.call("plain_state")
        if any(current != instance for current, _ in states):
            raise InputError("the environment is on another instance than this policy was made for")
        batch: Observation = stacked([observation for _, observation in states])
        expected = self._view.observe(instance, batch)
        if not _are_equal(shown, first_of(expected) if self._is_single else expected):
            raise InputError(
                "this policy takes the plain observation, or the latest one of the environment "
                "that it was made for, as that gave it"
            )
        return states[0][1] if self._is_single else batch

    def shown_actions(self, actions: Array, instance: Instance) -> Any:
        """Return plain actions in the environment's own action space."""
        count = 1 if self._is_single else len(actions)
        choices = self._view.shown_choices(instance, np.reshape(actions, (count, -1)))
        choices = choices.reshape(count, *self._view.action_space.shape or ())
        return choices[0] if self._is_single else choices


def _are_equal(given: Any, expected: Any) -> bool:
    if isinstance(expected, dict):
        if not isinstance(given, dict) or given.keys() != expected.keys():
            return False
        given = {name: given[name] for name in expected}
    return all(map(np.array_equal, leaves(given), leaves(expected)))


def acting_in(env: Any, policy: Policy) -> Policy:
    """Return the policy, which now also takes what `env` shows if that can be read."""
    core = getattr(env, "unwrapped", None)
    # stable-baselines3's form of our vector environment holds Gymnasium's.
    core = getattr(core, "vector", core)
    view = getattr(core, "view", None)
    if isinstance(env, gym.Env):
        view = env.get_wrapper_attr("view")
    if view and type(view) not in (View, PaddedView):
        policy.live_env = LiveEnv(core, view)
    return policy
