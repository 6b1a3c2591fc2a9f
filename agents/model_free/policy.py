"""An `AgencyNetwork` as a policy for the plain observation."""

from typing import Any

import numpy as np

from hrsp_gym.instances.problems import ALL_PROBLEMS
from hrsp_gym.observations.cell_view import CellView
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting
from hrsp_gym.support.arrays import Array, Observation

from ..runs.threads import one_thread
from .network import AgencyNetwork


class NetworkPolicy(Policy):
    """The instance serves only to write the `cells` observation, which is all the network gets."""

    problems = ALL_PROBLEMS

    def __init__(self, env: Any, network: AgencyNetwork) -> None:
        super().__init__(env)
        self.network = network
        self._view = CellView(Setting(self.instance))

    def decide(self, observations: Observation) -> Array:
        # The network takes any number of rows, so no surge of patients is too large for it.
        x = observations["x"]
        self._view.make_room_for(self.instance, np.count_nonzero(x.reshape(len(x), -1), 1).max())
        with one_thread():
            return self.network.predict(self._view.observe(self.instance, observations))[0]
