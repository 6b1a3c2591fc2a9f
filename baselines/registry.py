"""The baselines, one row for each."""

import importlib
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from hrsp_gym.instances.problems import PROBLEMS, SINGLE_OR_WINDOWS
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting

from .alp.pooled import pooled_alp
from .alp.staffing import TeamALP
from .alp.tuning import make_alp, make_windows_alp
from .alp_load.tuning import make_load_alp, make_team_load_alp
from .myopic.policy import Myopic, PaperMyopic
from .optimal.policy import OptimalPolicy
from .rollout.policy import Rollout
from .rules import AcceptAll, RandomChoice, RejectAll
from .scenario_based.tuning import make_scenario_based

_TEAMS = ("team", "team-windows")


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
    "alp": {
        "single": partial(make_alp, "alp"),
        "windows": make_windows_alp,
        **dict.fromkeys(_TEAMS, TeamALP),
    },
    "alp-paper": {"single": partial(make_alp, "alp-paper")},
    "alp-pooled": {"team": pooled_alp},
    "myopic": dict.fromkeys(PROBLEMS, lambda env: Myopic(env)),
    "myopic-paper": {"single": PaperMyopic},
    "sb": dict.fromkeys(SINGLE_OR_WINDOWS, make_scenario_based),
    "accept-all": dict.fromkeys(PROBLEMS, AcceptAll),
    "reject-all": dict.fromkeys(PROBLEMS, RejectAll),
    "random": dict.fromkeys(PROBLEMS, RandomChoice),
    "optimal": {"single": OptimalPolicy},
    "alp-load": dict.fromkeys(SINGLE_OR_WINDOWS, make_load_alp)
    | dict.fromkeys(_TEAMS, make_team_load_alp),
    "rollout": dict.fromkeys(PROBLEMS, _rollout),
}
# These act on the observation alone. All others know the model.
RULES = ("accept-all", "reject-all", "random")
POLICY_NAMES = tuple(name for name, row in BASELINES.items() if "single" in row)
TEAM_POLICY_NAMES = tuple(name for name, row in BASELINES.items() if "team" in row)
