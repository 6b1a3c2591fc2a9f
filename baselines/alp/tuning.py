"""The choice of one nurse's ε and tie rule, and under windows of the weight of her calendar.

In the full race, every candidate plays up to 256 episodes. It leaves when it trails by three
standard errors of the paired difference.

In successive halving, nine pieces of each tie rule are tried, and the others are interpolated. The
best 24 play 8 episodes of 100 days, whose later days stand for the rest of the year. Each round
halves the field and doubles the episodes, up to 128.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.instances import Instance
from hrsp_gym.instances.instance import has_digest, without_windows
from hrsp_gym.process.setting import Setting
from hrsp_gym.support.files import PathLike

from ..tuning.halving import Trials, is_slow
from ..tuning.racing import race
from ..tuning.store import Entry, tuned
from .column_generation import ColumnGeneration, solve_alp
from .parameters import ALPParameters, from_prices
from .pieces import beyond_all, epsilon_pieces
from .policy import TIE_RULES, ALPPolicy
from .windows import TIE_WEIGHT, WindowsALP

_WEIGHTS = (0.03, 0.1, 0.25, 0.5, 1.0)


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


def tune_under_windows(instance: Instance) -> WindowsALP:
    """Over the pieces of the ALP without windows. With a real weight, no tie is left to rule on."""
    pieces = [parameters for _, parameters in epsilon_pieces(without_windows(instance))]
    rules = [*((ties, TIE_WEIGHT) for ties in TIE_RULES), *(("accept", w) for w in _WEIGHTS)]
    lines = [[WindowsALP(instance, piece, *rule) for piece in pieces] for rule in rules]
    trials = Trials(instance, episodes=8, days=100)
    return trials.halve(trials.narrow(lines, keep=24), blocks=16)


def alp_entry(instance: Instance, quick: bool | None = None, name: str = "alp") -> Entry:
    """Tune afresh. By default the full race is run only where days are quick to simulate."""
    tuner = tune if name == "alp" else tune_as_paper
    quick = is_slow(instance) if quick is None else quick
    best = tune_under_windows(instance) if instance.windows else tuner(instance, quick=quick)
    found = best.parameters
    return {
        "epsilon": found.epsilon,
        "ties": best.ties,
        "eta": found.eta,
        "visit_price": np.asarray(found.visit_price).tolist(),
        "rho": found.rho.tolist(),
    } | ({"weight": best.weight} if isinstance(best, WindowsALP) else {})


def alp_from(env: Setting, entry: Entry) -> ALPPolicy | WindowsALP:
    """Return the policy that a tuned entry stands for."""
    prices = (entry[name] for name in ("eta", "visit_price", "rho", "epsilon"))
    if not env.instance.windows:
        parameters = from_prices(env.instance, *prices)
        return ALPPolicy(env, parameters, entry["ties"], prizes=entry.get("prizes"))
    parameters = from_prices(without_windows(env.instance), *prices)
    return WindowsALP(env, parameters, entry["ties"], entry["weight"])


def tuned_alp(instance: Instance, name: str = "alp") -> ALPPolicy | WindowsALP:
    """Return one nurse's policy, which is tuned on first use."""
    return tuned(
        name, instance, partial(alp_from, Setting(instance)), partial(alp_entry, name=name)
    )


def make_alp(
    name: str,
    env: Setting,
    epsilon: float | None = None,
    ties: str | None = None,
    parameters: ALPParameters | PathLike | None = None,
    decision_solver: str = "compiled",
) -> ALPPolicy:
    if ties is not None:
        check_choice("tie rule", ties, TIE_RULES)
    if parameters is not None and epsilon is not None:
        raise InputError("give epsilon or parameters, not both")
    if epsilon is not None:
        parameters = solve_alp(env.instance, epsilon, solver="highspy", pricing="compiled")
    elif parameters is None:
        best: Any = tuned_alp(env.instance, name)
        prizes = best.prizes if ties in (None, best.ties) else None
        return ALPPolicy(env, best.parameters, ties or best.ties, decision_solver, prizes)
    elif not isinstance(parameters, ALPParameters):
        path, parameters = parameters, ALPParameters.load(parameters)
        if not has_digest(env.instance, parameters.digest):
            raise InputError(
                f"{path} holds the parameters of another instance; to use them all the same, "
                "pass ALPParameters.load(path)"
            )
    return ALPPolicy(env, parameters, ties or "accept", decision_solver)


def make_windows_alp(
    env: Setting, epsilon: float | None = None, ties: str | None = None, weight: float | None = None
) -> ALPPolicy | WindowsALP:
    if epsilon is None:
        if ties is not None or weight is not None:
            raise InputError("ties and weight are tuned along with epsilon; give that too")
        return tuned("alp", env.instance, partial(alp_from, env), alp_entry)
    found = solve_alp(without_windows(env.instance), epsilon, solver="highspy", pricing="compiled")
    return WindowsALP(env, found, ties or "accept", TIE_WEIGHT if weight is None else weight)
