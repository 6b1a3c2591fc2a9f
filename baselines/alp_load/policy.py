"""The policy that a set of weights gives."""

from functools import lru_cache
from typing import Any, TypedDict

import numpy as np

from hrsp_gym.errors import InputError
from hrsp_gym.features.shares import Roster, checked_roster, everyone, own_problems
from hrsp_gym.features.workload import scarcity_price
from hrsp_gym.instances import Instance
from hrsp_gym.process.setting import setting_of

from ..lookahead.policy import ValuePolicy
from .basis import DayBasis
from .window_basis import WindowBasis


class Prices(TypedDict):
    """The price of an hour and the `search_costs`, as they were when the suite was frozen.

    Their last bits decided ties in the suite's stored episodes, so they ship with its weights.
    """

    hour: float
    bookings: list[Any]


@lru_cache(maxsize=16)
def basis_of(agency: Instance) -> DayBasis | WindowBasis:
    """Return the basis, in which a nurse's travel is estimated from her share of the demand."""
    return (WindowBasis if agency.windows else DayBasis)(agency, own_problems(agency))


def price_of(agency: Instance) -> float:
    """Return the price of an hour, which is the same for all nurses."""
    return float(np.mean(list(map(scarcity_price, own_problems(agency)))))


class LoadALP(ValuePolicy):
    """Minimises rejections, today's exact cost, and a convex value of each nurse's coming days.

    `weights` are (knots, terms), after an axis of nurses if there is a team. By default all of a
    team are on the `roster`.
    """

    def __init__(
        self,
        env: Any,
        weights: Any,
        beam_width: int = 16,
        roster: Roster | None = None,
        rounds: int = 2,
        prices: Prices | None = None,
    ) -> None:
        agency = setting_of(env).instance
        try:
            self.weights = np.asarray_chkfinite(weights, float)
        except (TypeError, ValueError):
            raise InputError("weights must be a table of finite numbers") from None
        basis, nurses = basis_of(agency), len(everyone(agency))
        shape = nurses, basis.parts.shape[1], len(basis.convex)
        if self.weights.shape != (shape if agency.nurses else shape[1:]):
            whole = "team" if agency.nurses else "instance"
            raise InputError(
                f"these weights have shape {self.weights.shape}, and do not fit the {whole}"
            )
        if agency.nurses:
            roster = checked_roster(agency, everyone(agency) if roster is None else roster)
        price = prices["hour"] if prices else price_of(agency)
        value = basis.value(self.weights.reshape(shape), price)
        super().__init__(env, value, [price] * nurses, beam_width, roster, rounds)
        if prices:
            self.accounts.booking_cost[:] = prices["bookings"]
