"""The algorithms that a run can train, one row for each. Nothing here imports torch."""

import importlib
from collections.abc import Collection
from typing import Any, Literal, NamedTuple

from hrsp_gym.errors import InputError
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
    # A subclass of `Learner`, as its module in `agents` and its name.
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
        return getattr(importlib.import_module(f"..{module}", __package__), name)


def _stock(*options: str, needs_sequential: bool = False) -> Algorithm:
    """Return the row of an algorithm of stable-baselines3."""
    return Algorithm(
        path="sb3.learner:SB3Learner",
        trains_on=ALL_PROBLEMS,
        problems=SINGLE_OR_TEAM,
        uses=None,
        options=("observation", "sequential", "shaping", "reward_scale", *options),
        needs_sequential=needs_sequential,
    )


_MINIBATCHES = ("batch_size", "epochs")
_ACTOR_CRITIC = ("trace_decay", "entropy", "imitate", "group_size")
_TD = (*_MINIBATCHES, "trace_decay", "warm_up_days", "start_from")
ALGORITHMS = {
    "model-free": Algorithm(
        path="model_free.learner:AgencyLearner",
        trains_on=ALL_PROBLEMS,
        problems=ALL_PROBLEMS,
        uses="observation",
        options=("epochs", "trace_decay", "start_from", "beam_width"),
        after_windows=ALL_PROBLEMS,
        mixes_agencies=True,
    ),
    "value-v2": Algorithm(
        path="generalist.learner:ValueLearner",
        trains_on=SINGLE,
        problems=SINGLE,
        uses="model",
        options=(*_TD, "beam_width"),
        least_envs=2,
    ),
    "team": Algorithm(
        path="team.learner:TeamLearner",
        trains_on=TEAM,
        problems=SINGLE_OR_TEAM,
        uses="model",
        options=_TD,
    ),
    "maskable-ppo": _stock(*_ACTOR_CRITIC, *_MINIBATCHES),
    "ppo": _stock(*_ACTOR_CRITIC, *_MINIBATCHES),
    "a2c": _stock(*_ACTOR_CRITIC),
    "dqn": _stock(*_MINIBATCHES, needs_sequential=True),
}
_RETIRED_ROW = Algorithm("", (), SINGLE, "model", (*_TD, "beam_width"))
# All that a stored run may name. The last two only act, with the networks of `_retired`.
STORED_ALGORITHMS = ALGORITHMS | {
    "value": _RETIRED_ROW,
    "afterstate": _RETIRED_ROW._replace(after_windows=SINGLE_OR_WINDOWS),
}


def is_retired(algorithm: str, observation: str, weight_names: Collection[str]) -> bool:
    """Return whether a run has a network that can no longer be trained.

    A run does not name its policy class. On `cells` it had a `StructuredPolicy`, unless its weights
    have the `units` of `AgencyPolicy`.
    """
    if algorithm not in ALGORITHMS:
        return True
    return observation == "cells" and bool(weight_names) and "units" not in weight_names


def check_trainable(algorithm: str, observation: str, weight_names: Collection[str] = ()) -> None:
    if is_retired(algorithm, observation, weight_names):
        what = "StructuredPolicy" if algorithm in ALGORITHMS else f"the algorithm {algorithm!r}"
        raise InputError(
            f"{what} can no longer be trained, though its runs still open and act. Use "
            "hrsp-gym 1.4.0 to resume one, or train the recipe 'model-free-base'."
        )
