"""One step of a batch of agencies, with the rewards and the `info` that a setting asks for."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import gymnasium as gym
import numpy as np

from ..errors import InputError, check_count
from ..features.workload import booking_costs, shift_shares, work_credit
from ..instances import Instance
from ..observations.views import View
from ..process import spaces
from ..process.credit import NURSE_REWARDS
from ..process.dynamics import COST
from ..process.parts import PART_NAMES, cost_parts
from ..process.setting import Setting
from ..process.simulator import Simulator
from ..process.starts import Starts, checked_starts
from ..process.state import COST_PARTS
from ..process.territories import calendar_grid
from ..support.arrays import Array, Observation
from .crowding import warn_if_crowded

Info = dict[str, Array]


def checked_days(setting: Setting, max_days: int | None) -> float:
    """Return the days after which an episode is truncated, which may be infinitely many."""
    if max_days is not None:
        check_count("max_days", max_days)
        return max_days
    if setting.sequential:
        raise InputError(
            "this id would end an episode after 365 steps, which are not days here. For one "
            "referral a step, make HRSPSequential-v0."
        )
    return np.inf


def _has_nurse_axis(setting: Setting, view: View | None) -> bool:
    return setting.nurse_axis and not view


def starts_for(setting: Setting, view: View | None, states: Sequence[Any]) -> Starts:
    """Check the states that `reset` was given. With one referral a step, a day may have begun."""
    team = _has_nurse_axis(setting, view)
    return checked_starts(setting.instance, states, booked=setting.sequential, team=team)


def simulator_for(setting: Setting, view: View | None, size: int, **options: Any) -> Simulator:
    """Return so many agencies on the setting's instance. `options` are those of `Simulator`."""
    if view:
        view.check(setting.instance)
    simulator = Simulator(
        setting.instance,
        size,
        setting.diversion,
        setting.sequential,
        team=_has_nurse_axis(setting, view),
        billed=setting.nurse_rewards,
        **options,
    )
    simulator.strict = bool(setting.strict_routing)
    warn_if_crowded(setting.instance)
    return simulator


def spaces_of(setting: Setting, view: View | None) -> tuple[gym.Space[Any], gym.Space[Any]]:
    """Return the spaces of one environment's observations and actions."""
    if view:
        return view.observation_space, view.action_space
    sizes = spaces.action_sizes(setting.instance, setting.diversion)
    actions: gym.Space[Any] = gym.spaces.MultiDiscrete(sizes)
    if setting.sequential:
        actions = gym.spaces.Discrete(sizes[0])
    plain = spaces.observation_space(setting.instance, setting.nurse_axis)
    return spaces.with_mask(plain, actions, setting.masks), actions


def reward_attributes(setting: Setting) -> dict[str, Any]:
    """Return those that MO-Gymnasium reads of an environment whose reward is a vector."""
    if setting.reward != "parts":
        return {}
    space = gym.spaces.Box(-np.inf, 0, (len(PART_NAMES),), np.float64)
    return {"reward_dim": len(PART_NAMES), "reward_space": space}


def _nurse_columns(instance: Instance, view: View | None) -> int:
    return view.nurses if view else calendar_grid(instance)[0]


def idle_info(setting: Setting, view: View | None, size: int) -> Info:
    """Return the `info` of a reset, which is that of a step that cost nothing."""
    info = {name: np.zeros(size) for name in COST_PARTS}
    if setting.sequential:
        info["discount"] = np.ones(size)
    if setting.nurse_rewards:
        info[NURSE_REWARDS] = np.zeros((size, _nurse_columns(setting.instance, view)))
    return info


@lru_cache(maxsize=128)
def _rejection_costs(instance: Instance) -> Array:
    """Return (K, choices) each type's cost of rejection, whatever is chosen."""
    return np.repeat(instance.rejection_cost[:, None], spaces.choices(instance), axis=1)


def _nurse_rewards(
    simulator: Simulator,
    costs: Array,
    day_over: Array,
    rejection_costs: Array,
    booked_work: Array | None,
) -> Array:
    """Return (B, M) the rejection cost of the patients whom each nurse takes, less her day's cost.

    These add up to the reward plus the cost of rejecting all of the step's referrals, which no
    action changes. With `booked_work` they are shaped, and add up to the shaped reward.
    """
    instance = simulator.instance
    if simulator.team:
        bills = simulator.bills() * day_over[:, None]
    else:
        # A lone nurse has no bill of her own, and the agency's also has the rejections.
        bills = costs[..., None].copy()
        bills[COST] -= rejection_costs[:, -1:]
    if booked_work is None:
        return np.asarray(rejection_costs[:, :-1] - bills[COST])
    credit = work_credit(instance, bills, day_over[:, None] * shift_shares(instance))
    return np.asarray(credit - booked_work[:, :-1] - bills[COST])


def step_agencies(
    simulator: Simulator,
    setting: Setting,
    view: View | None,
    actions: Array,
    out: Observation | None = None,
    active: Array | None = None,
) -> tuple[Array, Info]:
    """Apply plain actions, and return the rewards and the `info`, each with a row for an agency.

    `out` and `active` are those of `Simulator.step`.
    """
    instance = simulator.instance
    booked_work = None
    if setting.reward == "shaped":
        booked_work = simulator.price_choices(booking_costs(instance), actions, active)
    if setting.nurse_rewards:
        rejection_costs = simulator.price_choices(_rejection_costs(instance), actions, active)

    costs = simulator.step(actions, out, active)
    day_over = simulator.finished_a_day(active)
    info = dict(zip(COST_PARTS, costs, strict=True))
    if setting.sequential:
        info["discount"] = np.where(day_over, instance.costs.discount, 1.0)
    if setting.nurse_rewards:
        earned = _nurse_rewards(simulator, costs, day_over, rejection_costs, booked_work)
        info[NURSE_REWARDS] = np.zeros((simulator.size, _nurse_columns(instance, view)))
        info[NURSE_REWARDS][:, : earned.shape[1]] = setting.reward_scale * earned

    charged = costs[COST]
    if setting.reward == "parts":
        charged = cost_parts(instance, costs)
    elif booked_work is not None:
        charged = charged + booked_work.sum(axis=1) - work_credit(instance, costs, day_over)
    return 0.0 - setting.reward_scale * charged, info
