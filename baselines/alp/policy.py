"""The policy that is greedy with respect to the ALP's value function."""

from typing import Any

import numpy as np

from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.features.workload import continuation
from hrsp_gym.instances import Instance
from hrsp_gym.policy import Policy
from hrsp_gym.process.spaces import choices
from hrsp_gym.routing import check, model_of, workspace
from hrsp_gym.support.arrays import Array, Observation, snapped

from . import kernel as alp
from .parameters import ALPParameters

TIE_RULES = ("accept", "reject")
# Costs that differ by less than this share of R are tied.
TIE_TOLERANCE = 1e-6


def choice_costs(instance: Instance, parameters: ALPParameters, ties: str | None = None) -> Array:
    """(choices, K, L) the cost of rejecting, and the future cost of booking on each day.

    A day past the target costs infinity. The tie rule moves R by the tolerance, so that solver
    noise never decides the marginal ring.
    """
    tau, discount = parameters.tau, instance.costs.discount
    if tau.shape != instance.state_shape:
        raise InputError(
            f"the parameters have shape {tau.shape}, and the state {instance.state_shape}"
        )
    costs = np.full((choices(instance), *tau.shape[1:3]), np.inf)
    nudge = {None: 0, "accept": TIE_TOLERANCE, "reject": -TIE_TOLERANCE}[ties]
    costs[0] = (instance.rejection_cost + nudge * np.maximum(instance.rejection_cost, 1))[:, None]
    going_on = continuation(instance)[:, 0]
    for k, service in enumerate(instance.services):
        following = tau[service.care_pattern_days - 1, k, :, 1] if going_on[k] else 0
        costs[1, k] = discount * going_on[k] * following
        wait = service.wait_target_days
        costs[2 : wait + 1, k] = discount * tau[: wait - 1, k, :, 0]
    return costs


class ALPPolicy(Policy):
    """`decision_solver` is the "compiled" exact search, or the "mip" in CVXPY.

    The order of the `prizes` for serving a referral today decides which of equally good ones is
    served. Shipped settings bring theirs where noise in the last bits has ordered them.
    """

    def __init__(
        self,
        env: Any,
        parameters: ALPParameters,
        ties: str = "accept",
        decision_solver: str = "compiled",
        prizes: Any = None,
    ) -> None:
        super().__init__(env)
        check_choice("tie rule", ties, TIE_RULES)
        check_choice("decision_solver", decision_solver, ("compiled", "mip"))
        self.parameters, self.ties, self._mip = parameters, ties, decision_solver == "mip"
        self._costs = costs = choice_costs(self.instance, parameters, ties)
        # Unless it is served today, a referral is rejected, booked later, or booked and diverted.
        diversion = self.instance.diversion_cost[:, None]
        unserved = costs.copy()
        unserved[1] += diversion
        self._fallback = len(costs) - 1 - snapped(unserved[::-1]).argmin(axis=0)
        prize = np.where(self._fallback == 1, diversion, snapped(unserved.min(axis=0) - costs[1]))
        self.prizes = prize if prizes is None else np.array(prizes, float).reshape(prize.shape)

    def at_other_rates(self, instance: Instance) -> "ALPPolicy":
        """Return the same policy for an instance that differs only in its demand."""
        return ALPPolicy(instance, self.parameters, self.ties, prizes=self.prizes)

    @property
    def epsilon(self) -> float:
        return self.parameters.epsilon

    def rejects_all(self) -> bool:
        return bool((self._fallback == 0).all() and (self.prizes <= 0).all())

    def behaviour(self) -> bytes:
        """Equal for parameters that act alike."""
        return np.array([self._fallback, np.maximum(self.prizes, 0).round(4) + 0.0]).tobytes()

    def decide(self, observations: Observation) -> Array:
        actions, x, y = self._blank_actions(observations), observations["x"], observations["y"]
        if not self._mip:
            model = model_of(self.instance)
            check(alp.decide(workspace(), model, x, y, self.prizes, self._fallback, actions))
            return actions
        from .mip import decision_mip

        for action, booked, waiting in zip(actions, x, y, strict=True):
            counts = decision_mip(self.instance, booked, waiting, self._costs)[0].transpose(1, 2, 0)
            chosen = np.repeat(np.indices(counts.shape)[2].ravel(), counts.ravel())
            action[: len(chosen)] = chosen
        return actions
