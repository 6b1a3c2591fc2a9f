"""The nurses' `Forecast`s side by side, padded to the largest."""

from collections.abc import Sequence

from ..instances import Instance
from ..support.arrays import stacked_padded
from ..support.jit import inlined
from .forecast import forecast_of, inflow_of
from .outlook import Forecast
from .workload import search_costs


def stacked_forecasts(own: Sequence[Instance], prices: Sequence[float]) -> Forecast:
    """With each nurse's bookings at her price of an hour. All look equally far ahead."""
    days = max(len(forecast_of(instance).inflow) for instance in own)
    forecasts = [
        forecast_of(instance)._replace(
            inflow=inflow_of(instance, days), booking_cost=search_costs(instance, price)
        )
        for instance, price in zip(own, prices, strict=True)
    ]
    return Forecast(*map(stacked_padded, zip(*forecasts, strict=True)))


@inlined
def forecast_at(stacked: Forecast, m: int) -> Forecast:
    members, prices, round_trip, inflow, booking_cost = stacked
    return Forecast(members[m], prices[m], round_trip[m], inflow[m], booking_cost[m])
