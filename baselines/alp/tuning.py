"""The choice of ε and of the tie rule."""

from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import Array
from ...instances import Instance, InstanceLike, load_instance
from ..racing import race
from .column_generation import LEAST_EPSILON, ColumnGeneration
from .parameters import ALPParameters
from .policy import TIE_RULES, ALPPolicy


def _beats(theta: Array, other: Array, objective: Array, margin: float) -> bool:
    """By more than `margin`, and by more than rounding, which grows with the cost weights."""
    rounding = 1e-11 * np.abs(objective) @ np.maximum(np.abs(theta), np.abs(other))
    return bool(objective @ (theta - other) > max(margin, rounding))


def epsilon_pieces(instance: InstanceLike) -> list[tuple[float, ALPParameters]]:
    """Every optimal solution of ALP-1D-2I, each with the ε from which it holds.

    The optimal value is convex and piecewise linear in ε. Solving where the lines of two known
    solutions cross either finds a new one between them or proves that there is none. Each
    solution's own `epsilon` lies inside its piece.
    """
    generator = ColumnGeneration(load_instance(instance))
    program = generator.program
    solutions = [generator.optimise(program.objective(LEAST_EPSILON))]
    # ε enters the objective times 1 - γ, so the last piece moves out as γ nears 1.
    beyond_all = max(1e4, 100 / (1 - program.instance.costs.discount))
    starts, pending = [0.0], [generator.optimise(program.objective(beyond_all))]
    while pending:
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


def same_prices(a: ALPParameters, b: ALPParameters) -> bool:
    return bool(np.allclose(a.tau, b.tau, rtol=1e-7, atol=1e-7))


def paper_search(instance: Instance) -> list[ALPParameters]:
    """The parameter sets that Algorithm EC.1 evaluates.

    Where no ε makes the policy reject everything, it ends when τ can grow no further.
    """
    solve: Callable[[float], ALPParameters] = ColumnGeneration(instance).solve
    last, low, high = solve(1e4), 0.0, float(instance.arrival_rate.mean())
    visited = [solve(low)]
    while not (same_prices(visited[-1], last) or ALPPolicy(instance, visited[-1]).rejects_all()):
        while same_prices(upper := solve(high), visited[-1]):
            low, high = high, (2 * high if len(visited) == 1 else high + 2 * (high - low))
        while high - low > 1e-7 and not same_prices(middle := solve((low + high) / 2), upper):
            if same_prices(middle, visited[-1]):
                low = middle.epsilon
            else:
                high, upper = middle.epsilon, middle
        visited.append(upper)
        low, high = high, 2 * high - low
    return visited


def _best(instance: Instance, sets: Sequence[ALPParameters], rules: Sequence[str]) -> ALPPolicy:
    distinct: dict[bytes, ALPPolicy] = {}
    for parameters in sets:
        for ties in rules:
            policy = ALPPolicy(instance, parameters, ties)
            distinct.setdefault(policy.behaviour(), policy)
    candidates = list(distinct.values())
    return candidates[race(instance, candidates)]


def tune(instance: Instance, rules: Sequence[str] = TIE_RULES) -> ALPPolicy:
    """The best policy over all pieces and the given tie rules."""
    return _best(instance, [parameters for _, parameters in epsilon_pieces(instance)], rules)


def tune_as_paper(instance: Instance) -> ALPPolicy:
    return _best(instance, paper_search(instance), ["accept"])
