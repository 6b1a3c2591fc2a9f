"""The choice of ε and of the tie rule."""

from collections.abc import Callable, Sequence

import numpy as np

from hrsp_gym.instances import Instance

from ..alp.column_generation import ColumnGeneration
from ..alp.parameters import ALPParameters
from ..alp.pieces import beyond_all, epsilon_pieces
from ..alp.policy import TIE_RULES, ALPPolicy
from .halving import Trials
from .racing import race


def same_prices(a: ALPParameters, b: ALPParameters) -> bool:
    return bool(np.allclose(a.tau, b.tau, rtol=1e-7, atol=1e-7))


def paper_search(instance: Instance) -> list[ALPParameters]:
    """The parameter sets that Algorithm EC.1 evaluates.

    Where no ε makes the policy reject everything, it ends when τ can grow no further.
    """
    solve: Callable[[float], ALPParameters] = ColumnGeneration(instance).solve
    last, low, high = solve(beyond_all(instance)), 0.0, float(instance.arrival_rate.mean())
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


def _best(
    instance: Instance, sets: Sequence[ALPParameters], rules: Sequence[str], quick: bool
) -> ALPPolicy:
    distinct: dict[bytes, ALPPolicy] = {}
    lines: list[list[ALPPolicy]] = [[] for _ in rules]
    for parameters in sets:
        for ties, line in zip(rules, lines, strict=True):
            policy = ALPPolicy(instance, parameters, ties)
            if (first := distinct.setdefault(policy.behaviour(), policy)) not in line:
                line.append(first)
    candidates = list(distinct.values())
    if not quick:
        return candidates[race(instance, candidates)]
    trials = Trials(instance, episodes=8, days=100)
    return trials.halve(trials.narrow(lines, keep=24), blocks=16)


def tune(instance: Instance, rules: Sequence[str] = TIE_RULES, quick: bool = False) -> ALPPolicy:
    """The best policy over all pieces and the given tie rules."""
    return _best(instance, [parameters for _, parameters in epsilon_pieces(instance)], rules, quick)


def tune_as_paper(instance: Instance, quick: bool = False) -> ALPPolicy:
    return _best(instance, paper_search(instance), ["accept"], quick)
