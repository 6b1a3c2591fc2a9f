"""Fit `value-v2`: TD(λ) with control variates, replayed over many instances at once."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from hrsp_gym.baselines.lookahead.control_variates import controlled_best
from hrsp_gym.baselines.lookahead.planner import CHOSEN
from hrsp_gym.baselines.lookahead.policy import policy_with
from hrsp_gym.baselines.lookahead.rollouts import BEAM_WIDTH, EXPLORATION, explore, lambda_returns
from hrsp_gym.baselines.lookahead.value import UNIT
from hrsp_gym.baselines.myopic.policy import Myopic
from hrsp_gym.evaluation.episodes import play
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting
from hrsp_gym.process.simulator import Simulator

from ..common.replay import Replay, ReplayLearner
from ..runs.settings import TrainSettings
from .inputs import Facts, facts_of
from .network import ValueNetworkV2

# Keeps the states of least variance from taking all the weight.
_LEAST_VARIANCE = 0.05


class ReplayEntry(NamedTuple):
    facts: Facts
    inputs: Tensor  # (days played, agencies, coming days, inputs)
    targets: Tensor  # (days played, agencies)


def loss_of(errors: Tensor, variances: Tensor) -> Tensor:
    """Least squares, weighted by the variances, plus what fits those. The last axis is agencies.

    Only the differences between one day's agencies count.
    """
    variances = variances + _LEAST_VARIANCE
    weights = 1 / variances.detach()
    level = (errors * weights).sum(dim=-1, keepdim=True) / weights.sum(dim=-1, keepdim=True)
    squares = (errors - level.detach()) ** 2
    return (squares * weights + 0.3 * (squares.detach() / variances + variances.log())).mean()


class ValueLearner(ReplayLearner):
    replay = Replay(
        # With control variates a few agencies tell enough, which leaves time for many instances.
        cohort_size=8,
        lifetime=2,
        drawn=16,
        remembered=256,
        batch_size=1536,
        learning_rate=1e-3,
        warm_up_steps=50,
        longest_gradient=30.0,
    )

    @staticmethod
    def new_network(settings: TrainSettings, env: Any = None) -> Any:
        return ValueNetworkV2()

    @staticmethod
    def policy_of(network: Any, settings: TrainSettings, env: Setting) -> Policy:
        return policy_with(env, network.tables(env.instance), settings.beam_width)

    def _warmed_up(self, simulator: Simulator, days: int) -> Simulator:
        return play(simulator, Myopic(simulator.instance), days)[0]

    def _rollout(self, simulator: Simulator) -> ReplayEntry:
        instance = simulator.instance
        tables = self.network.tables(instance, cautious=False)
        discount, decay = self._trace(instance)
        policy = policy_with(instance, tables, BEAM_WIDTH)
        trace = explore(simulator, policy, self._days, EXPLORATION, self._rng)
        best = controlled_best(instance, tables, trace, discount)
        chosen = trace.scores[:, :, 0, CHOSEN]
        targets = lambda_returns(best, chosen, discount, decay) / tables.scales[UNIT]
        inputs = torch.from_numpy(trace.inputs[:-1, :, 0])
        return ReplayEntry(facts_of(instance), inputs, torch.from_numpy(targets).float())

    def _loss(self, drawn: list[ReplayEntry], days: list[Tensor]) -> Tensor:
        inputs = [
            entry.inputs[chosen].flatten(0, 1) for entry, chosen in zip(drawn, days, strict=True)
        ]
        targets = torch.stack(
            [entry.targets[chosen] for entry, chosen in zip(drawn, days, strict=True)]
        )
        values, variances = self.network([entry.facts for entry in drawn], inputs)
        return loss_of(values.view_as(targets) - targets, variances.view_as(targets))
