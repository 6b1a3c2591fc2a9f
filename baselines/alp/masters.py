"""The restricted master problem. It is solved as the ALP itself, so no dual signs are read."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp

from hrsp_gym.support.arrays import Array
from hrsp_gym.support.highs import new_highs, own_highs_threads

from .program import Program
from .solvers import solve_cvxpy


class Master(Protocol):
    def add(self, constraint: Array, cost: float) -> None: ...

    def solve(self, objective: Array) -> Array: ...


class CvxpyMaster:
    """Built anew for each solve, with HiGHS or ECOS."""

    def __init__(self, program: Program, solver: str) -> None:
        self._rows, self._costs, self._solver = program.rays, program.ray_costs, solver

    def add(self, constraint: Array, cost: float) -> None:
        self._rows = sp.vstack([self._rows, sp.csr_array(constraint[None])], format="csr")
        self._costs = np.append(self._costs, cost)

    def solve(self, objective: Array) -> Array:
        import cvxpy as cp

        theta = cp.Variable(len(objective))
        constraints = [self._rows @ theta <= self._costs, theta[1:] >= 0]
        solve_cvxpy(cp.Problem(cp.Maximize(objective @ theta), constraints), self._solver)
        return np.array(theta.value)


class WarmMaster:
    """One HiGHS model that keeps its basis from solve to solve, for tuning."""

    def __init__(self, program: Program) -> None:
        self._highs = highs = new_highs()
        self._columns = np.arange(program.size, dtype=np.int32)
        highs.addVars(
            program.size, np.where(self._columns, 0, -np.inf), np.full(program.size, np.inf)
        )
        rays, count = program.rays, len(program.ray_costs)
        lower = np.full(count, -np.inf)
        highs.addRows(
            count, lower, program.ray_costs, rays.nnz, rays.indptr, rays.indices, rays.data
        )

    def add(self, constraint: Array, cost: float) -> None:
        used = np.flatnonzero(constraint)
        self._highs.addRow(-np.inf, cost, len(used), used, constraint[used])

    def solve(self, objective: Array) -> Array:
        highs = self._highs
        highs.changeColsCost(len(objective), self._columns, -objective)
        for _ in range(2):
            with own_highs_threads():
                highs.run()
            status = highs.modelStatusToString(highs.getModelStatus())
            if status == "Optimal":
                return np.array(highs.getSolution().col_value)
            highs.clearSolver()
        raise RuntimeError(f"HiGHS ended the ALP's master problem with status {status!r}")
