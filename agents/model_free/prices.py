"""What a nurse's calendar will cost, in hours of rejected care.

Each day is priced by one layer of hinges on its sums. With windows, another layer prices each two
neighbouring ones. A larger network writes those layers from the nurse's constants. It runs once for
each distinct nurse of a batch.
"""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import silu, softplus

from hrsp_gym.cells import AgencyColumn, NurseColumn, ServiceColumn, window_flags

from ..common.trunk import Trunk, scaled
from . import calendars as k
from .calendars import DAYS, PLACES, Calendars
from .lists import Staff

_NURSE = 24
_SERVICE = 10
_DAY = 15
_PAIR = 7
# A day's inputs are its hours, visits, depot hours, deviation and possible hours, and three
# readings of the map. Its first units pass these on as they are, and the others are hinges.
_INPUTS = 10
_UNITS = 32
_PAIR_INPUTS = 11
_PAIR_UNITS = 24
# So many patients make a nurse count as employed, for today and for two longer terms.
_EMPLOYED = (0.1, 1.5, 6.0)


class Layers(NamedTuple):
    """Each has a first axis of nurses."""

    readings: Tensor  # (PLACES, 4)
    weights: Tensor  # (_INPUTS, _UNITS)
    biases: Tensor  # (DAYS, _UNITS)
    outputs: Tensor  # (DAYS, _UNITS)
    radius: Tensor  # () the mean drive from her depot
    wages: Tensor  # (3,) the price of being employed
    travel: Tensor  # (_INPUTS,) from a day's inputs to its hours on the road
    level: Tensor  # () her value with an empty calendar
    log_variances: Tensor  # (3,) of the errors of today's cost, the coming days' and the travel
    pair_weights: Tensor  # (S - 1, _PAIR_INPUTS, _PAIR_UNITS)
    pair_biases: Tensor  # (S - 1, DAYS, _PAIR_UNITS)
    pair_outputs: Tensor  # (S - 1, DAYS, _PAIR_UNITS)

    def of(self, nurses: Tensor) -> "Layers":
        return Layers(*(part.index_select(0, nurses) for part in self))


def hour_price(agency: Tensor) -> Tensor:
    """Return the price of an hour of rejected care, or 1 if that is free, from rows of `agency`."""
    price = agency[..., AgencyColumn.REJECTION]
    return torch.where(price > 0, price, 1)


def _nurse_facts(staff: Staff) -> Tensor:
    """Return (D, _NURSE) numbers of the order of 1."""
    nurse = staff.nurses.T
    shift, _, diversion, overtime, travel, load, trip = staff.constants.T
    longest = (nurse[NurseColumn.REGULAR] + nurse[NurseColumn.OVERTIME]).clamp(0.1)
    demand = (load.exp() - 1) * shift
    radius = nurse[NurseColumn.DEPOT] + 0.01
    team_load = demand / staff.team[:, 1] + 0.01
    own_load = demand * nurse[NurseColumn.SHARE] / longest + 0.01
    windows = (staff.windows[..., 0] > 0).sum(dim=1)
    colleagues = nurse[NurseColumn.COLLEAGUES]
    wage = nurse[NurseColumn.WAGE] / hour_price(staff.agency) / longest
    facts = [
        longest / 2 - 4,
        nurse[NurseColumn.OVERTIME] - 1,
        3 * team_load.log(),
        2 * (3 * (team_load - 0.85)).tanh(),
        2 * own_load.log(),
        2 * (3 * (own_load - 0.85)).tanh(),
        diversion / 2 - 0.8,
        2 * (diversion - 0.7).tanh() - 1,
        3 * overtime - 1,
        8 * travel - 0.3,
        4 * radius - 1.2,
        radius.log() + 1.4,
        4 * nurse[NurseColumn.HOP] / radius - 2,
        (nurse[NurseColumn.REGIONS] + 1).log() - 3.3,
        3 * ((trip / 2 + 0.01) / radius).log() * (staff.team[:, 0] == 1),
        colleagues.log1p() - 0.5,
        2 * (2 * colleagues).tanh() - 1,
        staff.team[:, 0].clamp(max=6).log() - 0.7,
        5 * wage - 0.5,
        2 * (10 * wage).tanh() - 1,
        2.0 * (windows > 1) - 1,
        windows / 3 - 0.5,
        staff.skills.sum(dim=1).clamp(max=4) - 1.5,
        (staff.services[..., 0] > 0).sum(dim=1) - staff.skills.sum(dim=1),
    ]
    return torch.stack(facts, dim=1).clamp(-6, 6)


def _service_facts(staff: Staff) -> tuple[Tensor, Tensor, Tensor]:
    """Return (D, K, _SERVICE) facts, (D, K) shares of her work, and (D, DAYS, _DAY) facts."""
    hours, spread = (staff.services[..., n] for n in (ServiceColumn.HOURS, ServiceColumn.SPREAD))
    pattern, wait, mean = staff.services[..., ServiceColumn.PATTERN : -1].clamp(1).unbind(dim=2)
    work = staff.skills * hours * mean
    shares = work / work.sum(dim=1, keepdim=True).clamp(1e-6)
    facts = [
        2 * shares - 1,
        3 * hours - 2,
        1.5 * pattern.log() - 1.5,
        2 / pattern - 1,
        wait.clamp(max=8) / 2 - 1.5,
        2 / wait - 1,
        2 * (wait / pattern).clamp(max=1) - 1,
        1.0 * (wait > pattern),
        2 * (mean / 8).log(),
        4 * spread / mean - 1,
    ]
    day = torch.arange(DAYS, device=hours.device)[:, None, None]
    days = [
        1.0 * (day < wait),
        1.0 * (day <= wait),
        1.0 * (day <= pattern),
        1.0 * (day < pattern + wait),
        1.0 * (day % pattern == 0),
        2 * (-day / pattern / mean).exp() - 1,
        2 * (-day / pattern / 2).exp() - 1,
    ]
    by_day = (torch.stack(days, dim=3) * shares[..., None]).sum(dim=2).transpose(0, 1)
    day = day[:, 0, 0]
    when = [
        *(1.0 * (day == n) for n in (0, 1, 2, 3, DAYS - 1)),
        *((-day / n).exp() for n in (2, 5, 12)),
    ]
    by_day = torch.cat([torch.stack(when, dim=1).expand(len(by_day), -1, -1), by_day], dim=2)
    return torch.stack(facts, dim=2).clamp(-6, 6), shares, by_day


def _root(values: Tensor) -> Tensor:
    """Return a square root whose slope is finite at 0."""
    return (values.clamp(min=0) + 1e-3).sqrt()


def _scatter(sums: Tensor) -> Tensor:
    """Return about the length of a path through the visits, from sums with their columns first."""
    centre = (sums[k.EAST].square() + sums[k.NORTH].square()) / (sums[k.VISITS] + 1e-3)
    return _root(sums[k.SQUARES] - centre)


class Prices(Trunk):
    def __init__(self, hidden: int) -> None:
        super().__init__(_NURSE, _SERVICE, _DAY, hidden)
        self.overall = scaled(nn.Linear(hidden, 2 * _INPUTS + len(_EMPLOYED) + 2 * _UNITS + 4), 0.1)
        self.mixing = scaled(nn.Linear(hidden, _INPUTS * _UNITS), 0.3)
        self.today, self.coming = (scaled(nn.Linear(hidden, 2 * _UNITS), 0.2) for _ in range(2))
        self.readings = scaled(nn.Linear(hidden, PLACES * 4), 0.3)
        self.pair = nn.Linear(_PAIR, hidden)
        self.to_pair = nn.Linear(hidden, hidden)
        self.pair_mixing = scaled(nn.Linear(hidden, (_PAIR_INPUTS + 2) * _PAIR_UNITS), 0.3)
        self.pair_days = scaled(nn.Linear(hidden, 2 * _PAIR_UNITS), 0.2)
        with torch.no_grad():
            first = self.readings.bias.view(PLACES, 4)
            first[:8, 0] = 0.45
            first[16:, 1] = 0.25
            first[8:16, 2] = 1
            first[16:, 3] = 0.25

    def layers(self, staff: Staff) -> Layers:
        facts, shares, by_day = _service_facts(staff)
        whole, days = self.encode(self.whole(_nurse_facts(staff)), facts, shares, by_day)
        travel, prices, wages, gains, level, noise = self.overall(whole).split(
            [_INPUTS, _INPUTS, len(_EMPLOYED), 2 * _UNITS, 1, 3], dim=1
        )
        nurse = staff.nurses.T
        new = whole.new_tensor
        regular = nurse[NurseColumn.REGULAR]
        radius = nurse[NurseColumn.DEPOT] + 0.01
        longest = regular + nurse[NurseColumn.OVERTIME]
        dear = staff.constants[:, 2:3]
        travel = (
            travel * new([0, 0, 0.2, 0.2, 0, 0, 1, 1, 1, 0])
            + new([0, 0, 0, 0, 0, 0, 1, 1, 0, 0])
            + (travel * new([0, 1, 0, 0, 0, 0, 0, 0, 0, 0]) * radius[:, None] / 2)
        )

        readings = self.readings(whole).view(-1, PLACES, 4) * (radius / 16)[:, None, None]
        # A hinge reads the hours of visits and travel. Some add deviations or possible hours.
        unit = torch.arange(_UNITS, device=whole.device)
        is_hinge = unit >= _INPUTS
        possible = 1.0 * (unit % 6 == 5)
        deviations = (unit % 6 // 2) * (unit % 6 < 5) * 0.7
        zero = 0 * possible
        load = torch.stack([1 - possible, zero, zero, zero, deviations, possible, *[zero] * 4])
        weights = load + travel[:, :, None] + 0.1 * self.mixing(whole).view(-1, _INPUTS, _UNITS)
        passed = torch.eye(_INPUTS, _UNITS, device=whole.device)
        weights = torch.where(is_hinge, weights, passed)
        depth = ((unit - _INPUTS).clamp(min=0) / (_UNITS - _INPUTS)) ** 1.5 * 0.55 - 0.05
        kinks = torch.where(unit % 8 == 2, regular[:, None], longest[:, None]) * (1 - depth)
        day_layers = torch.cat([self.today(days[:, :1]), self.coming(days[:, 1:])], dim=1)
        biases = (day_layers[..., :_UNITS] - kinks[:, None]) * is_hinge

        day = torch.arange(DAYS, device=whole.device)[:, None]
        is_coming = day > 0
        is_last = day == DAYS - 1
        discount = staff.agency[:, AgencyColumn.DISCOUNT, None, None] ** (day * ~is_last)
        usual = torch.where(is_coming, 3 / (5 + day), 1.5) * ~is_last * discount
        # Where diversions are dear, some units must weigh a hundred times more than elsewhere.
        gains = (gains.view(-1, 2, _UNITS).tanh() * (1 + dear[..., None])).exp()
        steepness = torch.where(is_coming, 0.8 - 3 * depth.relu(), 1 - 12 * depth.relu()).relu()
        gains = (
            torch.where(is_coming, gains[:, 1:], gains[:, :1]) * (dear[..., None] * steepness).exp()
        )
        # A coming day's price is convex in its load. Today's has steps, which need both signs.
        hinges = 0.02 + 0.5 * day_layers[..., _UNITS:]
        hinges = torch.where(is_coming, softplus(hinges, beta=20), hinges) * gains * usual
        # One number sets the price of each input on all coming days.
        prices = (prices + 0.3 * (unit[:_INPUTS] == 0))[:, None] * is_coming
        linear = prices + 0.3 * day_layers[..., _UNITS : _UNITS + _INPUTS]
        # Driving starts out at the price of visiting, plus its own.
        driving = linear[..., :1] * ~is_last + staff.constants[:, 4, None, None].expm1()
        linear = (linear + driving * travel[:, None]) * discount
        linear = linear * (~is_last | (unit[:_INPUTS] < 4))
        outputs = torch.cat([linear, hinges[..., _INPUTS:]], dim=2)
        wage = nurse[NurseColumn.WAGE] / hour_price(staff.agency)
        wages = wage[:, None] * (5 * wages + new([1, 1, 1]))
        pairs = self._pair_layers(staff, whole, days, usual * (0.5 * dear[..., None]).exp())
        return Layers(
            readings,
            weights,
            biases,
            outputs,
            radius,
            wages,
            travel,
            100 * level[:, 0],
            3 * noise + dear * new([1, 1, 0]) - new([3, 2, 4]),
            *pairs,
        )

    def _pair_layers(
        self, staff: Staff, whole: Tensor, days: Tensor, usual: Tensor
    ) -> list[Tensor]:
        count = staff.windows.shape[1]
        nurse = staff.nurses
        if count == 1:
            return [whole[:, :0]] * 3
        longest = (nurse[:, NurseColumn.REGULAR] + nurse[:, NurseColumn.OVERTIME])[:, None]
        served = window_flags(nurse[:, NurseColumn.WINDOWS], count)
        opens = staff.windows[..., 1]
        closes = torch.minimum(staff.windows[..., 2], longest)
        first, second = ((closes - opens).clamp(0.25)[:, part] for part in _NEIGHBOURS)
        both = (closes[:, 1:] - opens[:, :-1]).clamp(0.25)
        is_first = served.cumsum(1) == 1
        is_last = served.cumsum(1) == served.sum(1, keepdim=True)
        facts = [
            (first / 2).log(),
            (second / 2).log(),
            both - first - second,
            1.0 * is_first[:, :-1],
            1.0 * is_last[:, 1:],
            4 * opens[:, :-1] / longest.clamp(0.1) - 1.5,
            (longest - closes[:, 1:]).clamp(max=2) - 1,
        ]
        hidden = silu(self.pair(torch.stack(facts, dim=2)) + self.to_pair(whole)[:, None])
        pair_layers = self.pair_mixing(hidden).unflatten(2, (_PAIR_INPUTS + 2, _PAIR_UNITS))
        by_day = self.pair_days(days)[:, None]
        # A third of the units begin with the first window's load, a third with the second's.
        unit = torch.arange(_PAIR_UNITS, device=whole.device)
        a = 1.0 * (unit % 3 != 1)
        b = 1.0 * (unit % 3 != 0)
        deviations = 0.7 * (unit // 3 % 2)
        signs = [a, b, -0.0 * a, -0.0 * b, a * (1 - b), b * (1 - a), 1.5 * a * b]
        load = torch.stack([*signs, deviations * a, deviations * b, 0 * a, 0 * b])
        hours = torch.stack([first, second, both], dim=2)[..., unit % 3]
        kinks = hours + 0.6 - (unit // 3) / 4 * hours.sqrt()
        biases = (0.5 * pair_layers[:, :, -2] - kinks)[:, :, None] + by_day[..., :_PAIR_UNITS]
        outputs = 0.05 + 0.5 * (0.3 * pair_layers[:, :, -1, None] + by_day[..., _PAIR_UNITS:])
        is_used = (served[:, :-1] | served[:, 1:]) & (staff.windows[:, 1:, 0] > 0)
        outputs = outputs * usual[:, None] * is_used[..., None, None]
        return [load + 0.15 * pair_layers[:, :, :_PAIR_INPUTS], biases, outputs]

    def _inputs(self, layers: Layers, sums: Tensor, places: Tensor) -> Tensor:
        """Return (n, ·, _INPUTS) from whole days' sums and places."""
        covered = k.reaches(places) @ layers.readings
        deviation = _root(sums[..., k.VARIANCE, None])
        squares = sums[..., k.SQUARES, None] / layers.radius[:, None, None]
        return torch.cat(
            [sums[..., : k.SQUARES], squares, deviation, sums[..., k.POSSIBLE :], covered], dim=2
        )

    @staticmethod
    def _pair_hinges(layers: Layers, first: Tensor, second: Tensor) -> Tensor:
        """Return (n, S - 1, versions, DAYS, units) from sums (SUMS, n, S - 1, versions, DAYS)."""
        inputs = [
            *(sums[k.HOURS] for sums in (first, second)),
            *(sums[k.VISITS] / 2 for sums in (first, second)),
            *map(_scatter, (first, second, first + second)),
            *(_root(sums[k.VARIANCE]) for sums in (first, second)),
            *(sums[k.DEPOT] / (sums[k.VISITS] + 0.2) for sums in (first, second)),
        ]
        hidden = torch.stack(inputs, dim=2).flatten(3).transpose(2, 3) @ layers.pair_weights
        return (torch.unflatten(hidden, 2, (-1, DAYS)) + layers.pair_biases[:, :, None]).relu_()

    @staticmethod
    def _employment(patients: Tensor) -> Tensor:
        return 1 - (-patients[:, None] / patients.new_tensor(_EMPLOYED)).exp()

    def forward(self, layers: Layers, calendars: Calendars) -> tuple[Tensor, Tensor, Tensor]:
        """Return each nurse's cost today, her cost on the coming days, and today's travel.

        Today's cost leaves out her wage, which is among those of the coming days.
        """
        inputs = self._inputs(layers, calendars.sums.sum(dim=1), calendars.places)
        hidden = torch.baddbmm(layers.biases, inputs, layers.weights).relu_()
        costs = (hidden * layers.outputs).sum(dim=2)
        if calendars.sums.shape[1] > 1:
            sums = calendars.sums.permute(3, 0, 1, 2).contiguous()[:, :, :, None]
            hinges = self._pair_hinges(layers, *(sums[:, :, part] for part in _NEIGHBOURS))
            costs = costs + (hinges[:, :, 0] * layers.pair_outputs).sum(dim=1).sum(dim=2)
        wages = (self._employment(calendars.patients) * layers.wages).sum(dim=1)
        return costs[:, 0], costs[:, 1:].sum(dim=1) + wages, (inputs[:, 0] * layers.travel).sum(1)

    def of_a_visit(
        self, layers: Layers, calendars: Calendars, added: Calendars
    ) -> tuple[Tensor, Tensor]:
        """Return (n, S, DAYS) the cost of one more visit, and (n,) that of one more patient."""
        sums = calendars.sums.sum(dim=1)
        places = calendars.places
        hidden = []
        for day in ((sums, places), (sums + added.sums[:, 0], places + added.places)):
            inputs = self._inputs(layers, *day)
            hidden.append(torch.baddbmm(layers.biases, inputs, layers.weights).relu_())
        costs = ((hidden[1] - hidden[0]) * layers.outputs).sum(dim=2)[:, None]
        if calendars.sums.shape[1] > 1:
            sums = calendars.sums.permute(3, 0, 1, 2).contiguous()
            more = sums + added.sums.permute(3, 0, 1, 2).contiguous()
            before, after = _NEIGHBOURS
            first = torch.stack([sums[:, :, before], more[:, :, before], sums[:, :, before]], dim=3)
            second = torch.stack([sums[:, :, after], sums[:, :, after], more[:, :, after]], dim=3)
            hinges = self._pair_hinges(layers, first, second)
            same, in_first, in_second = (hinges * layers.pair_outputs[:, :, None]).sum(4).unbind(2)
            none = torch.zeros_like(costs)
            costs = (
                costs
                + torch.cat([in_first - same, none], 1)
                + torch.cat([none, in_second - same], 1)
            )
        employed = self._employment(calendars.patients + 1) - self._employment(calendars.patients)
        return costs, (employed * layers.wages).sum(dim=1)


_NEIGHBOURS = slice(None, -1), slice(1, None)
