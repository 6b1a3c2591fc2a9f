"""The simple rules."""

import math
from typing import Any

import numpy as np

from hrsp_gym.errors import check_count
from hrsp_gym.instances.problems import ALL_PROBLEMS
from hrsp_gym.policy import Policy
from hrsp_gym.process.spaces import booking_masks, choices
from hrsp_gym.support.arrays import Array, Observation


class AcceptAll(Policy):
    """Books every first visit for today, and spreads the patients over the calendars.

    Each goes to the legal calendar with the fewest patients so far, or on a tie to the first.
    """

    problems = ALL_PROBLEMS

    def decide(self, observations: Observation) -> Array:
        x, days = observations["x"], choices(self.instance) - 1
        patients = x.reshape(len(x), -1, math.prod(x.shape[-4:])).sum(axis=2)
        legal = booking_masks(self.instance, observations["referrals"])[..., 1::days]
        actions = self._blank_actions(observations)
        for n in np.flatnonzero(legal.any(axis=(0, 2))):
            calendar = np.where(legal[:, n], patients, np.inf).argmin(axis=1)
            actions[:, n] = (calendar * days + 1) * legal[:, n].any(axis=1)
            patients[np.arange(len(x)), calendar] += actions[:, n] > 0
        return actions


class RejectAll(Policy):
    problems = ALL_PROBLEMS

    def decide(self, observations: Observation) -> Array:
        return self._blank_actions(observations)


class RandomChoice(Policy):
    """Each legal choice is equally likely, whatever `deterministic` says."""

    problems = ALL_PROBLEMS

    def __init__(self, env: Any, seed: int = 0) -> None:
        super().__init__(env)
        check_count("seed", seed, least=0)
        self._seed, self._rng = seed, np.random.default_rng(seed)

    def seed(self, seed: int) -> None:
        self._rng = np.random.default_rng([self._seed, seed])

    def decide(self, observations: Observation) -> Array:
        legal = booking_masks(self.instance, observations["referrals"])
        drawn = self._rng.integers(legal.sum(axis=-1))
        return np.asarray((legal.cumsum(axis=-1) <= drawn[..., None]).sum(axis=-1))
