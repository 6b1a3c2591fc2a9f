"""Policies for a team of nurses."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hrsp_gym.policy import Policy
from hrsp_gym.process.spaces import PRESENT, REGION, SERVICE, choices
from hrsp_gym.process.teams.bids import own_observations
from hrsp_gym.process.teams.territories import own_x, territories
from hrsp_gym.routing import INFINITY, check, model_of, workspace
from hrsp_gym.support.arrays import Array, Observation

from ..myopic import kernel as myopic
from ..myopic.calendar import new_calendar
from .staffing import appoint


class TeamPolicy(Policy):
    """Rejects everything; subclasses book."""

    def _for_teams(self) -> bool:
        return True

    def _booking(self, nurse: int, day: Any) -> Any:
        return nurse * (choices(self.instance) - 1) + day

    def decide(self, observations: Observation) -> Array:
        return self._blank_actions(observations)


class TeamALP(TeamPolicy):
    """Each employed nurse, in turn, applies her ALP policy to the referrals that are left."""

    def __init__(self, env: Any, update: str = "symmetric") -> None:
        super().__init__(env)
        self.appointments = appoint(self.instance, update)

    def decide(self, observations: Observation) -> Array:
        actions = self._blank_actions(observations)
        for nurse, _, _, _, policy in self.appointments:
            if policy is None:
                continue
            own, (i, n, place) = own_observations(self.instance, nurse, observations, actions == 0)
            days = policy.decide(own)[i, place]
            actions[i, n] = np.where(days > 0, self._booking(nurse, days), 0)
        return actions


class TeamMyopic(TeamPolicy):
    """Algorithm 1 with every nurse's days to choose from. It takes no notice of wages."""

    def decide(self, observations: Observation) -> Array:
        team, actions, own = (
            self.instance,
            self._blank_actions(observations),
            territories(self.instance),
        )
        models = [model_of(territory.instance, routes=True) for territory in own]
        calendars = [new_calendar(territory.instance) for territory in own]
        xs = [np.ascontiguousarray(own_x(observations["x"], m, t)) for m, t in enumerate(own)]
        covers = np.stack([territory.covers for territory in own], axis=-1)
        distance = (
            team.travel_hours[[nurse.depot for nurse in team.nurses], 1:].min(axis=0).round(9)
        )
        for i, rows in enumerate(observations["referrals"].astype(np.intp)):
            for model, calendar, x in zip(models, calendars, xs, strict=True):
                check(myopic.open_calendar(workspace(), model, calendar, x[i]))
            waiting = rows[rows[:, PRESENT] > 0]
            for n in np.argsort(distance[waiting[:, REGION]], kind="stable"):
                cell, least, best = (waiting[n, SERVICE], waiting[n, REGION]), INFINITY, None
                for m in np.flatnonzero(covers[cell]).tolist():
                    kind, region = own[m].local[cell].tolist()
                    least, day = myopic.quote(models[m], calendars[m], kind, region, least)
                    best = (m, day, kind, region) if day > 0 else best
                if best:
                    m, day, kind, region = best
                    myopic.accept(models[m], calendars[m], day, kind, region)
                    actions[i, n] = self._booking(m, day)
        return actions


TEAM_BUILDERS: dict[str, Callable[..., Policy]] = {
    "alp": TeamALP,
    "myopic": TeamMyopic,
    "reject-all": TeamPolicy,
}
