"""The baselines, one row for each."""

import importlib
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from hrsp_gym.errors import InputError, check_choice, check_count
from hrsp_gym.instances.instance import has_digest, without_windows
from hrsp_gym.instances.problems import PROBLEMS
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting
from hrsp_gym.support.files import PathLike

from .alp.column_generation import solve_alp
from .alp.parameters import ALPParameters
from .alp.policy import TIE_RULES, ALPPolicy
from .alp_load.basis import LoadALP
from .myopic.policy import Myopic, PaperMyopic
from .optimal.policy import OptimalPolicy
from .rollout.policy import Rollout
from .rules import AcceptAll, RandomChoice, RejectAll
from .scenario_based.policy import SCENARIOS, ScenarioBased
from .teams.load_tuning import team_load_alp
from .teams.policies import TeamALP, TeamMyopic, TeamPolicy
from .teams.pooled import pooled_alp
from .tuning.store import alp_from, tuned, tuned_alp, tuned_scenario_based
from .windows.insertion import TIE_WEIGHT, WindowsALP, WindowsMyopic
from .windows.load import WindowsLoadALP
from .windows.scenarios import WindowsScenarioBased


def _alp(
    name: str,
    env: Setting,
    epsilon: float | None = None,
    ties: str | None = None,
    parameters: ALPParameters | PathLike | None = None,
    decision_solver: str = "compiled",
) -> Policy:
    if ties is not None:
        check_choice("tie rule", ties, TIE_RULES)
    if parameters is not None and epsilon is not None:
        raise InputError("give epsilon or parameters, not both")
    if epsilon is not None:
        parameters = solve_alp(env.instance, epsilon, solver="highspy", pricing="compiled")
    elif parameters is None:
        parameters, tuned_ties = tuned_alp(env.instance, name)
        ties = ties or tuned_ties
    elif not isinstance(parameters, ALPParameters):
        path, parameters = parameters, ALPParameters.load(parameters)
        if not has_digest(env.instance, parameters.digest):
            raise InputError(
                f"{path} holds the parameters of another instance; to use them all the same, "
                "pass ALPParameters.load(path)"
            )
    return ALPPolicy(env, parameters, ties or "accept", decision_solver)


def _windows_alp(
    env: Setting, epsilon: float | None = None, ties: str | None = None, weight: float | None = None
) -> Policy:
    relaxed = without_windows(env.instance)
    if epsilon is not None:
        parameters = solve_alp(relaxed, epsilon, solver="highspy", pricing="compiled")
        return WindowsALP(
            env, parameters, ties or "accept", TIE_WEIGHT if weight is None else weight
        )
    if ties is not None or weight is not None:
        raise InputError("ties and weight are tuned along with epsilon; give that too")
    return tuned("alp", env.instance, lambda e: WindowsALP(env, *alp_from(relaxed, e), e["weight"]))


def _scenario_based(
    kind: type[ScenarioBased],
    env: Setting,
    threshold: int | None = None,
    scenarios: int = SCENARIOS,
    seed: int = 0,
    must_fit: bool | None = None,
) -> Policy:
    if threshold is None:
        if must_fit is not None:
            raise InputError("must_fit is tuned along with the threshold; give both or neither")
        kind(env, 0, scenarios, seed)  # Wrong options are refused before tuning.
        best = tuned_scenario_based(env.instance, kind)
        threshold, must_fit = round(best.threshold * scenarios / SCENARIOS), best.must_fit
    return kind(env, threshold, scenarios, seed, must_fit or False)


def _load_alp(
    kind: Callable[..., Policy], env: Setting, weights: Any = None, beam_width: int = 16
) -> Policy:
    check_count("beam_width", beam_width, most=1024)
    if weights is not None:
        return kind(env, weights, beam_width)
    return tuned("alp-load", env.instance, lambda entry: kind(env, beam_width=beam_width, **entry))


def _rollout(
    env: Setting,
    base: Any = "alp",
    samples: int = 16,
    days: int | None = None,
    candidates: int = 12,
    seed: int = 0,
) -> Policy:
    if isinstance(base, str | os.PathLike):
        base = importlib.import_module(__package__).make_policy(base, env.instance)
    return Rollout(env, base, samples, days, candidates, seed)


# Each baseline's builder for each kind of problem that it supports.
BASELINES: dict[Any, dict[str, Callable[..., Policy]]] = {
    "alp": {"single": partial(_alp, "alp"), "team": TeamALP, "windows": _windows_alp},
    "alp-paper": {"single": partial(_alp, "alp-paper")},
    "alp-pooled": {"team": pooled_alp},
    "myopic": {"single": Myopic, "team": TeamMyopic, "windows": WindowsMyopic},
    "myopic-paper": {"single": PaperMyopic},
    "sb": {
        "single": partial(_scenario_based, ScenarioBased),
        "windows": partial(_scenario_based, WindowsScenarioBased),
    },
    "accept-all": {"single": AcceptAll},
    "reject-all": {"single": RejectAll, "team": TeamPolicy, "windows": RejectAll},
    "random": {"single": RandomChoice, "windows": RandomChoice},
    "optimal": {"single": OptimalPolicy},
    "alp-load": {
        "single": partial(_load_alp, LoadALP),
        "team": team_load_alp,
        "windows": partial(_load_alp, WindowsLoadALP),
    },
    "rollout": dict.fromkeys(PROBLEMS, _rollout),
}
# These act on the observation alone. All others know the model.
RULES = ("accept-all", "reject-all", "random")
POLICY_NAMES = tuple(name for name, row in BASELINES.items() if "single" in row)
TEAM_POLICY_NAMES = tuple(name for name, row in BASELINES.items() if "team" in row)
