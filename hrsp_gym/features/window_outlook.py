"""What the booked patients are expected to bring to each window of each coming day.

An outlook is a (SUMS, S, days) float32 array. Its last day holds all later work.
A window's travel is estimated from the distances between its likely visits, and to those of the
window before it. Features use that; costs never do.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..instances import Instance
from ..instances.quantities import quantities_of
from ..process.observation import clear
from ..process.territories import calendar_grid, territories
from ..routing import Model, add_promised, begin
from ..support.arrays import Array, Record
from ..support.jit import inner
from .outlook import UNLIKELY, beyond_weight

# PAIRS adds up the hours between each two visits of the window, and LINKS those from each visit of
# the window before. DEPOT has the hours from the depot.
SUMS = 6
LOAD, VARIANCE, VISITS, PAIRS, LINKS, DEPOT = range(SUMS)
# Columns of a patient: of a cell of `x`, or a referral once she is booked.
WINDOW, KIND, PLACE, TODAY = range(4)
_ONE = np.float32(1)
_TWO = np.float32(2)
# A shortest path through n points is about 1.45 (n - 1) / √n of their mean distance, and it begins
# and ends at points that are nearer than the mean to where it comes from and goes to.
_PATH = np.float32(2.9)
_NEAREST = np.float32(0.65)


class Patients(NamedTuple):
    """Scratch memory for one agency."""

    rows: Array  # (P, 4) where TODAY says whether she has a visit today
    chances: Array  # (P, days) float32, of a visit on each day
    pull: Array  # (S, days) float32, see `write_pull`


def mean_visit_hours(instance: Instance) -> float:
    return float(1 / (quantities_of(instance).type_shares / instance.visit_hours).sum())


@lru_cache(maxsize=128)
def window_hours(agency: Instance) -> Array:
    """(M, S) about what each has room for. Its last visit may run into a gap that follows."""
    hours = np.zeros(calendar_grid(agency))
    for row, territory in zip(hours, territories(agency), strict=True):
        own = territory.instance
        opens, closes = np.array([(w.opens_hours, w.closes_hours) for w in own.windows]).T
        following = np.append(opens[1:], own.shift.longest_hours)
        row[territory.windows] = np.minimum(closes + mean_visit_hours(own), following) - opens
    return np.maximum(hours, 0.05)


def new_patients(agency: Instance, x: Array, days: int) -> Patients:
    """Return room for any nurse of this (B, M, ...) batch, and for all referrals."""
    most = int(x.reshape(*x.shape[:2], -1).sum(axis=2).max(initial=0)) + agency.max_referrals + 1
    chances, pull = (np.empty((rows, days), np.float32) for rows in (most, len(agency.windows)))
    return Patients(np.empty((most, 4), np.int64), chances, pull)


@inner
def write_patient(
    model: Model,
    patients: Patients,
    n: int,
    window: int,
    due: int,
    kind: int,
    region: int,
    done: int,
) -> None:
    rules = model.rules[0]
    row = patients.rows[n]
    chances = patients.chances[n]
    row[WINDOW] = window
    row[KIND] = kind
    row[PLACE] = region + 1
    row[TODAY] = due == 0
    last = len(chances) - 1
    clear(chances)
    for visit in range(done, model.survival.shape[1]):
        chance = model.survival[kind, visit] / model.survival[kind, done]
        if not chance >= UNLIKELY:
            break
        day = due + (visit - done) * rules.care_pattern[kind]
        chances[min(day, last)] += chance * (
            beyond_weight(rules, day - last) if day >= last else 1.0
        )


@inner
def write_pull(model: Model, patients: Patients, count: int, region: int) -> None:
    """For each window and day, the expected hours from a region to the first patients' visits."""
    clear(patients.pull.reshape(-1))
    for n in range(count):
        place = patients.rows[n, PLACE]
        pull = patients.pull[patients.rows[n, WINDOW]]
        hours = np.float32(model.travel[place, region + 1] + model.travel[region + 1, place]) / _TWO
        for day in range(len(pull)):
            pull[day] += hours * patients.chances[n, day]


@inner
def add_patient(model: Model, patients: Patients, n: int, outlook: Array) -> None:
    """`patients.pull` must be that of her region."""
    window = patients.rows[n, WINDOW]
    place = patients.rows[n, PLACE]
    chances = patients.chances[n]
    hours = np.float32(model.rules[0].visit_hours[patients.rows[n, KIND]])
    depot = np.float32(model.travel[0, place] + model.travel[place, 0]) / _TWO
    for day in range(len(chances)):
        chance = chances[day]
        outlook[LOAD, window, day] += chance * hours
        outlook[VARIANCE, window, day] += chance * max(_ONE - chance, _ONE - _ONE) * hours * hours
        outlook[VISITS, window, day] += chance
        outlook[PAIRS, window, day] += chance * patients.pull[window, day]
        outlook[DEPOT, window, day] += chance * depot
    for day in range(len(chances) if window > 0 else 0):
        outlook[LINKS, window, day] += chances[day] * patients.pull[window - 1, day]
    for day in range(len(chances) if window + 1 < len(patients.pull) else 0):
        outlook[LINKS, window + 1, day] += chances[day] * patients.pull[window + 1, day]


@inner
def build(model: Model, patients: Patients, x: Array, outlook: Array) -> int:
    """List the patients of `x` and fill the outlook; return how many they are."""
    clear(outlook.reshape(-1))
    count = 0
    flat = x.reshape(-1)
    for cell in range(len(flat)):
        for _ in range(flat[cell]):
            rest, done = divmod(cell, x.shape[4])
            rest, region = divmod(rest, x.shape[3])
            rest, kind = divmod(rest, x.shape[2])
            window, due = divmod(rest, x.shape[1])
            write_patient(model, patients, count, window, due, kind, region, done)
            write_pull(model, patients, count, region)
            add_patient(model, patients, count, outlook)
            count += 1
    return count


@inner
def write_travel(outlook: Array, within: Array, between: Array) -> None:
    """(S, days) hours of travel within each window, and to it. The last also has the way home."""
    # One long loop is vectorised, and one for each window would be too short for that.
    visits = outlook[VISITS].reshape(-1)
    pairs = outlook[PAIRS].reshape(-1)
    links = outlook[LINKS].reshape(-1)
    depot = outlook[DEPOT].reshape(-1)
    inside = within.reshape(-1)
    to = between.reshape(-1)
    days = within.shape[1]
    for n in range(len(visits)):
        few = max(visits[n], _TWO)
        inside[n] = _PATH * pairs[n] / (few * math.sqrt(few))
    later = to[days:]
    later_links = links[days:]
    for n in range(len(later)):
        later[n] = later_links[n] / max(visits[n], _ONE)
    for day in range(days):
        to[day] = depot[day]
    for n in range(len(visits) - days, len(visits)):
        to[n] += depot[n]
    for n in range(len(visits)):
        to[n] *= _NEAREST / max(visits[n], _ONE)


@inner
def pose_today(w: Record, model: Model, rows: Array) -> None:
    """Begin a day's routing problem with those of the patients' rows that are due."""
    begin(w, model.rules[0])
    for n in range(len(rows)):
        if rows[n, TODAY]:
            add_promised(w, model.rules[0], rows[n, WINDOW], rows[n, KIND], rows[n, PLACE] - 1)
