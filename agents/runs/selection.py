"""Score a learner against a baseline, whose side is played once for each instance."""

from collections.abc import Callable
from functools import lru_cache
from statistics import fmean

from hrsp_gym.baselines import make_policy
from hrsp_gym.baselines.myopic.starts import myopic_starts
from hrsp_gym.errors import InputError
from hrsp_gym.evaluation import Protocol
from hrsp_gym.evaluation.episodes import Outcome, play
from hrsp_gym.evaluation.statistics import paired_gap, paired_saving
from hrsp_gym.instances import Instance
from hrsp_gym.instances.curriculum import Curriculum, held_out
from hrsp_gym.policy import Policy
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.support.seeds import Purpose, episode_seeds


@lru_cache(maxsize=1024)
def reference(
    instance: Instance, purpose: Purpose, protocol: Protocol, name: str = "alp"
) -> tuple[Simulator, Outcome]:
    """Return the start states, and what the named baseline costs from each."""
    seeds = episode_seeds(purpose, protocol.seed, protocol.episodes)
    start = myopic_starts(instance, seeds, protocol.warm_up_days)
    outcome = play(start, make_policy(name, instance), protocol.days)[1]
    if not outcome.values.any():
        raise InputError(f"{name} costs nothing on this instance, so nothing can be saved on it")
    return start, outcome


def stage_gap(
    policy_for: Callable[[Instance], Policy],
    curriculum: Curriculum,
    stage: int,
    episodes: int,
    purpose: Purpose = Purpose.SELECTION,
    instances: int = 4,
) -> float:
    """The mean gap to the ALP, in percent, over a stage's held-out instances."""
    protocol = Protocol(episodes=episodes)
    gaps = []
    for instance in held_out(curriculum, stage, purpose, instances):
        start, outcome = reference(instance, purpose, protocol)
        costs = outcome.values
        statistic = paired_gap if costs.all() else paired_saving
        gaps.append(
            statistic(play(start, policy_for(instance), protocol.days)[1].values, costs).mean
        )
    return fmean(gaps)
