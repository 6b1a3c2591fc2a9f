"""Acting on learned afterstate values."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hrsp_gym.baselines.lookahead.beam import new_beam
from hrsp_gym.baselines.lookahead.rollouts import exploring_ranks
from hrsp_gym.errors import check_count
from hrsp_gym.instances.problems import SINGLE_OR_WINDOWS
from hrsp_gym.policy import Policy
from hrsp_gym.process.occupied import occupied
from hrsp_gym.process.spaces import allowed_windows, choices
from hrsp_gym.support.arrays import Array, Observation

from .calendar import DAYS, INPUTS, Layout, Weights
from .search import Found, Offers, new_plans, search


class AfterstatePolicy(Policy):
    """Minimises rejections, and the learned cost of today and of the coming days."""

    problems = SINGLE_OR_WINDOWS

    def __init__(self, env: Any, tables: tuple[Layout, Weights], beam_width: int) -> None:
        super().__init__(env)
        check_count("beam_width", beam_width, most=1024)
        (self.layout, self.weights), self.beam_width = tables, beam_width
        instance, width = self.instance, choices(self.instance) - 1
        costs, windows = instance.rejection_cost, allowed_windows(instance)
        self._offers = Offers(costs, instance.wait_target_days, windows, width)
        # At equal distances, the beam takes the referrals in their order.
        self._distance = np.zeros(instance.area.regions)

    def exploration(
        self, agencies: Any, days: int, share: float, rng: np.random.Generator
    ) -> Iterator[Array]:
        """Yield what `search` takes as `ranks`, for so many days."""
        return iter(exploring_ranks((days, agencies.size), share, self.beam_width, rng))

    def search(self, observations: Observation, ranks: Array | None = None) -> Found:
        """Return the best actions; or those of these ranks, with what training needs."""
        y, size = observations["y"], 0 if ranks is None else len(ranks)
        inputs = np.empty((2, size, len(self.layout.windows), DAYS + 1, INPUTS), np.float32)
        booked = occupied(observations["x"], self._offers.windows.shape[1], np.int16)
        actions = self._blank_actions(observations)
        found = Found(actions, np.empty((size, 3)), inputs[0], inputs[1], booked)
        plans = new_plans(self.layout, self.weights, self._offers, self.beam_width)
        beam = new_beam(self.beam_width, actions.shape[1], self._distance)
        search(plans, beam, y, np.zeros(len(y), np.int64) if ranks is None else ranks, found)
        return found

    def decide(self, observations: Observation) -> Array:
        return self.search(observations).actions
