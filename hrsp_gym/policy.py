"""The base class of hand-built and learned policies."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from . import bids, spaces
from .arrays import Array, Observation
from .compiled import model_of
from .errors import InputError
from .instances import Instance, load_instance
from .kernels.diversions import least_cost_diversions
from .kernels.workspace import check, workspace
from .team import team_shape, team_sizes

__all__ = ["Policy"]


class Setting(NamedTuple):
    """What a policy must know about its environment."""

    instance: Instance
    diversion: str = "optimal"
    sequential: bool = False
    masks: str | None = None


def setting_of(env: Any) -> Setting:
    """From an environment (single, vector or stable-baselines3's), an instance, name or path."""
    if isinstance(env, Setting):
        return env
    if not hasattr(env, "unwrapped"):
        return Setting(load_instance(env))
    inner = env.unwrapped
    if hasattr(inner, "instance"):
        return Setting(*(getattr(inner, name) for name in Setting._fields))
    if hasattr(inner, "get_attr") and _has_attr(inner, "instance"):
        return Setting(*(inner.get_attr(name)[0] for name in Setting._fields))
    raise InputError(f"{env} is not an hrsp-gym environment")


def _has_attr(vector: Any, name: str) -> bool:
    """Asking a worker process for an attribute that it lacks would end it."""
    if hasattr(vector, "has_attr"):
        return bool(vector.has_attr(name))
    return all(vector.call("has_wrapper_attr", name))


def checked_batch(
    observation: Any, shapes: Mapping[str, tuple[int, ...]]
) -> tuple[Observation, bool]:
    """A batch in the types and layout that kernels read, and whether one observation came."""
    if not isinstance(observation, Mapping) or not shapes.keys() <= observation.keys():
        raise InputError(f"a policy takes the plain observation, a dict of {', '.join(shapes)}")
    lead = np.shape(observation["y"])[:-2]
    batch = {}
    for name, shape in shapes.items():
        array = np.asarray(
            observation[name], np.float32 if name == "referrals" else np.int16, order="C"
        )
        if array.shape != lead + shape or len(lead) > 1:
            raise InputError(
                f"observation {name} has shape {array.shape}; this policy's instance has {shape}"
            )
        batch[name] = (array if array.flags.writeable else array.copy()).reshape(-1, *shape)
    rows = shapes["referrals"][0]
    if batch["y"].view(np.uint16).sum(axis=(1, 2)).max(initial=0) > rows:
        raise InputError(f"observation y must count from 0 to {rows} referrals in all")
    return batch, not lead


class Policy(ABC):
    """Subclasses write `decide`, and get stable-baselines3's `predict`."""

    def __init__(self, env: Any) -> None:
        self.instance, self._diversion, self._sequential, _ = setting_of(env)
        instance, x = self.instance, tuple[int, ...](self.instance.state_shape)
        if not instance.nurses:
            self._sizes = spaces.action_sizes(instance, self._diversion)
        elif self._for_teams():
            self._sizes, x = team_sizes(instance), team_shape(instance)
        else:
            raise InputError(
                f"{type(self).__name__} is for one nurse, and this instance has a team"
            )
        rows = instance.max_referrals, len(spaces.REFERRAL_FEATURES)
        self._shapes = {"x": x, "y": instance.arrival_rate.shape, "referrals": rows}

    def _for_teams(self) -> bool:
        return False

    def _takes_batches(self) -> bool:
        return True

    def _warm_up(self, observations: Observation) -> None:
        """Compile, so that it stays out of the time per decision. Users' policies are not asked."""
        if type(self).__module__.startswith("hrsp_gym."):
            self.predict(observations)

    @property
    def action_space(self) -> gym.Space[Any]:
        if self._sequential:
            return gym.spaces.Discrete(self._sizes[0])
        return gym.spaces.MultiDiscrete(self._sizes)

    @abstractmethod
    def decide(self, observations: Observation) -> Array:
        """(B, N) for each row of `referrals`: 0 to reject, or the day of the first visit."""

    def seed(self, seed: int) -> None:  # noqa: B027
        """Restart the policy's own random numbers, if it has any."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """The action for one observation or the actions for a batch, and `state` unchanged.

        PettingZoo's dict of observations by nurse gives a dict of bids.
        """
        if isinstance(observation, Mapping) and "nurse_0" in observation:
            actions, _ = Policy.predict(self, bids.joined(self.instance, observation))
            return bids.as_bids(self.instance, actions), state
        batch, single = checked_batch(observation, self._shapes)
        actions = self.decide(batch)
        if self._sequential:
            actions = actions[:, 0]
        elif self._diversion == "agent" and actions.shape[1] < len(self._sizes):
            diverted = self._divert(_visits_today(batch, actions)).reshape(len(actions), -1)
            actions = np.concatenate([actions, np.minimum(diverted, self._sizes[-1] - 1)], axis=1)
        return (actions[0] if single else actions), state

    def _divert(self, visits: Array) -> Array:
        diverted = np.zeros_like(visits)
        check(least_cost_diversions(workspace(), model_of(self.instance), visits, diverted))
        return diverted

    def _blank_actions(self, observations: Observation) -> Array:
        return np.zeros((len(observations["y"]), self.instance.max_referrals), np.int64)


def _visits_today(batch: Observation, actions: Array) -> Array:
    visits: Array = batch["x"][:, 0].sum(axis=-1, dtype=np.int64)
    rows = batch["referrals"].astype(np.intp)
    i, n = np.nonzero((actions == 1) & (rows[..., spaces.PRESENT] > 0))
    np.add.at(visits, (i, rows[i, n, spaces.SERVICE], rows[i, n, spaces.REGION]), 1)
    return visits
