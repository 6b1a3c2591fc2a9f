"""Baselines by name."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from hrsp_gym.errors import InputError, check_choice, check_count, check_options
from hrsp_gym.instances.instance import has_digest
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting, setting_of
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
from .teams.policies import TeamALP, TeamMyopic, TeamPolicy
from .teams.pooled import pooled_alp
from .tuning.store import tuned, tuned_alp, tuned_scenario_based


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
        best = tuned_scenario_based(env.instance)
        threshold, must_fit = round(best.threshold * scenarios / SCENARIOS), best.must_fit
    return ScenarioBased(env, threshold, scenarios, seed, must_fit or False)


def _load_alp(env: Setting, weights: Any = None, beam_width: int = 16) -> Policy:
    check_count("beam_width", beam_width, most=1024)
    if weights is not None:
        return LoadALP(env, weights, beam_width)
    return tuned("alp-load", env.instance, lambda entry: LoadALP(env, entry["weights"], beam_width))


def _rollout(
    env: Setting,
    base: Any = "alp",
    samples: int = 16,
    days: int | None = None,
    candidates: int = 12,
    seed: int = 0,
) -> Policy:
    if isinstance(base, str):
        base = make_policy(base, env.instance)
    return Rollout(env, base, samples, days, candidates, seed)


_BUILDERS: dict[str, Callable[..., Policy]] = {
    "alp": partial(_alp, "alp"),
    "alp-paper": partial(_alp, "alp-paper"),
    "myopic": Myopic,
    "myopic-paper": PaperMyopic,
    "sb": _scenario_based,
    "accept-all": AcceptAll,
    "reject-all": RejectAll,
    "random": RandomChoice,
    "optimal": OptimalPolicy,
    "alp-load": _load_alp,
    "rollout": _rollout,
}
_TEAM_BUILDERS: dict[str, Callable[..., Policy]] = {
    "alp": TeamALP,
    "alp-pooled": pooled_alp,
    "myopic": TeamMyopic,
    "reject-all": TeamPolicy,
    "rollout": _rollout,
}
# Programs loop over these on one nurse's instances, so a team's own policies are listed apart.
POLICY_NAMES, TEAM_POLICY_NAMES = tuple(_BUILDERS), tuple(_TEAM_BUILDERS)
BASELINES = tuple(_BUILDERS | _TEAM_BUILDERS)


def make_policy(name: str, env: Any, **options: Any) -> Policy:
    """Make a baseline. Settings are tuned on first use and cached; those of named instances ship.

    Args:
        name: One of `POLICY_NAMES`, or for a team of `TEAM_POLICY_NAMES`.
        env: The environment to act in (single, vector, `VecEnv` or PettingZoo), or an instance.
        **options: For "alp" and "alp-paper": `epsilon` or `parameters`, which skip tuning;
            `ties` ("accept" or "reject"); `decision_solver` ("compiled" or "mip"). For "sb":
            `threshold` and `must_fit`, which skip tuning; `scenarios`; `seed`. For "random":
            `seed`. For a team's "alp": `update` ("symmetric" or "asymmetric"). For "alp-pooled":
            `level`, `scale`, `weight` and `ramp`, which together skip tuning; `roster`. For
            "alp-load": `weights`, which skip tuning; `beam_width`. For "rollout": `base`, a
            baseline's name or any policy, by default "alp"; `samples`, the futures of the first
            round; their length in `days`; the most `candidates` to try; `seed`.

    Returns:
        A `Policy`, whose `predict` takes one observation or a batch.

    Raises:
        InputError: If the name or an option is unknown or wrong.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("HRSP-v0")
        >>> action, _ = make_policy("alp", env).predict(env.reset(seed=0)[0])
        >>> action in env.action_space
        True
    """
    check_choice("policy", name, BASELINES)
    setting, builders = setting_of(env), _BUILDERS
    if setting.instance.nurses:
        builders = _TEAM_BUILDERS
        check_choice("team policy", name, builders)
    elif name not in builders:
        raise InputError(f"{name} is for teams, and this instance lists no nurses")
    check_options(options, list(inspect.signature(builders[name]).parameters)[1:])
    return builders[name](setting, **options)
