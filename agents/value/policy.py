"""The policy that searches a day's decisions with the value network."""

from typing import Any

import numpy as np

from hrsp_gym.errors import check_count
from hrsp_gym.features.forecast import forecast_of, outlook_shape, visit_list
from hrsp_gym.policy import Policy
from hrsp_gym.routing import check, model_of, workspace
from hrsp_gym.support.arrays import Array, Observation

from .lookahead import INPUTS, Beam, Tables, search


class ValuePolicy(Policy):
    """Minimises rejections, today's exact cost and the value of what is left, by beam search."""

    def __init__(self, env: Any, tables: Tables, beam_width: int) -> None:
        super().__init__(env)
        check_count("beam_width", beam_width, most=1024)
        self._tables, self.beam_width = tables, beam_width

    def _beam(self) -> Beam:
        plans, rows = 2 * self.beam_width, self.instance.max_referrals
        days, _, units = self._tables.days.shape
        return Beam(
            outlook=np.empty((plans, *outlook_shape(self.instance)), np.float32),
            shares=np.empty((plans, days + 1, units), np.float32),
            costs=np.empty((plans, 2)),
            chosen=np.empty((plans, rows), np.int64),
            best=np.empty((self.beam_width + 1, 4)),
            scratch=np.empty((4, units), np.float32),
            rows=np.empty((rows, 3), np.int64),
            today=visit_list(self.instance),
        )

    def search(
        self, observations: Observation, ranks: Array, record: bool
    ) -> tuple[Array, Array, Array]:
        """Actions, scores and inputs, as `lookahead.search` describes them."""
        actions, scores = self._blank_actions(observations), np.empty((len(ranks), 2))
        inputs = np.empty((len(ranks) * record, len(self._tables.days), INPUTS), np.float32)
        constants = model_of(self.instance), forecast_of(self.instance), self._tables
        x, y = observations["x"], observations["y"]
        check(search(workspace(), *constants, self._beam(), x, y, ranks, actions, scores, inputs))
        return actions, scores, inputs

    def decide(self, observations: Observation) -> Array:
        return self.search(observations, np.zeros(len(observations["y"]), np.int64), False)[0]
