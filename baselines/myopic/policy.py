"""The Myopic policy (the paper's Algorithm 1)."""

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.instances.problems import ALL_PROBLEMS, SINGLE
from hrsp_gym.policy import Policy
from hrsp_gym.process.occupied import occupied
from hrsp_gym.process.staff import staff_of
from hrsp_gym.process.territories import calendar_grid
from hrsp_gym.routing import NODES, check, model_of, workspace
from hrsp_gym.support.arrays import Array, Observation

from . import kernel as myopic
from .calendar import new_calendars, writable


class Myopic(Policy):
    """Ignores future referrals, and plans as if each patient needed the mean number of visits.

    It chooses among all nurses, windows and days, and takes no notice of wages. A subclass may
    pass another `rule` for the nurses' quotes.
    """

    problems: ClassVar[Collection[str]] = ALL_PROBLEMS

    def __init__(self, env: Any, rule: Any = None) -> None:
        super().__init__(env)
        agency = self.instance
        self._rule = rule or myopic.Insertion(np.ones(calendar_grid(agency)[0], bool))
        self._calendars = new_calendars(agency)
        homes = np.array([nurse.depot for nurse in agency.nurses] or [0])[self._rule.employed]
        self._distance = agency.travel_hours[homes, 1:].min(axis=0, initial=1e9).round(9)

    def decide(self, observations: Observation) -> Array:
        staff = staff_of(self.instance, routes=not self.instance.windows)
        known = staff, writable(self._calendars), self._rule, self._distance
        state = occupied(observations["x"], staff.windows), observations["y"]
        actions = self._blank_actions(observations)
        rows = np.zeros((self.instance.max_referrals, 3), np.int64)
        check(myopic.decide(workspace(), *known, *state, rows, actions))
        return actions


class PaperMyopic(Myopic):
    """Myopic that, on an over-full day, diverts from the end of the full shortest tour.

    The paper does not say how its Myopic diverts; this rule was chosen to fit its tables.
    """

    problems = SINGLE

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
