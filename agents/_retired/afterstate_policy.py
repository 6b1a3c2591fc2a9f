"""Acting on learned afterstate values."""

from typing import Any

import numpy as np

from hrsp_gym.baselines.lookahead.beam import new_beam
from hrsp_gym.errors import check_count
from hrsp_gym.instances.problems import SINGLE_OR_WINDOWS
from hrsp_gym.policy import Policy
from hrsp_gym.process.occupied import occupied
from hrsp_gym.process.spaces import allowed_windows, choices
from hrsp_gym.support.arrays import Array, Observation

from .afterstate_calendar import Layout, Weights
from .afterstate_search import Offers, new_plans, search


class AfterstatePolicy(Policy):
    """Minimises rejections, and the learned cost of today and of the coming days."""

    problems = SINGLE_OR_WINDOWS

    def __init__(self, env: Any, tables: tuple[Layout, Weights], beam_width: int) -> None:
        super().__init__(env)
        check_count("beam_width", beam_width, most=1024)
        self.layout, self.weights = tables
        self.beam_width = beam_width
        instance = self.instance
        width = choices(self.instance) - 1
        costs = instance.rejection_cost
        windows = allowed_windows(instance)
        self._offers = Offers(costs, instance.wait_target_days, windows, width)
        # At equal distances, the beam takes the referrals in their order.
        self._distance = np.zeros(instance.area.regions)

    def decide(self, observations: Observation) -> Array:
        booked = occupied(observations["x"], self._offers.windows.shape[1], np.int16)
        actions = self._blank_actions(observations)
        plans = new_plans(self.layout, self.weights, self._offers, self.beam_width)
        beam = new_beam(self.beam_width, actions.shape[1], self._distance)
        search(plans, beam, observations["y"], booked, actions)
        return actions
