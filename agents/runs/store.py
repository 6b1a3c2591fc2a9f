"""From an agent's files to a policy."""

import dataclasses
import importlib
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from hrsp_gym.adapters.live_env import acting_in
from hrsp_gym.errors import InputError, check_options, warn_user
from hrsp_gym.instances import Instance
from hrsp_gym.instances.problems import check_problem
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting, setting_of
from hrsp_gym.support.files import PathLike, read_document
from hrsp_gym.support.meter import note_use

from .registry import STORED_ALGORITHMS, is_retired
from .settings import TrainSettings, problem_of_run, stored_settings, uses_of
from .training_range import outside
from .weights import (
    AGENT,
    AGENT_NAMES,
    WEIGHTS,
    agent_folder,
    read_agent,
    read_settings,
    require_rl,
)

__all__ = ["AGENT_NAMES", "agent_maker", "load_agent"]


def _problems(folder: Path) -> tuple[str, ...]:
    """Return the kinds of problem that the agent may act on, if its weights fit."""
    with read_document(folder / AGENT, "agent") as record:
        row = STORED_ALGORITHMS[stored_settings(record["settings"]).algorithm]
        return row.after_windows if record.get("windows") else row.problems


def _warn_outside_range(name: PathLike, instance: Instance) -> None:
    with read_document(agent_folder(name) / AGENT, "agent") as record:
        phrases = outside(record.get("trained_range", {}), instance)
    if phrases:
        warn_user(
            f"the agent {name} was not trained on such an instance, and may do worse than "
            f"rejecting everyone: the {'; the '.join(phrases)}"
        )


def _network_for(
    settings: TrainSettings, weights: dict[str, Any], setting: Setting
) -> tuple[Any, Any]:
    """Return a network with room for these weights, and the `policy_of` of its kind."""
    if is_retired(settings.algorithm, settings.observation, weights):
        retired = importlib.import_module(".._retired.networks", __package__)
        return retired.network_for(settings, weights, setting), retired.policy_of
    learner = STORED_ALGORITHMS[settings.algorithm].learner()
    return learner.new_network(settings, setting), learner.policy_of


def load_agent(name_or_path: PathLike, env: Any, **options: Any) -> Policy:
    """Open a shipped agent or a training run. No pickle is read.

    It warns if the instance lies outside the range that the agent was trained on.

    Args:
        name_or_path: One of `AGENT_NAMES`, or the folder of a run.
        env: The environment to act in, or an instance.
        **options: Value agents take `beam_width`, the number of partial plans that their
            look-ahead keeps; 1 is greedy.

    Returns:
        A `Policy` for the plain observation. That of a team agent has a `roster`, the nurses whom
            it employs.

    Raises:
        InputError: If the files are damaged, or the weights do not fit the instance.
        MissingExtraError: Without the `rl` extra.

    Examples:
        >>> load_agent("model-free", "team").instance.area.regions
        40
    """
    settings, weights = read_agent(name_or_path)
    require_rl()
    import torch

    from .threads import one_thread

    row = STORED_ALGORITHMS[settings.algorithm]
    setting = setting_of(env).plain()
    check_options(options, {"beam_width"} & set(row.options))
    problems = _problems(agent_folder(name_or_path))
    advice = "the agent 'model-free' serves all"
    check_problem(str(name_or_path), problems, setting.instance, advice)
    if (uses := uses_of(settings)) in ("features", "model"):
        note_use("model" if uses == "model" else "features")
    # Building a network draws initial weights, which must not move the caller's generator.
    with torch.random.fork_rng(devices=[]), one_thread():
        settings = dataclasses.replace(settings, **options)
        network, policy_of = _network_for(settings, weights, setting)
        try:
            network.load_state_dict(weights)
        except RuntimeError:
            path = agent_folder(name_or_path) / WEIGHTS
            raise InputError(f"{path}: these weights do not fit this instance's spaces") from None
        _warn_outside_range(name_or_path, setting.instance)
        policy: Policy = policy_of(network, settings, setting)
    return acting_in(env, policy)


def agent_maker(name_or_path: PathLike) -> tuple[Any, tuple[str, ...], Path]:
    """Return the fields of a `Maker`, for the resolver of names."""
    folder = agent_folder(name_or_path).resolve()
    settings = read_settings(folder)[0]
    problems = _problems(folder)
    if STORED_ALGORITHMS[settings.algorithm].uses is None and len(problems) > 1:
        # The inputs of a stable-baselines3 network differ between one nurse and a team. The
        # instance's file may be gone, and then only the weights can tell.
        with suppress(InputError):
            problems = (problem_of_run(settings),)
    return partial(load_agent, name_or_path), problems, folder
