"""The ALP's parameters by column generation."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.instances import Instance, InstanceLike, load_instance
from hrsp_gym.instances.problems import SINGLE, check_problem
from hrsp_gym.routing import check, model_of, workspace
from hrsp_gym.support.arrays import Array

from .kernel import best_day
from .masters import CvxpyMaster, Master, WarmMaster
from .parameters import ALPParameters
from .program import Program

VARIANTS = ("ALP", "ALP-2I", "ALP-1D", "ALP-1D-2I")
# At ε = 0 many solutions can tie. We take the one that stays optimal just above 0.
LEAST_EPSILON = 1e-6


def _compiled_pricing(instance: Instance, gain: Array) -> tuple[Array, float]:
    served, space = np.zeros(gain.shape), workspace()
    cost = best_day(space, model_of(instance), gain, served)
    # Only an exact answer shows that the prices are feasible.
    check(space["status"][0] or space["limit"][0])
    return served, cost


class ColumnGeneration:
    """Solves one instance's ALP for any ε, keeping the columns that it has found."""

    def __init__(
        self,
        instance: Instance,
        variant: str = "ALP-1D-2I",
        solver: str = "highspy",
        pricing: str = "compiled",
    ) -> None:
        check_choice("variant", variant, VARIANTS)
        check_choice("solver", solver, ("highs", "ecos", "highspy"))
        check_choice("pricing", pricing, ("mip", "compiled"))
        check_problem("the ALP", SINGLE, instance)
        self.program = program = Program(instance, "1D" in variant, "2I" in variant)
        self._master: Master = (
            WarmMaster(program) if solver == "highspy" else CvxpyMaster(program, solver)
        )
        self._price: Callable[[Instance, Array], tuple[Array, float]] = _compiled_pricing
        if pricing == "mip":
            from .mip import pricing_mip

            self._price = pricing_mip
        self._known: set[bytes] = set()

    def optimise(self, objective: Array) -> Array:
        """The optimal θ. What violation the solver's tolerance leaves is taken out of η₀."""
        while True:
            theta = self._master.solve(objective)
            gain, rows = self.program.best_gains(theta)
            served, cost = self._price(self.program.proxy, gain)
            constraint = self.program.day_constraint(served, rows)
            violation = constraint @ theta - cost
            key = constraint.tobytes() + repr(round(cost, 9)).encode()
            if violation <= 1e-8 or key in self._known:
                theta[0] -= max(violation, 0)
                return theta
            self._known.add(key)
            self._master.add(constraint, cost)

    def solve(self, epsilon: float) -> ALPParameters:
        theta = self.optimise(self.program.objective(max(epsilon, LEAST_EPSILON)))
        return self.program.parameters(theta, epsilon)


def check_epsilon(epsilon: Any) -> None:
    if not isinstance(epsilon, Real) or not (math.isfinite(epsilon) and 0 <= float(epsilon) <= 1e6):
        raise InputError(f"epsilon must be a number from 0 to 1e6, not {epsilon!r}")


def solve_alp(
    instance: InstanceLike,
    epsilon: float,
    *,
    variant: str = "ALP-1D-2I",
    solver: str = "highs",
    pricing: str = "mip",
) -> ALPParameters:
    """Solve the approximate linear program by column generation.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.
        epsilon: The state-relevance weight ε, from 0 to 1e6: how many patients the ALP expects
            in each entry of `x`.
        variant: One of `VARIANTS`. "2I" gives each type and region one price for a visit, and
            "1D" lays the regions out on a line.
        solver: For the master LP: "highs" or "ecos" through CVXPY, or "highspy", which keeps its
            basis.
        pricing: "mip" in CVXPY, or the "compiled" exact search, which is much faster.

    Returns:
        The optimal parameters, for `make_policy("alp", env, parameters=...)`.

    Raises:
        InputError: If an argument is wrong, or the instance has a team.
        MissingExtraError: For "ecos", where it is not installed.

    Examples:
        >>> solve_alp("small", 0.5, solver="highspy", pricing="compiled").visit_price.shape
        (1, 12)
    """
    check_epsilon(epsilon)
    return ColumnGeneration(load_instance(instance), variant, solver, pricing).solve(epsilon)
