"""`alp` under windows: the ALP's prices, plus the cost of inserting the planned visits."""

from typing import Any, NamedTuple

import numpy as np

from hrsp_gym.errors import InputError, check_choice
from hrsp_gym.instances import Instance
from hrsp_gym.instances.problems import WINDOWS
from hrsp_gym.process.setting import setting_of
from hrsp_gym.routing import OK, Model, add_promised, begin, solve_promised
from hrsp_gym.support.arrays import Array, Record
from hrsp_gym.support.jit import hot, inner
from hrsp_gym.support.structs import stacked, with_methods

from ..myopic import Myopic
from ..myopic.calendar import Calendar
from ..myopic.kernel import Request
from .parameters import ALPParameters
from .policy import TIE_RULES, choice_costs

# So little that the calendar only chooses the window, and breaks the prices' ties.
TIE_WEIGHT = 1e-4


@inner
def _cost_today(w: Record, model: Model, width: int, asked: Request) -> float:
    """The exact cost of the patients who are due, and of the referrals that are booked today."""
    rules = model.rules[0]
    if w.status != OK:
        return 0.0
    begin(w, rules)
    for n in range(len(asked.cells)):
        due, kind, region, _, count, window = asked.cells[n]
        for _ in range(count if due == 0 else 0):
            add_promised(w, rules, window, kind, region)
    for n in range(len(asked.rows)):
        window, wait = divmod(asked.chosen[n] - 1, width)
        if window >= 0 and wait == 0:
            add_promised(w, rules, window, asked.rows[n, 0], asked.rows[n, 1])
    solve_promised(w, model)
    return float(w.best)


@with_methods
class PricedInsertion(NamedTuple):
    """Quotes the price, today's exact cost, and `weight` times the later insertions."""

    employed: bool
    prices: Array  # from `choice_costs`
    weight: float

    @hot
    def quote(self, w: Record, model: Model, calendar: Calendar, asked: Request) -> Any:
        rules, kind, region = model.rules[0], asked.kind, asked.region
        before = _cost_today(w, model, calendar.width, asked)
        best, choice, windows = self.prices[0, kind, region], 0, calendar.routes.consider_referral()
        for wait in range(rules.wait_target[kind]):
            for window in range(windows):
                cost, tried = (
                    self.prices[wait + 1, kind, region],
                    window * calendar.width + wait + 1,
                )
                for visit in range(wait == 0, calendar.planned[kind]):
                    day = wait + visit * rules.care_pattern[kind]
                    later = calendar.visit_cost(model, day, window, kind, region)
                    cost += self.weight * calendar.discount[day] * later
                if cost >= best or not calendar.allowed[kind, window]:
                    continue
                if wait == 0:
                    asked.chosen[asked.n] = tried
                    cost += _cost_today(w, model, calendar.width, asked) - before
                if cost < best:
                    best, choice = cost, tried
        return best, choice


class WindowsALP(Myopic):
    """The prices of the ALP without windows, plus `weight` times the cost of insertion."""

    problems = WINDOWS

    def __init__(
        self, env: Any, parameters: ALPParameters, ties: str = "accept", weight: float = TIE_WEIGHT
    ) -> None:
        if not (isinstance(weight, int | float) and 0 < weight < np.inf):
            raise InputError(f"weight must be a positive number, not {weight!r}")
        check_choice("tie rule", ties, TIE_RULES)
        self.parameters, self.ties, self.weight = parameters, ties, float(weight)
        instance = setting_of(env).instance
        prices = choice_costs(instance, parameters, ties)
        # The tie rule, and not the calendar's small weight, decides whom to accept at the margin.
        nudge = 2 * TIE_WEIGHT * instance.diversion_cost * (instance.mean_visits + 1)
        prices[0] += nudge[:, None] * (ties == "accept") * (weight <= TIE_WEIGHT)
        super().__init__(env, stacked([PricedInsertion(True, prices, self.weight)]))

    def at_other_rates(self, instance: Instance) -> "WindowsALP":
        """Return the same policy for an instance that differs only in its demand."""
        return WindowsALP(instance, self.parameters, self.ties, self.weight)
