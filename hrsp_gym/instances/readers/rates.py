"""Arrival rates from a CSV file."""

from collections.abc import Mapping

import numpy as np

from ...support.arrays import Array
from ...support.files import PathLike
from ..instance import Instance
from .cells import numbers
from .labels import indices
from .rows import Source
from .sheet import Sheet, read_sheet
from .unused import headings_of, warn_unused

PLACE_COLUMNS = {"region": ("region name", "zone", "location"), "service": ("service type", "type")}


def place_columns(instance: Instance) -> list[str]:
    """With one service type, its column may be left out."""
    return ["region", "service"] if len(instance.services) > 1 else ["region"]


def types_and_regions(sheet: Sheet, instance: Instance) -> tuple[Array, Array]:
    """Each row's type and region, counted from 0."""
    area = instance.area
    names = area.names or ()
    ids = area.ids or ()
    regions = names[1:] or [None] * area.regions
    region = np.array(indices(sheet.columns["region"], regions, ids[1:], names[:1] + ids[:1]))
    if "service" not in sheet.columns:
        return 0 * region, region
    return np.array(indices(sheet.columns["service"], [s.name for s in instance.services])), region


def read_rates(
    path: PathLike,
    instance: Instance,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
) -> Array:
    """Read arrival rates from a table with the columns region, service and rate.

    Args:
        path: The file. Regions and services go by name, or by number from 1. With one service
            type, its column may be left out.
        instance: Gives the regions and service types.
        encoding: The file's encoding, if it is neither Unicode nor Windows-1252.
        decimal: "." or ",", if the numbers leave it open.
        columns: The file's own headings, by our names, as in `{"region": "Town"}`.
        sheet: The name of the sheet to read, if an xlsx workbook has several.

    Returns:
        (K, L) referrals a day. Pairs that are not listed get 0.

    Raises:
        InputError: If the file is wrong or ambiguous. It names the line and the cause.
    """
    names = {**PLACE_COLUMNS, "rate": ("arrival rate", "referrals per day")}
    table = read_sheet(
        Source(path, encoding, sheet), names, [[*place_columns(instance), "rate"]], columns
    )
    cells = table.columns["rate"]
    rates = np.full(instance.arrival_rate.shape, np.nan)
    values = numbers(cells, table.delimiter, decimal, least=0)
    for cell, value, *pair in zip(cells, values, *types_and_regions(table, instance), strict=True):
        if not np.isnan(rates[tuple(pair)]):
            raise cell.error("is a second rate for this region and service")
        rates[tuple(pair)] = value
    warn_unused(path, headings_of(table.others))
    return np.where(np.isnan(rates), 0.0, rates)
