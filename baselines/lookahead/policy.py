"""The policy that searches a day's decisions with a value of the coming days."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hrsp_gym.errors import check_count
from hrsp_gym.features.forecast import stacked_forecasts
from hrsp_gym.features.shares import Roster, everyone
from hrsp_gym.features.workload import search_costs
from hrsp_gym.instances import Instance
from hrsp_gym.instances.problems import ALL_PROBLEMS
from hrsp_gym.policy import Policy
from hrsp_gym.process.setting import setting_of
from hrsp_gym.process.simulator import Simulator
from hrsp_gym.process.staff import staff_of
from hrsp_gym.process.territories import by_calendar, own_instances, own_windows
from hrsp_gym.routing import check, workspace
from hrsp_gym.support.arrays import Array, Observation
from hrsp_gym.support.structs import stacked

from .auction import Auction, auction
from .beam import new_beam
from .day_plans import DayValue
from .neighbours import Neighbours
from .planner import Accounts, Found, Planners, search_alone
from .rollouts import exploring_ranks, random_choices
from .value import PRICE, Tables


def scales_of(instance: Instance, price: float) -> Array:
    """Return those of `Tables`, for a value that is counted in hours at this price."""
    rates = instance.arrival_rate * instance.mean_visits[:, None]
    hours = (rates.sum(axis=1) * instance.visit_hours).sum() / rates.sum()
    trip = (rates.sum(axis=0) * instance.round_trip_hours).sum() / rates.sum()
    return np.array([price, price, hours, trip])


class ValuePolicy(Policy):
    """Minimises rejections, today's exact cost and the value of what is left.

    With a `roster`, its nurses hold an auction of so many `rounds`, and the others only finish what
    they have. Without one, a lone nurse runs a beam search. `value` is a `DayValue` or a
    `WindowValue`, and `hour_prices` are those at which each nurse's costs are shaped.
    """

    problems = ALL_PROBLEMS
    # Set it for a `DayValue` that reads the neighbours' slack, which then is its last input.
    neighbours: Neighbours | None = None

    def __init__(
        self,
        env: Any,
        value: Any,
        hour_prices: Sequence[float],
        beam_width: int = 16,
        roster: Roster | None = None,
        rounds: int = 2,
    ) -> None:
        super().__init__(env)
        check_count("beam_width", beam_width, most=1024)
        self.value, self.beam_width, self.roster, self._rounds = value, beam_width, roster, rounds
        agency, staff, accounts = self.instance, staff_of(self.instance), []
        self._plans = 1 + 2 * beam_width if roster is None else 2
        self._employed = np.isin(everyone(agency), roster or ())
        # Nearer referrals are likelier to be accepted, so the beam decides those first.
        one_way = agency.travel_hours[0, 1:].round(9)
        self._distance = one_way if agency.windows else agency.round_trip_hours.copy()
        for m, (own, price) in enumerate(zip(own_instances(agency), hour_prices, strict=True)):
            fixed = price, search_costs(own, price), own_windows(agency, m), staff.local[:, :, m]
            costs, values = np.zeros((self._plans, 2)), np.zeros((staff.days, staff.windows))
            bookings = np.zeros((agency.max_referrals + 1, 4), np.int64)
            accounts.append(Accounts(*fixed, m * values.size, costs, bookings, values))
        self.accounts: Accounts = stacked(accounts)

    def exploration(
        self, simulator: Simulator, days: int, share: float, rng: np.random.Generator
    ) -> Iterator[Array]:
        """Yield what `search` takes as `exploring`, for so many days."""
        if self.roster is None:
            return iter(exploring_ranks((days, simulator.size), share, self.beam_width, rng))
        return (random_choices(simulator, share, rng) for _ in range(days))

    def search(self, observations: Observation, exploring: Array | None = None) -> Found:
        """Return the actions and, when `exploring`, also what training needs."""
        agency, y, rows = self.instance, observations["y"], self.instance.max_referrals
        x, value, nurses = by_calendar(observations["x"], agency), self.value, len(self._employed)
        size = 0 if exploring is None else len(y)
        inputs = np.zeros((2, size, nurses, *value.input_shape), np.float32)
        found = Found(np.full((len(y), rows), -1), np.zeros((size, nurses, 4)), *inputs)
        if neighbours := self.neighbours:
            slack = np.zeros((len(y), *neighbours.weights.shape[:2]), np.float32)
            neighbours = neighbours._replace(slack=slack)
            value = value._replace(tables=value.tables._replace(days=value.tables.days.copy()))
        # Threads may share a policy, so each search has scratch memory of its own.
        accounts = Accounts(*self.accounts[:5], *map(np.empty_like, self.accounts[5:]))
        planners = Planners(staff_of(agency), value.new_plans(agency, x, self._plans), accounts)
        beam = new_beam(self.beam_width if self.roster is None else 0, rows, self._distance)
        if self.roster is None:
            ranks = np.zeros(len(y), np.int64) if exploring is None else exploring
            check(search_alone(workspace(), planners, beam, x, y, ranks, found))
            return found
        found.actions[:size] = -1 if exploring is None else exploring
        quotes = np.empty((rows, nurses, 2)), np.empty(nurses), np.empty(rows)
        team = Auction(planners, self._employed, self._rounds, beam.rows, beam.chosen[0], *quotes)
        check(auction(workspace(), team, neighbours, x, y, found))
        if neighbours and size:
            return found._replace(inputs=np.concatenate([found.inputs, slack[..., None]], axis=-1))
        return found

    def decide(self, observations: Observation) -> Array:
        return self.search(observations).actions


def policy_with(env: Any, tables: Tables, beam_width: int) -> ValuePolicy:
    """Return the policy of a lone nurse without windows, whose value these tables give."""
    value = DayValue(stacked_forecasts((setting_of(env).instance,)), stacked([tables]))
    return ValuePolicy(env, value, [float(tables.scales[PRICE])], beam_width)
