"""Tune a baseline's few scalar settings on a variant of the problem."""

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from hrsp_gym.adapters.variant_players import Variant
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.protocol import results_of
from hrsp_gym.instances.instance import without_windows
from hrsp_gym.policy import Policy
from hrsp_gym.support.parallel import Runner
from hrsp_gym.support.seeds import Purpose

from .alp.column_generation import ColumnGeneration
from .alp.policy import ALPPolicy
from .alp.pooled import PooledALP
from .alp.staffing import TeamALP
from .alp.windows import WindowsALP
from .alp_load.policy import LoadALP, basis_of
from .myopic import Myopic
from .scenario_based.policy import ScenarioBased

UNCHANGED = "as for the plain problem"
# The episodes of the two rounds, the most days in each, and how many rivals enter the second.
_ROUNDS, _MOST_DAYS, _FINALISTS = (10, 40), 150, 3


def _with_epsilon(policy: Any, factor: float) -> Policy:
    """Return one nurse's ALP, solved again with so many times its ε."""
    own = policy.instance
    epsilon = factor * (policy.parameters.epsilon or float(own.arrival_rate.mean()))
    parameters = ColumnGeneration(without_windows(own)).solve(epsilon)
    if isinstance(policy, WindowsALP):
        return WindowsALP(own, parameters, policy.ties, policy.weight)
    return ALPPolicy(own, parameters, policy.ties)


def _alp(policy: Any, factor: float) -> Policy:
    if not isinstance(policy, TeamALP):
        return _with_epsilon(policy, factor)
    team = copy.copy(policy)
    team.appointments = [
        one._replace(policy=one.policy and _with_epsilon(one.policy, factor))
        for one in policy.appointments
    ]
    return team


def _alp_load(policy: LoadALP, change: float) -> Policy:
    weights = policy.weights + change * basis_of(policy.instance).one_hour
    return LoadALP(policy.instance, weights, policy.beam_width, policy.roster)


def _alp_pooled(policy: PooledALP, factor: float) -> Policy:
    pricing = policy.pricing
    return PooledALP(policy.instance, replace(pricing, scale=pricing.scale * factor))


def _scenario_based(policy: ScenarioBased, threshold: int) -> Policy:
    return ScenarioBased(policy.instance, threshold, must_fit=policy.must_fit)


# For each baseline: what is changed, how, and the values that are tried.
SETTINGS: dict[str, tuple[str, Callable[[Any, Any], Policy], tuple[float, ...]]] = {
    "alp": ("epsilon times {:g}", _alp, (0, 0.25, 0.5, 0.7, 1.4, 2, 3, 5, 10)),
    "alp-load": (
        "price of an hour {:+g}",
        _alp_load,
        (-0.4, -0.2, -0.1, -0.05, 0.025, 0.05, 0.1, 0.2, 0.4),
    ),
    "alp-pooled": ("scale times {:g}", _alp_pooled, (0.5, 0.8, 0.9, 1.1, 1.25, 1.5, 2)),
    "sb": ("threshold {:g}", _scenario_based, tuple(range(0, 101, 20))),
}


def tune_on_variant(
    name: str, policy: Policy, variant: Variant, protocol: Protocol, runner: Runner
) -> tuple[Policy, str]:
    """Return the baseline that does best on the tuning seeds, and its setting in words."""
    words, changed, values = SETTINGS[name]
    field = {UNCHANGED: policy} | {words.format(value): changed(policy, value) for value in values}
    instance = policy.instance
    for seed, episodes in enumerate(_ROUNDS):
        days, warm_up = min(protocol.days, _MOST_DAYS), protocol.warm_up_days
        trial = Protocol(episodes=episodes, warm_up_days=warm_up, days=days, seed=seed)
        results = results_of(
            instance,
            field,
            Myopic(instance),
            trial,
            runner,
            variant=variant,
            purpose=Purpose.TUNING,
        )
        ranked = sorted(field, key=lambda one: np.mean(results[one].outcome.values))
        field = {one: field[one] for one in dict.fromkeys([UNCHANGED, *ranked[:_FINALISTS]])}
    return field[ranked[0]], ranked[0]
