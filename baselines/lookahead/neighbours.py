"""How the agent `team` lets a nurse's value read the slack of those who share her regions."""

from typing import NamedTuple

from hrsp_gym.features.outlook import slack_of
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.jit import inner
from hrsp_gym.support.structs import with_methods

from .planner import Planners
from .value import BIAS


@with_methods
class Neighbours(NamedTuple):
    shares: Array  # (M, M) the weight of each employed other for each nurse
    weights: Array  # (M, days, units) of their slack, in her layer for that day
    biases: Array  # (M, days, units) hers without it
    slack: Array  # (B, M, days) float32, which starts at 0 and is written for each agency

    @inner
    def shift_biases(self, planners: Planners, i: int) -> None:
        """Put agency i's slack into the biases of the plans' tables, once they are laid out."""
        plans, (nurses, days, units) = planners.plans, self.weights.shape
        for m in range(nurses):
            slack = self.slack[i, m]
            for other in range(nurses):
                for day in range(days if self.shares[m, other] > 0 else 0):
                    hers = slack_of(planners.staff.rules[other], plans.outlooks[other, 0, day])
                    slack[day] += self.shares[m, other] * max(hers, -1.0) / 2
            for day in range(days):
                bias, usual = plans.tables.days[m, day, BIAS], self.biases[m, day]
                for u in range(units):
                    bias[u] = usual[u] + slack[day] * self.weights[m, day, u]
