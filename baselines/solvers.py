"""Calls to HiGHS and ECOS, with the settings that exactness needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

HIGHS_OPTIONS = {
    "threads": 1,
    # The default gap of 1e-4 is the size of the travel cost.
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-9,
    "mip_feasibility_tolerance": 1e-9,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}
_ECOS_OPTIONS = {"abstol": 1e-9, "reltol": 1e-10, "feastol": 1e-9, "max_iters": 300}


@contextmanager
def own_highs_threads() -> Iterator[None]:
    """HiGHS keeps its thread count from one solve to the next, even between libraries.

    Ours run on one thread, which makes a later fork safe, and leave no setting behind.
    """
    import highspy

    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def solve_cvxpy(problem: Any, solver: str = "highs") -> float:
    """The optimal value. Whatever the solver reports, the solution must meet the constraints."""
    if solver == "ecos":
        problem.solve(solver="ECOS", **_ECOS_OPTIONS)
    else:
        with own_highs_threads():
            problem.solve(solver="HIGHS", **HIGHS_OPTIONS)
    solved = problem.status == "optimal" or (
        solver == "ecos" and problem.status == "optimal_inaccurate"
    )
    if not solved or any(c.violation().max(initial=0) > 1e-5 for c in problem.constraints):
        raise RuntimeError(f"{solver} returned no valid solution (status {problem.status!r})")
    return float(problem.value)
