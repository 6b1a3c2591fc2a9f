"""Arrival rates from a CSV file."""

import numpy as np

from ..arrays import Array
from ..files import PathLike
from ..instances import Instance
from .labels import indices
from .sheet import Sheet, numbers, read_sheet

PLACE_COLUMNS = {"region": ("region name", "zone", "location"), "service": ("service type", "type")}


def place_columns(instance: Instance) -> list[str]:
    """With one service type, its column may be left out."""
    return ["region", "service"] if len(instance.services) > 1 else ["region"]


def cells_of(sheet: Sheet, instance: Instance) -> tuple[Array, Array]:
    """Each row's type and region, counted from 0."""
    area = instance.area
    names, ids = area.names or (), area.ids or ()
    regions = names[1:] or [None] * area.regions
    region = np.array(indices(sheet.columns["region"], regions, ids[1:], names[:1] + ids[:1]))
    if "service" not in sheet.columns:
        return 0 * region, region
    return np.array(indices(sheet.columns["service"], [s.name for s in instance.services])), region


def read_rates(
    path: PathLike, instance: Instance, *, encoding: str | None = None, decimal: str | None = None
) -> Array:
    """(K, L) referrals a day, for the regions and types of `instance`. Pairs not listed get 0."""
    names = {**PLACE_COLUMNS, "rate": ("arrival rate", "referrals per day")}
    sheet = read_sheet(path, names, [[*place_columns(instance), "rate"]], encoding)
    cells, rates = sheet.columns["rate"], np.full(instance.arrival_rate.shape, np.nan)
    values = numbers(cells, sheet.delimiter, decimal, least=0)
    for cell, value, *pair in zip(cells, values, *cells_of(sheet, instance), strict=True):
        if not np.isnan(rates[tuple(pair)]):
            raise cell.error("is a second rate for this region and service")
        rates[tuple(pair)] = value
    return np.where(np.isnan(rates), 0.0, rates)
