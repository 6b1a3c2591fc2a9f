"""Baselines by name."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from ..errors import InputError, check_choice, check_options
from ..files import PathLike
from ..instances.instance import has_digest
from ..policy import Policy, Setting, setting_of
from .alp.column_generation import ColumnGeneration
from .alp.parameters import ALPParameters
from .alp.policy import TIE_RULES, ALPPolicy
from .myopic import Myopic, PaperMyopic
from .rules import AcceptAll, RandomChoice, RejectAll
from .scenario_based import SCENARIOS, ScenarioBased
from .tuned_store import tuned_alp, tuned_scenario_based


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
        parameters = ColumnGeneration(env.instance).solve(epsilon)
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


def _scenario_based(
    env: Setting,
    threshold: int | None = None,
    scenarios: int = SCENARIOS,
    seed: int = 0,
    must_fit: bool | None = None,
) -> Policy:
    if threshold is None:
        if must_fit is not None:
            raise InputError("must_fit is tuned along with the threshold; give both or neither")
        ScenarioBased(env, 0, scenarios, seed)  # Wrong options are refused before tuning.
        tuned = tuned_scenario_based(env.instance)
        threshold, must_fit = round(tuned.threshold * scenarios / SCENARIOS), tuned.must_fit
    return ScenarioBased(env, threshold, scenarios, seed, must_fit or False)


def _optimal(env: Setting) -> Policy:
    from .bounds.exact import OptimalPolicy

    return OptimalPolicy(env)


_BUILDERS: dict[str, Callable[..., Policy]] = {
    "alp": partial(_alp, "alp"),
    "alp-paper": partial(_alp, "alp-paper"),
    "myopic": Myopic,
    "myopic-paper": PaperMyopic,
    "sb": _scenario_based,
    "accept-all": AcceptAll,
    "reject-all": RejectAll,
    "random": RandomChoice,
    "optimal": _optimal,
}
POLICY_NAMES = tuple(_BUILDERS)


def make_policy(name: str, env: Any, **options: Any) -> Policy:
    """The baseline `name` for an environment or an instance. docs/baselines.md has the options."""
    check_choice("policy", name, _BUILDERS)
    setting, builders = setting_of(env), _BUILDERS
    if setting.instance.nurses:
        from .team import TEAM_BUILDERS

        builders = TEAM_BUILDERS
        check_choice("team policy", name, builders)
    check_options(options, list(inspect.signature(builders[name]).parameters)[1:])
    return builders[name](setting, **options)
