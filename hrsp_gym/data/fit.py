"""Arrival rates and visit distributions from a log of referrals."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, check_choice
from ..instances import Demand, Instance, InstanceLike, Visits, load_instance
from ..instances.readers.referral_log import ReferralLog, read_log
from ..support.arrays import Array
from ..support.files import PathLike
from ..support.limits import MAX_VISITS


def kaplan_meier(visits: Array, ongoing: Array) -> Visits:
    """A patient who is ongoing after n visits is known not to have stopped at 1, ..., n.

    If some are ongoing past the longest finished care, the chance of stopping stays at its mean
    over the upper half of the visits, until less than 0.1% are left.
    """
    at_risk = np.bincount(visits)[::-1].cumsum()[::-1][1:]
    stopped = np.bincount(visits[~ongoing], minlength=len(at_risk) + 1)[1:]
    upper = slice(int(np.median(visits[~ongoing])) - 1, None)
    hazard = np.full(MAX_VISITS, stopped[upper].sum() / at_risk[upper].sum())
    hazard[: len(at_risk)] = stopped / at_risk
    left = np.cumprod(1 - hazard)
    needed = int((visits + ongoing).max())
    last = min(max(needed, int((left >= 1e-3).sum()) + 1), MAX_VISITS)
    return Visits(probabilities=tuple(-np.diff([1, *left[: last - 1], 0])))


def censored_poisson(visits: Array, ongoing: Array) -> Visits:
    """The restricted Poisson distribution of greatest likelihood."""
    from scipy.optimize import minimize_scalar

    most = min(
        max(int((visits + ongoing).max()), 3 * round(kaplan_meier(visits, ongoing).expected)),
        MAX_VISITS,
    )

    def with_mean(mean: float) -> Visits:
        return Visits(distribution="poisson", mean=round(float(mean), 6), maximum=most)

    def surprise(mean: float) -> float:
        pmf = np.pad(with_mean(mean).pmf, (1, most))
        more_than = pmf[::-1].cumsum()[::-1][1:]
        return float(-np.log(np.where(ongoing, more_than[visits], pmf[visits]) + 1e-300).sum())

    return with_mean(minimize_scalar(surprise, bounds=(1, most), method="bounded").x)


def fit_instance(
    log: PathLike,
    template: InstanceLike,
    *,
    distribution: str = "explicit",
    days: int | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | None = None,
) -> Instance:
    """Estimate arrival rates and the number of visits from a log of referrals.

    Args:
        log: A file with the columns date, region, service, visits and ongoing. A referral with
            no visits that is not ongoing was rejected, and counts towards the rates only.
        template: The instance that gives the area, shift, costs and service types.
        distribution: "explicit" (Kaplan–Meier), or "poisson", which suits short logs better.
        days: How long the log was kept. By default from its first date to its last, and a date
            far from all others is then taken for a typing error.
        date_order: "dmy", "mdy" or "ymd", if the dates leave it open.
        encoding: The file's encoding, if it is neither Unicode nor Windows-1252.
        columns: The file's own headings, by our names, as in `{"region": "Town"}`.
        sheet: The name of the sheet to read, if an xlsx workbook has several.

    Returns:
        `template`, with the log's rates and visit distributions.

    Raises:
        InputError: If the log is wrong or ambiguous, or no patient of some service has finished.
    """
    instance = load_instance(template)
    reading: dict[str, Any] = {"date_order": date_order, "encoding": encoding, "columns": columns}
    entries = read_log(log, instance, sheet=sheet, days=days, **reading)
    return fitted_to(entries, instance, distribution, days)


def fitted_to(
    entries: ReferralLog, instance: Instance, distribution: str, days: int | None
) -> Instance:
    estimators = {"explicit": kaplan_meier, "poisson": censored_poisson}
    check_choice("distribution", distribution, estimators)
    counts = np.zeros(instance.arrival_rate.shape)
    services = list(instance.services)
    np.add.at(counts, (entries.kind, entries.region), 1)
    for k in np.unique(entries.kind):
        seen = (entries.kind == k) & (entries.visits > 0)
        if entries.ongoing[seen].all():
            raise InputError(
                f"{entries.path}: no patient of service {services[k].name or k + 1} has finished "
                "care, so its number of visits cannot be estimated"
            )
        visits = estimators[distribution](entries.visits[seen], entries.ongoing[seen])
        services[k] = dataclasses.replace(services[k], visits=visits)
    demand = Demand(rates=(counts / (days or int(entries.day.max()) + 1)).tolist())
    return dataclasses.replace(instance, demand=demand, services=tuple(services))
