"""The states in which a study's episodes of training begin."""

import math

from hrsp_gym.baselines.myopic.starts import myopic_starts
from hrsp_gym.evaluation import Protocol
from hrsp_gym.instances import Instance
from hrsp_gym.process.state import State


def filling_days(instance: Instance) -> int:
    """Return the days after which the first patients of every type have mostly left again."""
    stays = instance.wait_target_days + instance.care_pattern_days * instance.mean_visits
    return max(Protocol().warm_up_days, math.ceil(stays.max()))


def full_calendars(instance: Instance, seeds: list[int]) -> list[State]:
    """Return a state for each seed, in which Myopic has filled the calendars.

    Short episodes from empty calendars cost far less than the steady rate, and so teach a learner
    to accept too many patients.
    """
    return myopic_starts(instance, seeds, filling_days(instance)).states()
