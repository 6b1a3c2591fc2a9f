"""An instance's constants as plain numbers of the order of 1."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hrsp_gym.instances import Instance
from hrsp_gym.instances.area import layout, positions
from hrsp_gym.instances.quantities import quantities_of
from hrsp_gym.process.spaces import window_spans
from hrsp_gym.support.arrays import Array

from .afterstate_calendar import DAYS, LEVELS, PLACES

WHOLE = 16
TYPE = 11
DAY = 15
ANCHOR = 6
PAIR = 7
SPAN = 5
# The last row of a calendar holds this share of all later work.
LATER_SHARE = 1 / 16


class Constants(NamedTuple):
    whole: Tensor  # (WHOLE,)
    types: Tensor  # (K, TYPE)
    shares: Tensor  # (K,) of the demand
    days: Tensor  # (DAYS + 1, DAY)
    anchors: Tensor  # (ANCHORS, ANCHOR)
    radii: Tensor  # (ANCHORS,) in hours; 0 where the map has too few regions
    pairs: Tensor  # (L, PLACES, PAIR)
    beyond: Tensor  # (L, 4·LEVELS) how strongly a visit covers each half-plane
    # The longest shift, the mean visit and round trip, the anchors' spacing, and the logarithm of
    # a diversion's relative price.
    scales: Tensor
    discounts: Tensor  # (DAYS + 1,)
    span: Tensor  # (SPAN,) which part of the day it is for
    share: Tensor  # () of a visit's cost that this span starts out with


def _anchors(apart: Array, demand: Array) -> tuple[Array, Array]:
    """Places by farthest-first traversal from the depot, and each one's distance when it joined."""
    nearest = apart[0, 1:].copy()
    chosen = []
    radii = []
    for _ in range(PLACES):
        chosen.append(region := int((nearest * demand**0.25).round(9).argmax()))
        radii.append(nearest[region])
        nearest = np.minimum(nearest, apart[region + 1, 1:])
    return np.array(chosen), np.array(radii)


def _map(instance: Instance) -> tuple[Array, Array, Array, float]:
    apart = (instance.travel_hours + instance.travel_hours.T) / 2
    demand = quantities_of(instance).region_shares
    chosen, radii = _anchors(apart, demand)
    home = apart[0, 1:]
    between = apart[1:, 1:][:, chosen]
    radius = np.maximum(radii, 1e-4)
    closest = np.where(radii > 0, between, np.inf).min(axis=1, keepdims=True, initial=24.0)
    spacing = float(radii[radii > 0].min(initial=24.0)) * radii.any()
    detour = home[chosen] + between - home[:, None]
    pairs = [
        np.exp(-between / radius),
        np.exp(-between / radius / 3),
        np.exp(-2 * detour / radius),
        np.exp(-detour / radius / 3),
        np.tanh((home[:, None] - home[chosen]) / radius),
        np.exp(-3 * (between - closest).clip(0) / radius),
        between < 1e-9,
    ]
    anchors = [
        np.log(radius / max(radii[0], 1e-4)) + 1,
        np.minimum(radius / np.maximum(home[chosen], 1e-4), 1) * 2 - 1,
        home[chosen] / max(home.max(), 1e-4) * 2 - 1,
        np.log1p(np.arange(PLACES)) - 2,
        np.log(demand @ (between < radius) + 0.01) + 2.5,
        -np.ones(PLACES),
    ]
    return np.column_stack(anchors), radii, 2 * np.stack(pairs, axis=-1) - 1, spacing


def _half_planes(instance: Instance) -> tuple[Array, Array, Array, float]:
    """Their rows, widths and covers, and how far travel is from city-block distance."""
    travel = instance.travel_hours
    demand = quantities_of(instance).region_shares
    points = positions(instance.area) if instance.area.diameter_hours else None
    points = layout(travel) if points is None else points
    blocks = np.abs(points[:, None] - points).sum(axis=2)
    scale = travel.sum() / max(blocks.sum(), 1e-9)
    misfit = np.abs(scale * blocks - travel).sum() / max(travel.sum(), 1e-9)
    offsets = scale * (points[1:] - points[0])
    shares = []
    widths = []
    for reach in np.hstack([offsets, -offsets]).T.clip(0).round(9):
        levels = np.unique(np.append(reach, 0))
        picked = np.linspace(0, len(levels) - 1, min(len(levels), LEVELS + 1)).round().astype(int)
        edges = np.pad(levels[picked], (0, LEVELS + 1 - len(picked)), "edge")
        widths.append(np.diff(edges))
        shares.append(((reach[:, None] - edges[:-1]) / np.maximum(widths[-1], 1e-9)).clip(0, 1))
    share = np.hstack(shares)
    width = np.concatenate(widths)
    rows = np.zeros((4 * LEVELS, ANCHOR))
    rows[:, -2] = np.log(demand @ share + 0.01) + 2.5
    rows[:, -1] = 1
    return rows, width, np.log1p(-0.98 * share) / np.log(0.02), float(misfit)


def _days(instance: Instance, shares: Array) -> Array:
    day = np.arange(DAYS + 1)[:, None]
    pattern = instance.care_pattern_days
    wait = instance.wait_target_days
    stay = pattern * instance.mean_visits
    by_type = [
        day < wait,
        day <= wait,
        day <= pattern,
        day < pattern + wait,
        day % pattern == 0,
        2 * np.exp(-day / stay) - 1,
        2 * np.exp(-day / pattern / 2) - 1,
    ]
    when = [*(day == near for near in (0, 1, 2, 3, DAYS)), *(np.exp(-day / n) for n in (2, 6, 18))]
    return np.column_stack([*when, *(np.array(by_type) @ shares)])


def _whole_day(instance: Instance) -> Constants:
    shift = instance.shift
    facts = quantities_of(instance)
    survival = instance.survival
    hours = instance.visit_hours
    visits = instance.mean_visits
    pattern = instance.care_pattern_days
    wait = instance.wait_target_days
    shares = facts.type_shares
    load = facts.load
    trip = facts.mean_trip
    diversion, overtime, travel = facts.relative_prices
    visit = 1 / (shares / hours).sum()
    anchors, radii, pairs, spacing = _map(instance)
    sides, widths, beyond, misfit = _half_planes(instance)
    dear = np.log(max(diversion, 1))
    whole = [
        shift.longest_hours / 2 - 4.5,
        shift.overtime_hours - 1,
        3 * np.log(load),
        2 * np.tanh(3 * (load - 0.85)),
        dear / 2 - 0.5,
        2 * np.tanh(dear) - 1.2,
        3 * np.log1p(overtime) - 1,
        8 * np.log1p(travel) - 0.3,
        2 * trip - 1.2,
        np.log(trip + 0.05) + 0.6,
        4 * facts.trip_spread - 0.6,
        np.log(1 / (facts.region_shares**2).sum() / 24) / 1.5,
        np.log(radii.sum() / max(trip, 1e-4) / 6 + 0.1),
        np.log(facts.referrals / 2),
        4 * visit - 2.5,
        10 * misfit - 0.5,
    ]
    types = [
        2 * shares - 1,
        3 * hours - 2,
        1.5 * np.log(pattern) - 1.5,
        2 / pattern - 1,
        np.minimum(wait, 8) / 2 - 1.5,
        2 / wait - 1,
        2 * np.minimum(wait / pattern, 1) - 1,
        wait > pattern,
        2 * np.log(visits / 8),
        4 * facts.visit_spread / visits - 1,
        3 * (1 - survival[:, :3][:, -1]),
    ]
    discounts = instance.costs.discount ** np.arange(DAYS + 1.0)
    discounts[-1] /= LATER_SHARE
    parts = (
        np.clip(whole, -6, 6),
        np.column_stack(types).clip(-6, 6),
        shares,
        _days(instance, shares),
        np.vstack([anchors, sides]),
        np.append(radii / 4, 2.5 * widths),
        pairs,
        beyond,
        np.array([shift.longest_hours, visit, trip, spacing, dear]),
        discounts,
        np.zeros(SPAN),
        np.array(1),
    )
    return Constants(*(torch.tensor(part, dtype=torch.float32) for part in parts))


@lru_cache(maxsize=512)
def constants_of(instance: Instance) -> tuple[Constants, ...]:
    """One for each of `window_spans`, the whole day first."""
    whole = _whole_day(instance)
    spans = window_spans(instance)
    windows = instance.windows
    if not windows:
        return (whole,)
    found = []
    longest = instance.shift.longest_hours
    for first, last in spans.tolist():
        opens = windows[first].opens_hours
        closes = min(windows[last - 1].closes_hours, longest)
        hours = max(closes - opens, 0.25)
        scales = whole.scales.clone()
        # A part of the day has only some of the way from the depot and back.
        alone = (first, last) == (0, len(windows))
        scales[0] = longest if alone else hours
        where = [
            np.log(hours / 3),
            first == 0,
            last == len(windows),
            last - first == 1,
            4 * opens / longest - 1.5,
        ]
        found.append(
            whole._replace(
                scales=scales,
                radii=whole.radii * (1 if alone else 0.5),
                span=torch.tensor(where, dtype=torch.float32),
                share=torch.tensor(len(windows) / np.diff(spans).sum(), dtype=torch.float32),
            )
        )
    return tuple(found)


@lru_cache(maxsize=512)
def visit_chances(instance: Instance) -> Array:
    """(K, J, 3) the logarithms of the chances of exactly j + 1 visits and of more, and a 1."""
    more = instance.survival[:, 1:]
    chances = instance.survival[:, :-1] - more, more, np.full(more.shape, math.e)
    return np.asarray(np.log(np.stack(chances, axis=-1).clip(1e-7)))
