"""The algorithms that a run can train, one row for each. Nothing here imports torch."""

import importlib
from typing import Any, Literal, NamedTuple

from hrsp_gym.instances.problems import (
    ALL_PROBLEMS,
    SINGLE,
    SINGLE_OR_TEAM,
    SINGLE_OR_WINDOWS,
    TEAM,
)

# What a policy was given, which is the first half of its division in the suite.
Uses = Literal["observation", "features", "model", "undeclared"]


class Algorithm(NamedTuple):
    # A subclass of `Learner`, as its module in this package and its name.
    path: str
    # The kinds of problem that it trains on, and that its agents act on.
    trains_on: tuple[str, ...]
    problems: tuple[str, ...]
    # What its agents act on. None if that depends on the settings' `observation`.
    uses: Uses | None
    # Which it takes of the settings that not every algorithm has.
    options: tuple[str, ...] = ()
    least_envs: int = 1
    needs_sequential: bool = False
    # In place of `problems`, for an agent that was trained with windows.
    after_windows: tuple[str, ...] = ("windows", "team-windows")
    # Whether the stages of one run may be of different kinds.
    mixes_agencies: bool = False

    def learner(self) -> Any:
        module, name = self.path.split(":")
        return getattr(importlib.import_module(f".{module}", __package__), name)


_STOCK = "sb3.learner:SB3Learner", ALL_PROBLEMS, SINGLE_OR_TEAM, None
_ENV = "observation", "sequential", "shaping", "reward_scale"
_MINIBATCHES = "batch_size", "epochs"
_A2C = *_ENV, "trace_decay", "entropy", "imitate", "group_size", "extended"
_TD = *_MINIBATCHES, "trace_decay", "warm_up_days", "start_from"
_VALUE = *_TD, "extended", "beam_width"
ALGORITHMS = {
    "maskable-ppo": Algorithm(*_STOCK, (*_A2C, *_MINIBATCHES)),
    "ppo": Algorithm(*_STOCK, (*_A2C, *_MINIBATCHES)),
    "a2c": Algorithm(*_STOCK, _A2C),
    "dqn": Algorithm(*_STOCK, (*_ENV, *_MINIBATCHES), needs_sequential=True),
    "value": Algorithm("legacy.value_learner:FirstValueLearner", SINGLE, SINGLE, "model", _VALUE),
    "value-v2": Algorithm("value.learner:ValueLearner", SINGLE, SINGLE, "model", _VALUE, 2),
    "afterstate": Algorithm(
        "legacy.afterstate.learner:AfterstateLearner",
        SINGLE_OR_WINDOWS,
        SINGLE,
        "model",
        (*_TD, "beam_width"),
        2,
        after_windows=SINGLE_OR_WINDOWS,
    ),
    "team": Algorithm(
        "legacy.team_learner:TeamLearner", TEAM, SINGLE_OR_TEAM, "model", (*_TD, "extended")
    ),
    "model-free": Algorithm(
        "agency.learner:AgencyLearner",
        ALL_PROBLEMS,
        ALL_PROBLEMS,
        "observation",
        ("epochs", "trace_decay", "start_from", "beam_width"),
        after_windows=ALL_PROBLEMS,
        mixes_agencies=True,
    ),
}
