"""The base class of hand-built and learned policies."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np

from .errors import InputError
from .instances.problems import SINGLE, check_problem
from .process import bids, spaces
from .process.setting import setting_of
from .routing import check, least_cost_diversions, model_of, workspace
from .support.arrays import Array, Observation

__all__ = ["Policy"]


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
    """The base class of policies. Write `decide`, and get stable-baselines3's `predict`.

    Args:
        env: The environment to act in (single, vector or a `VecEnv`), or an instance, name or
            path.

    Attributes:
        instance: The problem that the policy is for.
        problems: The kinds that the class supports, of "single" (the default), "team", "windows"
            and "team-windows". `x` and the choices are those of `HRSP-v0` on such an instance.

    Raises:
        InputError: If the instance is of another kind.

    Examples:
        >>> from hrsp_gym import Referral
        >>> class Latest(Policy):
        ...     def decide(self, observations):
        ...         return observations["referrals"][..., Referral.WAIT_TARGET_DAYS].astype(int)
        >>> Latest("tiny").action_space.shape
        (13,)
    """

    problems: ClassVar[Collection[str]] = SINGLE
    # The environment of `make_policy`, if that shows another observation than the plain one.
    live_env: Any = None

    def __init__(self, env: Any) -> None:
        setting = setting_of(env)
        self.instance = instance = setting.instance
        self._diversion = setting.diversion
        self._sequential = setting.sequential
        check_problem(type(self).__name__, self.problems, instance)
        self._sizes = spaces.action_sizes(instance, self._diversion)
        x = spaces.x_shape(instance)
        rows = instance.max_referrals, len(spaces.Referral)
        self._shapes = {"x": x, "y": instance.arrival_rate.shape, "referrals": rows}

    @property
    def action_space(self) -> gym.Space[Any]:
        """The space of what `predict` returns for one observation."""
        if self._sequential:
            return gym.spaces.Discrete(self._sizes[0])
        return gym.spaces.MultiDiscrete(self._sizes)

    @abstractmethod
    def decide(self, observations: Observation) -> Array:
        """Decide a day's referrals. Evaluation calls this once a day for each batch of episodes.

        Args:
            observations: `x`, `y` and `referrals`, each with a leading axis of B episodes.

        Returns:
            (B, N) whole numbers, one for each row of `referrals`: 0 to reject, or the day of the
                first visit, where 1 is today.
        """

    def seed(self, seed: int) -> None:  # noqa: B027
        """Begin new episodes. Override it if the policy has a memory or random numbers.

        Args:
            seed: What its random numbers should follow from.
        """

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """Act, as a stable-baselines3 model does.

        Args:
            observation: One plain observation or a batch. PettingZoo's dict by nurse gives a
                dict of bids. A policy from `make_policy` also takes the latest observation of its
                environment, whichever kind that shows.
            state: Returned unchanged.
            episode_start: Not used.
            deterministic: Not used.
            action_masks: Not used; the observation says what is legal.

        Returns:
            The action or actions, and `state`.

        Raises:
            InputError: If the observation is not of this policy's instance.
        """
        if isinstance(observation, Mapping) and "nurse_0" in observation:
            actions, _ = Policy.predict(self, bids.joined(self.instance, observation))
            return bids.as_bids(self.instance, actions), state
        if self.live_env and not (isinstance(observation, Mapping) and "x" in observation):
            plain = self.live_env.plain_observation(observation, self.instance)
            actions, _ = Policy.predict(self, plain)
            return self.live_env.shown_actions(actions, self.instance), state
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
    rows = batch["referrals"]
    i, n = np.nonzero((actions == 1) & (rows[..., spaces.Referral.PRESENT] > 0))
    np.add.at(visits, (i, *spaces.cells_of(rows[i, n])), 1)
    return visits
