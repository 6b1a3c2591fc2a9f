"""One policy for each nurse, as a policy for the team."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import USE_SCORER, InputError, check_options
from ..instances import Instance
from ..policy import Policy
from ..process.bids import awarded, bid_count, bid_masks, nurse_names, own_bids
from ..process.setting import Setting, setting_of
from ..process.territories import territories
from ..support.arrays import Array, Observation
from .base import Adapter
from .kinds import is_a
from .models import Memory, ModelCaller
from .trees import mapped


def is_pettingzoo(env: Any) -> bool:
    return is_a(env, "pettingzoo.ParallelEnv", "pettingzoo.AECEnv")


def check_unwrapped(env: Any) -> None:
    """PettingZoo's own conversions change nothing that a nurse sees. Other wrappers may."""
    if setting_of(env).interface != Setting(setting_of(env).instance).interface:
        raise InputError(
            f"nurses' policies are shown plain observations of whole days. {USE_SCORER}"
        )
    while env is not env.unwrapped:
        if not type(env).__module__.startswith(
            ("pettingzoo.utils.conversions", "pettingzoo.utils.wrappers")
        ):
            raise InputError(
                f"what {type(env).__name__} does to observations cannot be read. {USE_SCORER}"
            )
        env = vars(env).get("env") or env.aec_env


class NursePolicies(Adapter):
    """Each nurse bids as in the PettingZoo environment, or with a `Policy` for her territory."""

    def __init__(
        self, team: Instance, models: Any, batched: bool | None = None, masked: bool | None = None
    ) -> None:
        if not team.nurses:
            raise InputError("to score a team of one, give its instance a [[nurse]] table")
        super().__init__(team)
        names = nurse_names(team)
        models = models if isinstance(models, Mapping) else dict.fromkeys(names, models)
        check_options(models, names, "agent")
        if len(models) < len(names):
            raise InputError(f"every one of {names} needs a policy")
        bids = gym.spaces.MultiDiscrete([1 + bid_count(team)] * team.max_referrals)
        self._models: list[Policy | ModelCaller] = []
        for name, territory in zip(names, territories(team), strict=True):
            model = models[name]
            if isinstance(model, Policy) and model.instance != territory.instance:
                raise InputError(
                    f"the Policy of {name} must be made for her own territory's instance"
                )
            self._models.append(
                model if isinstance(model, Policy) else ModelCaller(model, bids, batched, masked)
            )
        self._deterministic = True
        self._memories = list[list[Memory]]()

    def takes_batches(self) -> bool:
        return all(isinstance(model, Policy) or model.takes_batches for model in self._models)

    def seed(self, seed: int) -> None:
        """Begin new episodes, with these random numbers."""
        self._memories = []
        for nurse, model in enumerate(self._models):
            model.seed(seed + nurse)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[Array, Any]:
        """As `Policy.predict`. A true `episode_start` clears what the nurses' models remember."""
        for memories in self._memories if episode_start is not None else ():
            for i in np.flatnonzero(episode_start)[: len(memories)]:
                memories[i] = Memory()
        self._deterministic = deterministic
        return super().predict(observation, state)

    def _own_bids(self, policy: Policy, nurse: int, observations: Observation) -> Array:
        def decide(own: Observation) -> Any:
            return policy.predict(mapped(np.copy, own), deterministic=self._deterministic)[0]

        return own_bids(self.instance, nurse, decide, observations)

    def decide(self, observations: Observation) -> Array:
        size = len(observations["y"])
        bids = []
        if not self._memories or len(self._memories[0]) != size:
            self._memories = [[Memory() for _ in range(size)] for _ in self._models]
        masks = bid_masks(self.instance, observations["referrals"])
        for m, (model, memories) in enumerate(zip(self._models, self._memories, strict=True)):
            if isinstance(model, Policy):
                bids.append(self._own_bids(model, m, observations))
                continue
            seen = {
                name: part[:, m] if name == "x" else part for name, part in observations.items()
            }
            own = masks[:, :, m].reshape(size, -1)
            bids.append(model.ask(seen, own.copy, memories, self._deterministic))
        return awarded(self.instance, np.stack(bids, axis=-1), masks)
