"""An afterstate as a calendar: what its patients lay on each coming day, and what that is worth.

A row of sums has, for each anchor of the map, how strongly the day's visits cover it, and then four
plain sums. The last row holds all later days, discounted. With time windows there is a calendar for
each span of them, and their costs add up.
"""

import math
from typing import NamedTuple

import numpy as np

from hrsp_gym.process.observation import clear
from hrsp_gym.process.occupied import COUNT, DONE, DUE, REGION, SERVICE, WINDOW
from hrsp_gym.support.arrays import Array
from hrsp_gym.support.jit import hot, inlined, inner
from hrsp_gym.support.sums import sum_of_products

DAYS = 32
INPUTS = 6
UNITS = 32
# An anchor is a place, or a half-plane: one of so many levels in each of four directions.
PLACES = 24
LEVELS = 8
ANCHORS = PLACES + 4 * LEVELS
HOURS, VISITS, VARIANCE, TRIPS = range(ANCHORS, ANCHORS + 4)
SUMS = ANCHORS + 4
# Columns of a footprint, and the rows of a day's layer that follow those of its inputs.
CHANCE, STRENGTH, REST = range(3)
BIAS, OUTPUT, LINEAR = range(INPUTS, INPUTS + 3)
# Single precision throughout, so that a row fits a few vector registers.
Single = np.float32
ONE, ZERO, _HALF, _SIXTH = (np.float32(value) for value in (1, 0, 1 / 2, 1 / 6))


class Layout(NamedTuple):
    """What turns the cells of `x` into sums."""

    footprints: Array  # (K, J, J, 3) for a type and its visits done: each visit to come
    patterns: Array  # (K,)
    hours: Array  # (K,)
    trips: Array  # (L,)
    later: Array  # (days,) the weight, in the last row, of a visit on day DAYS + n
    cover: Array  # (L, ANCHORS) from 0 to 1
    windows: Array  # (2,) the span's first, and the one after its last


class Weights(NamedTuple):
    """What turns a row of sums into inputs, and those into a cost."""

    anchors: Array  # (2, ANCHORS) hours for covering each
    mixing: Array  # (INPUTS, 6) from a row's two sums over anchors, HOURS, VISITS, TRIPS and 1
    layers: Array  # (DAYS + 1, INPUTS + 3, UNITS)


@inlined
def layout_at(stacked: Layout, span: int) -> Layout:
    """From one whose `cover` and `windows` have a first axis of spans."""
    footprints, patterns, hours, trips, later, cover, windows = stacked
    return Layout(footprints, patterns, hours, trips, later, cover[span], windows[span])


@hot
def has_window(layout: Layout, window: int) -> bool:
    return bool(layout.windows[0] <= window < layout.windows[1])


@hot
def add_visit(
    layout: Layout,
    row: Array,
    kind: int,
    region: int,
    chance: Single,
    strength: Single,
    count: Single,
) -> None:
    cover = layout.cover[region]
    hours = layout.hours[kind]
    visits = chance * count
    # A loop of a constant length would be unrolled, and then not vectorised.
    for anchor in range(len(cover)):
        row[anchor] += strength * count * cover[anchor]
    row[HOURS] += visits * hours
    row[VISITS] += visits
    row[VARIANCE] += visits * (ONE - chance) * hours * hours * (strength > 0)
    row[TRIPS] += visits * layout.trips[region]


@inner
def add_patients(
    layout: Layout, sums: Array, due: int, kind: int, region: int, done: int, count: Single
) -> None:
    footprint = layout.footprints[kind, done]
    for n in range(len(footprint)):
        day = due + n * layout.patterns[kind]
        visit = footprint[n]
        if visit[CHANCE] == 0:
            return
        if day >= DAYS:
            rest = visit[REST] * layout.later[day - DAYS]
            add_visit(layout, sums[DAYS], kind, region, rest, ZERO, count)
            return
        add_visit(layout, sums[day], kind, region, visit[CHANCE], visit[STRENGTH], count)


@inner
def lay_out(layout: Layout, cells: Array, sums: Array) -> None:
    clear(sums.reshape(-1))
    for n in range(len(cells)):
        c = cells[n]
        if has_window(layout, c[WINDOW]):
            add_patients(layout, sums, c[DUE], c[SERVICE], c[REGION], c[DONE], np.float32(c[COUNT]))


@hot
def _uncovered(strength: Single) -> Single:
    """Near exp(-strength), and the same to the last bit on any processor."""
    return ONE / (ONE + strength * (ONE + strength * (_HALF + strength * _SIXTH)))


@hot
def write_inputs(weights: Weights, row: Array, scratch: Array, inputs: Array) -> None:
    covered = scratch[0]
    for anchor in range(len(covered)):
        covered[anchor] = ONE - _uncovered(row[anchor])
    first = sum_of_products((covered, weights.anchors[0]))
    second = sum_of_products((covered, weights.anchors[1]))
    for n in range(INPUTS):
        m = weights.mixing[n]
        inputs[n] = m[0] * first + m[1] * second + m[2] * row[HOURS] + m[3] * row[VISITS]
        inputs[n] += m[4] * row[TRIPS] + m[5]
    inputs[INPUTS - 1] += 2 * math.sqrt(max(row[VARIANCE], ZERO))


@hot
def day_cost(weights: Weights, day: int, row: Array, scratch: Array) -> float:
    inputs = scratch[1, :INPUTS]
    hidden = scratch[2, :UNITS]
    layer = weights.layers[day]
    write_inputs(weights, row, scratch, inputs)
    a = inputs[0]
    b = inputs[1]
    c = inputs[2]
    d = inputs[3]
    e = inputs[4]
    f = inputs[5]
    for u in range(len(hidden)):
        total = a * layer[0, u] + b * layer[1, u] + c * layer[2, u] + layer[BIAS, u]
        hidden[u] = max(total + d * layer[3, u] + e * layer[4, u] + f * layer[5, u], ZERO)
    return sum_of_products((hidden, layer[OUTPUT])) + sum_of_products((inputs, layer[LINEAR]))
