"""The two ways to solve a fit's equations, gram · w = moments, with some weights at least 0."""

import numpy as np

from hrsp_gym.support.arrays import Array
from hrsp_gym.support.highs import own_highs_threads


def solve_rows(gram: Array, moments: Array, convex: Array) -> Array:
    """The weights of least absolute slack in gram · w = moments, with w ≥ 0 where `convex`.

    The rows are first made uncorrelated, so that each counts alike. Slack is allowed on both sides,
    as in a smoothed ALP, so the value is no lower bound.
    """
    import cvxpy as cp

    values, vectors = np.linalg.eigh(gram)
    rows, sides = (vectors * values**0.5) @ vectors.T, (vectors / values**0.5) @ vectors.T @ moments
    weights, slack = cp.Variable(len(moments)), cp.Variable((2, len(moments)), nonneg=True)
    limits = [rows @ weights + slack[0] - slack[1] == sides, weights[np.flatnonzero(convex)] >= 0]
    program = cp.Problem(cp.Minimize(cp.sum(slack)), limits)
    # Any weights are feasible, but presolve can be misled by the rows' smallest entries.
    with own_highs_threads():
        program.solve(solver=cp.HIGHS, presolve="off", threads=1)
    if program.status != cp.OPTIMAL:
        raise RuntimeError(f"alp-load's linear program ended as {program.status}")
    found = np.asarray(weights.value)
    return np.asarray(np.where(convex, np.maximum(found, 0), found))


def signed_least_squares(gram: Array, moments: Array, convex: Array) -> Array:
    """With w ≥ 0 where `convex`. Windows and teams have too many weights for `solve_rows`."""
    from scipy.linalg import cholesky, solve_triangular
    from scipy.optimize import nnls

    order, free = np.argsort(convex, kind="stable"), int((~convex).sum())
    root = cholesky(gram[np.ix_(order, order)])
    sides, weights = solve_triangular(root, moments[order], trans="T"), np.empty(len(order))
    weights[order[free:]] = bounded = nnls(
        root[free:, free:], sides[free:], maxiter=30 * len(order)
    )[0]
    weights[order[:free]] = solve_triangular(
        root[:free, :free], sides[:free] - root[:free, free:] @ bounded
    )
    return weights
