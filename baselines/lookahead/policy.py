"""The policy that searches a day's decisions with a value of the coming days."""

from typing import Any

import numpy as np

from hrsp_gym.errors import check_count
from hrsp_gym.features.forecast import forecast_of, outlook_shape, visit_list
from hrsp_gym.features.workload import search_costs
from hrsp_gym.instances import Instance
from hrsp_gym.policy import Policy
from hrsp_gym.routing import check, model_of, workspace
from hrsp_gym.support.arrays import Array, Observation

from .beam import Beam, search
from .value import PRICE, Tables


def scales_of(instance: Instance, price: float) -> Array:
    """Those of `Tables`, for a value that is counted in hours at this price."""
    rates = instance.arrival_rate * instance.mean_visits[:, None]
    hours = (rates.sum(axis=1) * instance.visit_hours).sum() / rates.sum()
    trip = (rates.sum(axis=0) * instance.round_trip_hours).sum() / rates.sum()
    return np.array([price, price, hours, trip])


def new_beam(instance: Instance, width: int, outlook: tuple[int, int], units: int) -> Beam:
    plans, rows = 2 * width, instance.max_referrals
    return Beam(
        outlook=np.empty((plans, *outlook), np.float32),
        shares=np.empty((plans, outlook[0] + 1, units), np.float32),
        costs=np.empty((plans, 2)),
        chosen=np.empty((plans, rows), np.int64),
        best=np.empty((width + 1, 4)),
        scratch=np.empty((4, units), np.float32),
        rows=np.empty((rows, 3), np.int64),
        today=visit_list(instance),
    )


class ValuePolicy(Policy):
    """Minimises rejections, today's exact cost and the value of what is left, by beam search."""

    def __init__(self, env: Any, tables: Tables, beam_width: int) -> None:
        super().__init__(env)
        check_count("beam_width", beam_width, most=1024)
        self.tables, self.beam_width = tables, beam_width
        costs = search_costs(self.instance, float(tables.scales[PRICE]))
        self._forecast = forecast_of(self.instance)._replace(booking_cost=costs)

    def blank_inputs(self, *shape: int) -> Array:
        days, rows, _ = self.tables.days.shape
        return np.empty((*shape, days, rows - 2), np.float32)

    def search(
        self, observations: Observation, ranks: Array, record: bool, mornings: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Actions, scores and inputs, as `beam.search` describes them."""
        actions, scores = self._blank_actions(observations), np.empty((len(ranks), 2))
        inputs = self.blank_inputs(len(ranks) if record else 0)
        results = actions, scores, inputs, inputs[:0] if mornings is None else mornings
        constants = model_of(self.instance), self._forecast, self.tables
        x, y = observations["x"], observations["y"]
        shape, units = outlook_shape(self.instance), self.tables.days.shape[2]
        beam = new_beam(self.instance, self.beam_width, shape, units)
        check(search(workspace(), *constants, beam, x, y, ranks, *results))
        return actions, scores, inputs

    def decide(self, observations: Observation) -> Array:
        return self.search(observations, np.zeros(len(observations["y"]), np.int64), False)[0]
