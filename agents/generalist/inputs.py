"""What the value networks are told about an instance. Each number is of the order of 1."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from hrsp_gym.features.compact import LIMIT
from hrsp_gym.features.forecast import SUMMARY_FEATURES, expected_tour, inflow_of, summary_of
from hrsp_gym.features.outlook import BEYOND_DAYS
from hrsp_gym.features.workload import hour_price, kept_share, scarcity_price
from hrsp_gym.instances import Instance
from hrsp_gym.instances.quantities import quantities_of
from hrsp_gym.routing import model_of
from hrsp_gym.support.arrays import Array

DAY_FEATURES = 16
DAY_FACTS = DAY_FEATURES + 7
WHOLE_FACTS = SUMMARY_FEATURES + 11
TYPE_FACTS = 18
# The column of `whole` that says how dear a diversion is.
DIVERSION_PRICE_COLUMN = SUMMARY_FEATURES + 1


class Facts(NamedTuple):
    """Of one instance, or of several after a first axis, padded with zeros."""

    days: Tensor  # (days, DAY_FACTS)
    whole: Tensor  # (WHOLE_FACTS,)
    types: Tensor  # (K, TYPE_FACTS)
    shares: Tensor  # (K,) of the demand
    usual: Tensor  # (days,) a day's weight in the pool at the start of training; today has none
    discounts: Tensor  # (days,) what an hour of a day's load counts for today


def stacked(facts: Sequence[Facts]) -> Facts:
    return Facts(*(pad_sequence(list(part), batch_first=True) for part in zip(*facts, strict=True)))


@lru_cache(maxsize=128)
def descriptions(instance: Instance, days: int = 0) -> Tensor:
    """(days, ·) when each coming day is, what future referrals will add to it, and the summary.

    The last two columns say how much time the nurse has to spare, and how dear a diversion is.
    """
    inflow = inflow_of(instance, days) / instance.shift.longest_hours
    day = np.arange(len(inflow))
    columns = [
        *(day == near for near in range(1, 7)),
        *(np.exp(-day / scale) for scale in (2, 6, 18)),
        np.log1p(day) / 2 - 1,
        day == day[-1],
        instance.costs.discount**day,
        *(2 * np.minimum(inflow.T, 2) - 1),
        *np.log(np.clip(inflow.T, 0.02, 2)) / 2,
    ]
    spare = math.log(scarcity_price(instance) / hour_price(instance))
    dear = math.log(max(instance.costs.diversion / hour_price(instance) / 2, 1))
    summary = np.tile([*summary_of(instance), spare, dear], (len(day), 1))
    return torch.tensor(np.hstack([np.array(columns).T, summary]), dtype=torch.float32)


def wave_hours(instance: Instance) -> float:
    """The steps in which a day's work comes, or if they are fine the commonest visit's length."""
    grain = float(model_of(instance).rules["grain"][0])
    return (
        grain
        if grain > 0.2
        else float(instance.visit_hours[quantities_of(instance).demand_hours.argmax()])
    )


def _days(instance: Instance, shares: Array, count: int) -> Array:
    day = np.arange(count)[:, None]
    pattern = instance.care_pattern_days
    wait = instance.wait_target_days
    stay = pattern * instance.mean_visits
    angle = 2 * np.pi * day / pattern
    by_type = dict(
        bookable=day < wait,
        within_pattern=day <= pattern,
        second_visit_bookable=day < pattern + wait - 1,
        phase_cosine=np.cos(angle) * (pattern > 1),
        phase_sine=np.sin(angle),
        still_in_care=2 * np.exp(-day / stay) - 1,
    )
    cut_off = np.log1p(shares @ np.maximum(1.3 * stay - count, 0)) / 2
    return np.column_stack(
        [*(np.array([*by_type.values()]) @ shares), cut_off * (day == count - 1)]
    )


def _whole(instance: Instance, fitting: Array) -> dict[str, float]:
    q = quantities_of(instance)
    longest = instance.shift.longest_hours
    tour, detour = expected_tour(instance, 0.7)
    return dict(
        wave=3 * wave_hours(instance) - 2,
        share_in_whole_waves=2 * q.type_shares @ fitting - 1,
        detour=np.log(max(detour, 0.01) / 0.08),
        trip_spread=4 * q.trip_spread,
        tour=tour - 1.5,
        regions=np.log(instance.area.regions / 24) / 2,
        referrals=np.log(q.referrals / 2),
        load_after_travel=1.5 * np.tanh(2 * (q.load * longest / max(longest - tour, 1) - 1.1)),
        regular_shift=instance.shift.regular_hours / 2 - 4,
    )


def _types(instance: Instance, fitting: Array) -> dict[str, Array]:
    pattern = instance.care_pattern_days
    wait = instance.wait_target_days
    q = quantities_of(instance)
    hours = instance.visit_hours
    visits = instance.mean_visits
    rates = instance.arrival_rate
    own_trip = rates @ instance.round_trip_hours / np.maximum(rates.sum(axis=1), 1e-300)
    return dict(
        share=2 * q.type_shares - 1,
        hours=3 * hours - 2,
        log_hours=2 * np.log(hours / 0.6),
        pattern=1.5 * np.log(pattern) - 1.5,
        frequency=2 / pattern - 1,
        daily=pattern == 1,
        every_other_day=pattern == 2,
        wait=np.minimum(wait, 8) / 2 - 1.5,
        today_only=wait == 1,
        by_tomorrow=wait == 2,
        phases_on_offer=2 * np.minimum(wait / pattern, 1) - 1,
        may_skip_a_turn=wait > pattern,
        visits=2 * np.log(visits / 8),
        visit_spread=4 * q.visit_spread / visits - 1,
        lost_to_discount=8 * (1 - kept_share(instance)) - 1,
        early_discharge=3 * (1 - instance.survival[:, :3][:, -1]),
        in_whole_waves=fitting,
        farther_than_usual=4 * (own_trip - q.mean_trip),
    )


@lru_cache(maxsize=128)
def facts_of(instance: Instance) -> Facts:
    known = descriptions(instance).numpy()
    shares = quantities_of(instance).type_shares
    day = np.arange(len(known))
    waves = instance.visit_hours / wave_hours(instance)
    fitting = np.abs(waves - np.rint(waves)) < 1e-6
    described = [
        np.hstack([known[:, :DAY_FEATURES], _days(instance, shares, len(day))]),
        np.array([*known[0, DAY_FEATURES:], *_whole(instance, fitting).values()]),
        np.column_stack([*_types(instance, fitting).values()]),
    ]
    discounts = instance.costs.discount**day * (day > 0) * np.where(day == day[-1], BEYOND_DAYS, 1)
    parts = *(np.clip(part, -LIMIT, LIMIT) for part in described), shares
    weights = (day > 0) * 3 / (5 + day), discounts
    return Facts(*(torch.tensor(part, dtype=torch.float32) for part in (*parts, *weights)))
