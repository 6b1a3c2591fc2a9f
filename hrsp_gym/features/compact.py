"""The compact features of the coming days and of each referral's choices."""

import math
from typing import NamedTuple

from ..routing import Model
from ..support.arrays import Array, Record
from ..support.jit import hot, inner
from ..support.structs import part_of, with_methods
from .outlook import (
    LOAD,
    TRAVEL,
    UNLIKELY,
    VARIANCE,
    Forecast,
    added_travel,
    build,
    pose_today,
    slack_of,
)

DAYS_SHOWN = 16
DAY_FEATURES = 4
# Columns of a choice: 10 single ones, 2 risks for each of 5 spans of days, the slack of 8 days.
_RISKS = 10
_SLACKS = 20
CHOICE_FEATURES = 28
LIMIT = 10.0


class Choice(NamedTuple):
    """For a referral, in a nurse's own indices. Day 0 rejects."""

    kind: int
    region: int
    window: int
    day: int


@inner
def clip(value: float) -> float:
    return min(max(value, -LIMIT), LIMIT)


@inner
def chance_of_overflow(slack: float, spread: float) -> float:
    """An S-curve near the normal distribution's, without its cost."""
    z = slack / spread
    return 0.5 - 0.5 * z / math.sqrt(1 + z * z)


@inner
def _describe(
    model: Model, forecast: Forecast, outlook: Array, wait: int, kind: int, region: int, out: Array
) -> None:
    """Add what booking the first visit `wait` days from now does to the coming days."""
    rules = model.rules[0]
    hours = rules.visit_hours[kind]
    mean = rules.mean_visits[kind]
    for visit in range(model.survival.shape[1]):
        chance = model.survival[kind, visit]
        ahead = wait + visit * rules.care_pattern[kind]
        if chance < UNLIKELY or ahead >= len(outlook) - 1:
            break
        row = outlook[ahead]
        detour = added_travel(forecast, row, region)
        out[6] += detour / hours if visit == 0 else 0.0
        out[7] += 2 * chance * detour / hours / mean
        if ahead < CHOICE_FEATURES - _SLACKS:
            out[_SLACKS + ahead] -= chance * (hours + detour) / 2
        if ahead > 0:
            slack = slack_of(rules, row) - hours - detour
            spread = math.sqrt(row[VARIANCE] + 0.1 * hours * hours)
            span = _RISKS + 2 * ((ahead > 1) + (ahead > 3) + (ahead > 6) + (ahead > 11))
            inflow = 0.6 * forecast.inflow[ahead, 1]
            out[span] += 4 * chance / mean * chance_of_overflow(slack, spread)
            out[span + 1] += (
                4 * chance / mean * chance_of_overflow(slack - inflow, 2 * spread + inflow / 4)
            )


@inner
def blend_day(
    rules: Record, out: Array, weight: float, load: float, variance: float, travel: float
) -> None:
    """Move a day's features towards these by `weight`, which 1 replaces."""
    slack = rules.longest - load - travel
    spread = math.sqrt(max(variance, 0.0))
    for f, value in enumerate((load / rules.longest, slack / 2, spread, travel)):
        out[f] += weight * (clip(value) - out[f])


@with_methods
class DayFeatures(NamedTuple):
    """Describes a nurse without windows. `WindowFeatures` has the same methods."""

    forecasts: Forecast  # stacked by nurse
    outlook: Array
    today: Array  # see `outlook.build`
    listed: Array  # (1,) how many of its rows are in use

    @inner
    def describe_days(self, model: Model, m: int, x: Array, days: Array, weight: float) -> None:
        """Lay out nurse m's (S, T, K, L, J) patients, and blend her coming days into `days`."""
        self.listed[0] = build(model, part_of(self.forecasts, m), x[0], self.outlook, self.today)
        for day in range(DAYS_SHOWN):
            row = self.outlook[day]
            load = row[LOAD] * 1.0
            variance = row[VARIANCE] * 1.0
            travel = row[TRAVEL] * 1.0
            blend_day(model.rules[0], days[day], weight, load, variance, travel)

    @hot
    def pose_today(self, w: Record, model: Model) -> None:
        """Begin today's routing problem with the patients who are due."""
        pose_today(w, model, self.today[: self.listed[0]])

    @hot
    def consider_region(self, model: Model, region: int) -> None:
        """Get ready to describe the choices for a referral from there."""

    @inner
    def describe_choice(
        self, model: Model, m: int, choice: Choice, spare: float, out: Array
    ) -> None:
        """Add what a choice does to the coming days. Today has so many hours `spare`."""
        for day in range(CHOICE_FEATURES - _SLACKS):
            out[_SLACKS + day] = (slack_of(model.rules[0], self.outlook[day]) if day else spare) / 2
        if choice.day:
            forecast = part_of(self.forecasts, m)
            _describe(
                model, forecast, self.outlook, choice.day - 1, choice.kind, choice.region, out
            )
