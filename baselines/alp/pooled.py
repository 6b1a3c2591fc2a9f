"""`alp-pooled`: every nurse quotes her ALP's price, and the prices are tuned for the whole team."""

import itertools
from functools import cache, lru_cache
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from hrsp_gym.features.shares import checked_roster, everyone, own_problem, shares_of, trimmed
from hrsp_gym.instances import Instance
from hrsp_gym.instances.problems import SINGLE_OR_TEAM
from hrsp_gym.process.setting import setting_of
from hrsp_gym.routing import TOLERANCE, Model
from hrsp_gym.support.arrays import Array, Record
from hrsp_gym.support.jit import hot
from hrsp_gym.support.structs import stacked, with_methods
from hrsp_gym.support.validation import NonNegative, Seed, validated

from ..myopic import Myopic
from ..myopic.calendar import Calendar
from ..myopic.kernel import Request
from ..tuning.halving import Trials
from ..tuning.store import Entry, tuned
from .column_generation import ColumnGeneration
from .policy import choice_costs

# About so many nurses in all play a block of tuning episodes.
_BLOCK_NURSES = 32


@validated
class Pricing:
    """`level` is each nurse's ε, over the mean arrival rate of her cells. Her ALP's prices count
    `scale` times, and what later visits add to her calendar `weight` times. A visit that leaves
    less than `ramp` hours spare pays part of its diversion. Only the `roster` quotes. A weight of 1
    with no scale and no ramp is Myopic."""

    level: NonNegative
    scale: NonNegative
    weight: NonNegative
    ramp: NonNegative
    roster: Annotated[tuple[Seed, ...], Field(max_length=100)]


@lru_cache(maxsize=1024)
def _own_prices(own: Instance, level: float) -> Array:
    parameters = ColumnGeneration(own).solve(level * float(own.arrival_rate.mean()))
    return np.nan_to_num(choice_costs(own, parameters), posinf=0)


@with_methods
class PooledQuote(NamedTuple):
    """One nurse's part of a `Pricing`, as a rule for `myopic.kernel.decide`."""

    employed: bool
    prices: Array  # (choices, K, L)
    weight: float
    ramp: float

    @hot
    def quote(self, w: Record, model: Model, calendar: Calendar, asked: Request) -> Any:
        rules, kind, region, tours = model.rules[0], asked.kind, asked.region, calendar.routes
        best, choice = min(asked.below, rules.rejection_cost[kind]), 0
        for wait in range(rules.wait_target[kind]):
            cost, day = self.prices[wait + 1, kind, region], wait
            for _ in range(calendar.planned[kind]):
                if cost >= best - TOLERANCE:
                    break
                visit = calendar.visit_cost(model, day, 0, kind, region)
                if day and visit < calendar.overflow[kind] and self.ramp > 0:
                    used = tours.length[day] + rules.visit_hours[kind] + tours.detour[day, region]
                    share = max(1 - (rules.longest - used) / self.ramp, 0) ** 2
                    visit += (calendar.overflow[kind] - visit) * share
                cost += calendar.discount[day] * visit * (self.weight if day else 1.0)
                day += rules.care_pattern[kind]
            if cost < best - TOLERANCE:
                best, choice = cost, wait + 1
        return best, choice


class PooledALP(Myopic):
    """Each nurse's ALP is solved on her share of the demand."""

    problems = SINGLE_OR_TEAM

    def __init__(self, env: Any, pricing: Pricing) -> None:
        team, self.pricing, self.roster = setting_of(env).instance, pricing, pricing.roster
        checked_roster(team, self.roster)
        shares, quotes = shares_of(team, self.roster or everyone(team)), []
        for m in everyone(team):
            prices = pricing.scale * _own_prices(own_problem(team, shares, m), pricing.level)
            quotes.append(PooledQuote(m in self.roster, prices, pricing.weight, pricing.ramp))
        super().__init__(env, stacked(quotes))


def _around(best: Pricing, step: float) -> list[dict[str, float]]:
    """Neighbouring settings. A higher scale and a higher weight both reject more."""
    found = [{"level": best.level * factor} for factor in (2**-step, 2**step)]
    found += [{"ramp": (best.ramp or 0.5) * factor} for factor in (1.5**-step, 1.5**step)]
    for up, more in itertools.product((0, -1, 1), repeat=2):
        scale = best.scale + 0.06 * step * up
        weight = (best.weight or 0.02 * abs(more)) * 2 ** (step * more)
        found.append({"scale": max(scale, 0), "weight": weight})
    return [{name: round(value, 4) for name, value in one.items()} for one in found]


def tune_pooled(team: Instance) -> Entry:
    """A coarse grid, then whom to employ, then ever finer steps. All on the tuning seeds."""
    trials = Trials(team, max(_BLOCK_NURSES // len(team.nurses), 2), 100)
    policy = cache(lambda pricing: PooledALP(team, pricing))

    def changed(best: Pricing, **fields: Any) -> PooledALP:
        return policy(Pricing(**vars(best) | fields))

    best = Pricing(level=1, scale=0, weight=1, ramp=0, roster=everyone(team))
    grid = [(1, 0), (0.9, 0.1), (0.9, 0.25), (0.75, 0.25), (0.6, 0.4), (0.3, 0.6), (0.1, 1)]
    field = [
        changed(best, level=level, scale=scale, weight=weight, ramp=ramp)
        for level in (0.7, 1.5, 3, 6, 12)
        for scale, weight in grid
        for ramp in (1, 3)
    ]
    best = trials.halve([policy(best), *field], blocks=4).pricing
    paid = [m for m, nurse in enumerate(team.nurses) if nurse.employment_cost]
    roster = trimmed(
        best.roster, paid, lambda roster: trials.costs([changed(best, roster=roster)], 4).mean()
    )
    best = changed(best, roster=roster).pricing
    for step in (1, 1, 1, 0.5, 0.5):
        field = list(dict.fromkeys(changed(best, **fields) for fields in _around(best, step)))
        best = trials.halve(field, blocks=16, first=2).pricing
    return vars(best) | {"roster": list(best.roster)}


def pooled_alp(
    env: Any,
    level: float | None = None,
    scale: float | None = None,
    weight: float | None = None,
    ramp: float | None = None,
    roster: Any = None,
) -> PooledALP:
    """What is not given is tuned; nothing is, if the first four are all given."""
    team = setting_of(env).instance
    fields = {"level": level, "scale": scale, "weight": weight, "ramp": ramp}
    given: Entry = {
        name: value for name, value in (fields | {"roster": roster}).items() if value is not None
    }
    # Wrong options are refused before tuning.
    usual: Entry = dict.fromkeys(fields, 1.0) | {"roster": everyone(team)}
    policy = PooledALP(env, Pricing(**usual | given))
    if None not in fields.values():
        return policy
    return tuned(
        "alp-pooled", team, lambda entry: PooledALP(env, Pricing(**entry | given)), tune_pooled
    )
