"""Environments in which the network plays, and the TD(λ) targets of its post-decision states.

An arena is handed nothing but `cells` observations and the nurses' own rewards. All costs here are
in hours of rejected care.
"""

from collections import deque
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from hrsp_gym.cells import AgencyColumn, ConstantColumn, NurseColumn, ServiceColumn
from hrsp_gym.process.credit import NURSE_REWARDS

from .calendars import DAYS, HOURS, VARIANCE, Calendars
from .day import Choices, Day
from .lists import Nurses
from .network import AgencyNetwork
from .prices import hour_price

# So many environments meet the same patients, and so many share an instance.
GROUP = 8
COHORT = 16
# A cohort keeps its instance for so many days, and the replay holds so many.
_LIFETIME_DAYS = 160
_REMEMBERED_DAYS = 64
# Exploration, in shares of a referral's care. Each agency drifts towards accepting more or less, so
# that the loads of a group differ, and some referrals' gains are blurred.
_DRIFT = 0.04
_BLUR = 0.045
_BLURRED_SHARE = 0.3
# The winner of a referral is credited with her gain, less this share of the runner-up's. At 1 that
# is what she adds to the team, as in a second-price auction.
_RUNNER_UP_SHARE = 0.6


class Sample(NamedTuple):
    """One day of all n nurses of an arena, after its decisions."""

    nurses: Nurses
    calendars: Calendars
    today: Tensor  # (n,) what the day cost her, without her wage
    coming: Tensor  # (n,) the target for the price of the coming days
    travel: Tensor  # (n,) her hours on the road, or -1 if the day's cost does not tell them


class _Decided(NamedTuple):
    """A day's decisions, and what the network makes of them for each nurse."""

    day: Day
    chosen: Tensor  # (R,)
    calendars: Calendars
    today: Tensor
    coming: Tensor
    slopes: Tensor  # of `coming` in the calendars' sums
    taken: Tensor  # the care that she has accepted
    value: Tensor  # of the morning's state, had nothing been explored


def _credited_gains(day: Day, choices: Choices) -> Tensor:
    """Return each nurse's credit for the best choices, less her gains from those that were made."""
    gains, chosen = choices
    quotes = day.by_taker(gains).amax(dim=2).clamp(min=0)
    best, takers = pad(quotes, (0, 1)).topk(2, dim=1)
    credit = best[:, :1] - _RUNNER_UP_SHARE * best[:, 1:]
    credits = torch.zeros_like(quotes).scatter(1, takers[:, :1] % quotes.shape[1], credit)
    return day.for_takers(credits) - day.for_winners(chosen, gains.gather(1, chosen[:, None])[:, 0])


def _discharge_control_variate(evening: _Decided, morning: Calendars, discount: Tensor) -> Tensor:
    """Return, to first order, what the night's discharges have added to the coming days' price."""
    before = evening.calendars.sums
    after = morning.sums
    discount = discount[:, None, None]
    change = after[:, :, :-1] - before[:, :, 1:]
    later = discount ** (DAYS - 1) * after[:, :, -2] + discount * after[:, :, -1]
    change[:, :, -1] = later - before[:, :, -1]
    # Only the sums that are linear in the visits' chances keep their mean overnight.
    return (change * evening.slopes[:, :, 1:])[..., :VARIANCE].sum(dim=(1, 2, 3))


def _travel_hours(nurses: Nurses, calendars: Calendars, cost: Tensor) -> Tensor:
    """Return today's hours on the road where the day's cost tells them, and -1 elsewhere.

    A day that costs less than one diversion paid only for travel and overtime. That small part of
    the reward would otherwise be lost in the noise of the large ones.
    """
    staff = nurses.staff
    distinct = nurses.distinct
    diversion, overtime, travel = (
        staff.constants[distinct, ConstantColumn.DIVERSION_PRICE : ConstantColumn.LOAD].expm1().T
    )
    hours = staff.services[distinct, :, ServiceColumn.HOURS]
    shortest = torch.where(hours > 0, hours, 24).amin(dim=1)
    # Under windows, a day's length also comes from waiting.
    known = (
        (cost < 0.999 * diversion * shortest) & (travel > 0) & (staff.windows[distinct, 0, 0] == 0)
    )
    spare = staff.nurses[distinct, NurseColumn.REGULAR] - calendars.sums[:, :, 0, HOURS].sum(dim=1)
    driven = torch.minimum(cost / travel, (cost + overtime * spare) / (travel + overtime))
    return torch.where(known, driven.clamp(min=0), -1)


class Arena:
    """`envs` is a vector of whole cohorts, with `nurse_rewards`, whose episodes never end."""

    def __init__(self, envs: Any, seed: int) -> None:
        self._envs = envs
        self._seen = envs.reset(seed=seed)[0]
        self.replay: deque[Sample] = deque(maxlen=_REMEMBERED_DAYS)
        self._ages = torch.zeros(envs.num_envs)
        self._drift = torch.randn(envs.num_envs)
        # The cohorts' first lives differ in length, so that they end at different times.
        cohorts = np.arange(envs.num_envs) // COHORT
        self._days_left = _LIFETIME_DAYS * (cohorts + 1) // (cohorts[-1] + 1)

    def _decide(self, network: AgencyNetwork) -> _Decided:
        seen = {name: torch.from_numpy(part) for name, part in self._seen.items()}
        day = Day(network.footprints, network.prices, seen)
        self._drift = 0.9 * self._drift + 0.44 * torch.randn_like(self._drift)
        # New agencies are eager, so that overloaded calendars are met too.
        eagerness = _DRIFT * (self._drift + 4 * (-self._ages / 8).exp())
        eagerness = eagerness[day.offers.referrals // day.shape[1]] * day.care
        blur = _BLUR * (torch.rand_like(day.care) < _BLURRED_SHARE) * day.care

        def explore(gains: Tensor, referrals: slice) -> Tensor:
            scores = gains + blur[referrals, None] * torch.randn_like(gains)
            scores[:, 0] -= eagerness[referrals]
            return scores.argmax(dim=1)

        choices, calendars = day.decide(day.care_of_offers(), explore)
        with torch.enable_grad():
            sums = calendars.sums.detach().requires_grad_()
            layers = day.layers.of(day.nurses.distinct)
            today, coming, _ = network.prices(layers, calendars._replace(sums=sums))
            (slopes,) = torch.autograd.grad(coming.sum(), sums)
        taken = day.for_winners(choices.chosen, day.care)
        value = taken + _credited_gains(day, choices) - today - coming
        today = today.detach()
        coming = coming.detach()
        return _Decided(day, choices.chosen, calendars, today, coming, slopes, taken, value)

    def _step(self, decided: _Decided) -> tuple[Tensor, Tensor]:
        """Return each nurse's cost of the day without her wage, and her wage."""
        day = decided.day
        staff, distinct, places, _ = decided.day.nurses
        self._seen, *_, info = self._envs.step(day.action(decided.chosen).numpy())
        self._ages += 1
        price = hour_price(staff.agency)[distinct]
        wage = staff.nurses[distinct, NurseColumn.WAGE] * (decided.calendars.patients > 0) / price
        reward = torch.from_numpy(info[NURSE_REWARDS]).flatten()[places] / price
        return (decided.taken - reward - wage).float(), wage

    @torch.no_grad()
    def play(self, network: AgencyNetwork, days: int, decay: float, discount: float | None) -> int:
        """Add so many days to the replay, and return the number of nurses' days."""
        evening = self._decide(network)
        nurses = evening.day.nurses
        found = []
        discounts = nurses.staff.agency[nurses.distinct, AgencyColumn.DISCOUNT]
        gamma = discounts if discount is None else discount
        for _ in range(days):
            cost, wage = self._step(evening)
            tomorrow = self._decide(network)
            luck = _discharge_control_variate(evening, tomorrow.day.morning, discounts)
            target = wage - gamma * tomorrow.value - luck
            travel = _travel_hours(nurses, evening.calendars, cost)
            # The TD errors of the day's cost and of the coming days' add up.
            error = cost - evening.today + target - evening.coming
            found.append((Sample(nurses, evening.calendars, cost, target, travel), error))
            evening = tomorrow
        trace = torch.zeros_like(discounts)
        for sample, error in reversed(found):
            self.replay.append(sample._replace(coming=sample.coming + trace))
            trace = gamma * decay * (error + trace)
        self._renew(days)
        return days * len(discounts)

    def _renew(self, days: int) -> None:
        self._days_left -= days
        if (ended := self._days_left <= 0).any():
            self._seen = self._envs.reset(options={"reset_mask": ended})[0]
            self._days_left[ended] = _LIFETIME_DAYS
            self._ages[torch.from_numpy(ended)] = 0
