"""From an agent's files to a policy."""

from typing import Any

from hrsp_gym.baselines.lookahead.policy import ValuePolicy
from hrsp_gym.errors import InputError, check_options
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import setting_of
from hrsp_gym.support.files import PathLike

from .settings import ONE_NURSE_ALGORITHMS
from .weights import WEIGHTS, agent_folder, read_agent


def load_agent(name_or_path: PathLike, env: Any, **options: Any) -> Policy:
    """Open a shipped agent or a training run. No pickle is read.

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
        >>> load_agent("generalist", "small").instance.area.regions
        12
    """
    settings, weights = read_agent(name_or_path)
    import torch

    from .threads import one_thread

    searches = settings.algorithm in ONE_NURSE_ALGORITHMS
    check_options(options, ["beam_width"] if searches else [])
    path, setting = agent_folder(name_or_path) / WEIGHTS, setting_of(env)
    if searches and setting.instance.nurses:
        raise InputError(f"{name_or_path} is for one nurse; for a team there is the agent 'team'")

    def filled(network: Any) -> Any:
        try:
            network.load_state_dict(weights)
        except RuntimeError:
            raise InputError(f"{path}: these weights do not fit this instance's spaces") from None
        return network

    # Building a network draws initial weights, which must not move the caller's generator.
    with torch.random.fork_rng(devices=[]):
        if searches:
            from .value.network import ValueNetwork
            from .value.network_v2 import ValueNetworkV2

            options.setdefault("beam_width", settings.beam_width)
            first = settings.algorithm == "value"
            values = filled(ValueNetwork(settings.extended) if first else ValueNetworkV2())
            return ValuePolicy(setting, values.tables(setting.instance), **options)
        if settings.algorithm == "team":
            from .value.team_network import TeamNetwork

            auctioneer: TeamNetwork = filled(TeamNetwork())
            with one_thread():
                return auctioneer.policy(setting)
        from .sb3.learner import sb3_policy

        network, policy = sb3_policy(settings, setting)
    filled(network)
    return policy
