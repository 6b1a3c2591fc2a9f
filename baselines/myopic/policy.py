"""The Myopic policy (the paper's Algorithm 1)."""

from typing import Any

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.policy import Policy
from hrsp_gym.routing import NODES, check, model_of, workspace
from hrsp_gym.support.arrays import Array, Observation

from . import kernel as myopic
from .calendar import new_calendar


class Myopic(Policy):
    """Ignores future referrals, and plans as if each patient needed the mean number of visits."""

    def decide(self, observations: Observation) -> Array:
        actions, model = self._blank_actions(observations), model_of(self.instance, routes=True)
        rows = np.zeros((self.instance.max_referrals, 3), np.int64)
        calendar, x, y = new_calendar(self.instance), observations["x"], observations["y"]
        check(myopic.decide(workspace(), model, calendar, rows, x, y, actions))
        return actions


class PaperMyopic(Myopic):
    """Myopic that, on an over-full day, diverts from the end of the full shortest tour.

    The paper does not say how its Myopic diverts; this rule was chosen to fit its tables.
    """

    def __init__(self, env: Any) -> None:
        super().__init__(env)
        if self._diversion != "agent":
            raise InputError(
                'myopic-paper chooses its diversions: make the env with diversion="agent"'
            )

    def _divert(self, visits: Array) -> Array:
        diverted, route = np.zeros_like(visits), np.zeros(NODES, np.int64)
        model = model_of(self.instance, routes=True)
        check(myopic.trim_tours(workspace(), model, visits, visits.sum(axis=1), route, diverted))
        return diverted
