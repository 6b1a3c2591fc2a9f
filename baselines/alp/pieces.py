"""The ALP's parameters for every ε."""

import numpy as np

from hrsp_gym.instances import Instance, InstanceLike, load_instance
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.progress import progress_bar

from .column_generation import LEAST_EPSILON, ColumnGeneration
from .parameters import ALPParameters


def beyond_all(instance: Instance) -> float:
    """An ε in the last piece. The objective has ε times 1 - γ, so it grows as γ nears 1."""
    return max(1e4, 100 / (1 - instance.costs.discount))


def _beats(theta: Array, other: Array, objective: Array, margin: float) -> bool:
    """By more than `margin`, and by more than rounding, which grows with the cost weights."""
    rounding = 1e-11 * np.abs(objective) @ np.maximum(np.abs(theta), np.abs(other))
    return bool(objective @ (theta - other) > max(margin, rounding))


def epsilon_pieces(instance: InstanceLike) -> list[tuple[float, ALPParameters]]:
    """Every optimal solution of ALP-1D-2I. The parameters are piecewise constant in ε.

    The optimal value is convex and piecewise linear in ε. Solving where the lines of two known
    solutions cross either finds a new one between them or proves that there is none.

    Args:
        instance: A name, the path of a TOML file, or an `Instance`.

    Returns:
        By rising ε, pairs of the ε from which a solution holds and its parameters, whose own
            `epsilon` lies inside the piece.
    """
    generator = ColumnGeneration(load_instance(instance))
    program = generator.program
    solutions = [generator.optimise(program.objective(LEAST_EPSILON))]
    starts, pending = [0.0], [generator.optimise(program.objective(beyond_all(program.instance)))]
    for _ in progress_bar("solving the ALP", iter(lambda: bool(pending), False), unit=" programs"):
        if not _beats(pending[-1], solutions[-1], program.per_epsilon, 1e-9):
            pending.pop()
            continue
        step: Array = pending[-1] - solutions[-1]
        crossing = max(float(-(program.at_zero @ step) / (program.per_epsilon @ step)), starts[-1])
        objective = program.objective(crossing)
        between = generator.optimise(objective)
        if all(_beats(between, known, objective, 1e-8) for known in (solutions[-1], pending[-1])):
            pending.append(between)
        else:
            solutions.append(pending.pop())
            starts.append(crossing)
    ends = [*starts[1:], 2 * starts[-1]]
    return [
        (start, program.parameters(theta, (start + end) / 2))
        for start, end, theta in zip(starts, ends, solutions, strict=True)
    ]
