"""What a policy's name stands for: a baseline, an agent, a run's folder or a user's function."""

import importlib
import inspect
import os
import runpy
import sys
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium as gym

from hrsp_gym.adapters.live_env import acting_in
from hrsp_gym.adapters.policy import as_policy
from hrsp_gym.errors import InputError, check_options, unknown
from hrsp_gym.instances import Instance
from hrsp_gym.instances.problems import PROBLEMS, check_problem, problem_of
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import Setting, setting_of
from hrsp_gym.support.files import PathLike
from hrsp_gym.support.meter import note_use

from .registry import BASELINES, RULES

# What counts as a name, and not as a policy itself.
NAME_TYPES = (str, os.PathLike)
# The baselines and the agents that lists name first.
RECOMMENDED = ("alp", "alp-load", "model-free", "generalist-v2", "team")


class Maker(NamedTuple):
    """`make` takes a `Setting` and options. An agent has a `folder`, a function an `address`."""

    make: Callable[..., Policy]
    problems: tuple[str, ...]
    folder: Path | None = None
    address: tuple[str, str, str, int] | None = None


@cache
def imported(module: str, name: str, folder: str, modified: int) -> Any:
    """Workers import it themselves. `modified` keeps a file's cached code from going stale."""
    # As for `python -m`, modules are found in the current folder.
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    try:
        found = runpy.run_path(module) if modified else vars(importlib.import_module(module))
    except ModuleNotFoundError as error:
        raise InputError(f"{module}:{name} cannot be imported: {error}") from None
    if name not in found:
        raise InputError(f"{module} has no function {name!r}")
    return found[name]


def _address(name: str) -> tuple[str, str, str, int] | None:
    """Return the arguments of `imported`, if the name has the form module:function."""
    module, _, function = name.rpartition(":")
    is_file = module.endswith(".py") and Path(module).is_file()
    if not function.isidentifier() or not (
        is_file or all(map(str.isidentifier, module.split(".")))
    ):
        return None
    module = str(Path(module).resolve()) if is_file else module
    return module, function, str(Path.cwd()), is_file and Path(module).stat().st_mtime_ns


def _call_imported(address: tuple[str, str, str, int], argument: Any) -> Any:
    return imported(*address)(argument)


def imported_function(name: str) -> Callable[[Any], Any]:
    """Return the function that "module:function" or "file.py:function" names, for any worker."""
    if not (address := _address(name)):
        raise InputError(f"{name!r} is neither module:function nor an existing file.py:function")
    imported(*address)
    return partial(_call_imported, address)


def call_factory(factory: Any, instance: Any) -> Any:
    """`factory` is a function or its address. It gets an environment if it asks for `env`."""
    factory = imported(*factory) if isinstance(factory, tuple) else factory
    if next(iter(inspect.signature(factory).parameters), None) == "env":
        return factory(gym.make("HRSP-v0", instance=instance))
    return factory(instance)


def _from_function(address: tuple[str, str, str, int], env: Setting, **options: Any) -> Policy:
    check_options(options, ())
    return as_policy(call_factory(address, env.instance), env)


def _baseline(name: str, env: Setting, **options: Any) -> Policy:
    check_problem(name, BASELINES[name], env.instance)
    build = BASELINES[name][problem_of(env.instance)]
    check_options(options, list(inspect.signature(build).parameters)[1:])
    if name not in RULES:
        note_use("model")
    return build(env, **options)


def resolve(name: PathLike) -> Maker:
    """Nothing is tuned or loaded yet, but a user's module is imported."""
    if name in BASELINES:
        return Maker(partial(_baseline, str(name)), tuple(BASELINES[name]))
    # The one look at the layer above, which needs no extra until an agent is made.
    store = importlib.import_module("hrsp_gym.agents.runs.store")
    if name in store.AGENT_NAMES or (isinstance(name, NAME_TYPES) and Path(name).exists()):
        return Maker(*store.agent_maker(name))
    if not (address := _address(str(name))):
        names = dict.fromkeys((*RECOMMENDED, *BASELINES, *store.AGENT_NAMES))
        raise unknown("policy, run folder or module:function", name, names)
    imported(*address)
    return Maker(partial(_from_function, address), tuple(PROBLEMS), address=address)


def make_policies(policies: Mapping[str, Any], instance: Instance) -> dict[str, Any]:
    """With each name replaced by its policy. All are looked up before any is tuned."""
    makers = {label: resolve(p) for label, p in policies.items() if isinstance(p, NAME_TYPES)}
    made = dict(policies)
    for label, maker in makers.items():
        # Its whole difference from Myopic is how it diverts.
        diversion = "agent" if policies[label] == "myopic-paper" else "optimal"
        made[label] = maker.make(Setting(instance, diversion))
    return made


def make_policy(name: PathLike, env: Any, **options: Any) -> Policy:
    """Make a policy by its name. A baseline whose settings do not ship is tuned once, and cached.

    Args:
        name: A baseline, a shipped agent, the folder of a run, or a factory as "module:function".
            Compare with "alp" and "alp-load". Like "myopic", "rollout", "random", "accept-all" and
            "reject-all", they serve every agency. `POLICY_NAMES` lists all baselines for one nurse,
            and `TEAM_POLICY_NAMES` all for teams.
        env: The environment to act in (single, vector, `VecEnv` or PettingZoo), or an instance.
        **options: The policy's own settings. "alp" and "alp-paper" take `epsilon` or `parameters`,
            either of which skips tuning, and also `ties` ("accept" or "reject") and
            `decision_solver` ("compiled" or "mip"). Under windows, "alp" takes `epsilon`, and
            together with it `ties` and the calendar's `weight`. In a team it takes `update`
            ("symmetric" or "asymmetric"). "alp-load" takes `weights`, which skip tuning, and
            `beam_width` for one nurse or `roster` for a team. "alp-pooled" takes `level`, `scale`,
            `weight` and `ramp`, which together skip tuning, and `roster`. "sb" takes `threshold`
            and `must_fit`, which skip tuning, and `scenarios` and `seed`. "random" takes `seed`.
            "rollout" takes `base`, the policy to improve ("alp" by default), `samples`, the number
            of futures in its first round, `days`, their length, `candidates`, the most actions to
            try, and `seed`. An agent takes the options of `load_agent`.

    Returns:
        A `Policy`, whose `predict` takes one plain observation or a batch. If `env` shows
            another observation, such as `cells`, it also takes the latest of those.

    Raises:
        InputError: If the name or an option is unknown or wrong.
        MissingExtraError: For an agent, without the `rl` extra.

    Examples:
        >>> import gymnasium as gym
        >>> env = gym.make("HRSP-v0")
        >>> action, _ = make_policy("alp", env).predict(env.reset(seed=0)[0])
        >>> action in env.action_space
        True
    """
    return acting_in(env, resolve(name).make(setting_of(env).plain(), **options))
