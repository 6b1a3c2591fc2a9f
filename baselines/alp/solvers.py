"""Calls to HiGHS and ECOS through CVXPY, with the settings that exactness needs."""

import importlib.util
from typing import Any

import numpy as np

from hrsp_gym.errors import MissingExtraError
from hrsp_gym.support.highs import HIGHS_OPTIONS, own_highs_threads

_ECOS_OPTIONS = {"abstol": 1e-9, "reltol": 1e-10, "feastol": 1e-9, "max_iters": 300}


def solve_cvxpy(problem: Any, solver: str = "highs") -> float:
    """The optimal value. Whatever the solver reports, the solution must meet the constraints."""
    if solver == "ecos":
        if importlib.util.find_spec("ecos") is None:
            raise MissingExtraError(
                "ECOS has no wheel for this Python or machine, so it was not installed. Use "
                'solver="highs", or build it with a C compiler: pip install ecos.'
            )
        problem.solve(solver="ECOS", **_ECOS_OPTIONS)
    else:
        with own_highs_threads():
            problem.solve(solver="HIGHS", **HIGHS_OPTIONS)
    solved = problem.status == "optimal" or (
        solver == "ecos" and problem.status == "optimal_inaccurate"
    )
    if not solved or not all(map(_holds, problem.constraints)):
        raise RuntimeError(f"{solver} returned no valid solution (status {problem.status!r})")
    return float(problem.value)


def _holds(constraint: Any) -> bool:
    """CVXPY gives a violation as an array or as a float. One that is NaN does not hold."""
    return bool(np.all(constraint.violation() <= 1e-5))
