"""Each nurse's part of an agency's problem, and the calendars into which patients are booked.

An agency with M nurses and S windows has M·S calendars, and m·S + s is window s of nurse m. Without
a team M is 1, and without windows S is 1.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..instances import Area, Demand, Instance, Nurse
from ..instances.area import positions
from ..instances.instance import coverage, window_fits
from ..instances.windows import allowed_by
from ..support.arrays import Array, frozen


class Territory(NamedTuple):
    """One nurse's part of an agency's problem."""

    instance: Instance  # her own problem: her depot, shift, types, regions and windows
    services: Array  # her types, as the agency counts them
    regions: Array  # likewise her regions
    covers: Array  # (K, L) whether she may take such a referral
    local: Array  # (K, L, 2) her own indices for the agency's type and region
    windows: Array  # those that she can serve, as the agency counts them; [0] without windows


def _own_instance(team: Instance, nurse: Nurse, territory: Territory) -> Instance:
    places = np.append(nurse.depot, territory.regions + 1)
    points = positions(team.area)
    rates = team.arrival_rate[np.ix_(territory.services, territory.regions)]
    shift = nurse.shift or team.shift
    windows = []
    services = [team.services[k] for k in territory.services]
    if team.windows:
        hers = (team.windows[s] for s in territory.windows)
        windows = [replace(w, closes_hours=min(w.closes_hours, shift.longest_hours)) for w in hers]
        allowed = allowed_by(services, len(team.windows))[:, territory.windows]
        services = [
            replace(service, windows=tuple(np.flatnonzero(row) + 1)) if service.windows else service
            for service, row in zip(services, allowed, strict=True)
        ]
    area = Area(
        shape="matrix",
        travel_hours=team.travel_hours[np.ix_(places, places)].tolist(),
        coordinates=None if points is None else points[places].tolist(),
    )
    demand = Demand(rates=(rates if rates.any() else rates + 1e-9).tolist())
    parts: dict[str, Any] = {"services": tuple(services), "nurses": (), "windows": tuple(windows)}
    # Her part of the windows may begin late.
    parts["late_windows"] = True
    return replace(team, area=area, shift=shift, demand=demand, **parts)


def _territory(agency: Instance, nurse: Nurse) -> Territory:
    covers = coverage(agency, nurse)
    windows = np.zeros(1, np.int64)
    services = np.flatnonzero(covers.any(axis=1))
    regions = np.flatnonzero(covers.any(axis=0))
    if agency.windows:
        windows = np.flatnonzero(window_fits(agency, nurse)[services].any(axis=0))
    local = np.zeros((*covers.shape, 2), np.int16)
    local[services, :, 0] = np.arange(len(services))[:, None]
    local[:, regions, 1] = np.arange(len(regions))
    whole = Territory(agency, services, regions, covers, local, windows)
    return whole._replace(instance=_own_instance(agency, nurse, whole)) if agency.nurses else whole


@lru_cache(maxsize=128)
def territories(agency: Instance) -> tuple[Territory, ...]:
    """Return each nurse's. A lone nurse has the whole instance."""
    return tuple(_territory(agency, nurse) for nurse in agency.nurses or (Nurse(),))


def own_instances(agency: Instance) -> list[Instance]:
    """Return each nurse's own problem, at the agency's full arrival rates."""
    return [territory.instance for territory in territories(agency)]


def calendar_grid(agency: Instance) -> tuple[int, int]:
    """Return M and S."""
    return len(agency.nurses) or 1, len(agency.windows) or 1


@lru_cache(maxsize=128)
def own_cells(agency: Instance) -> Array:
    """Return (K, L, M·S, 2) the nurse's own type and region; -1 if a calendar may not take it."""
    windows = np.arange(calendar_grid(agency)[1])
    allowed = allowed_by(agency.services, len(windows))[:, None]
    cells = []
    for territory in territories(agency):
        takes = territory.covers[..., None] & allowed & np.isin(windows, territory.windows)
        cells.append(np.where(takes[..., None], territory.local[:, :, None], -1))
    return frozen(np.concatenate(cells, axis=2).astype(np.int16, order="C"))


@lru_cache(maxsize=128)
def calendars_shape(agency: Instance) -> tuple[int, ...]:
    """Return (M·S, T, K, L, J). Each nurse has her own indices, padded to the largest."""
    shapes = [instance.state_shape for instance in own_instances(agency)]
    return (own_cells(agency).shape[2], *map(max, zip(*shapes, strict=True)))


def own_x(x: Array, nurse: int, territory: Territory) -> Array:
    """Return a nurse's part of a batch of a team's `x`."""
    days, types, regions, visits = territory.instance.state_shape
    hers = x[:, nurse, ..., :days, :types, :regions, :visits]
    return hers[:, territory.windows] if territory.instance.windows else hers


def by_calendar(x: Array, agency: Instance) -> Array:
    """Return a batch of `x` as (B, M, S, T, K, L, J), whichever axes the agency has."""
    return x.reshape(len(x), *calendar_grid(agency), *x.shape[-4:])


def own_windows(agency: Instance, nurse: int) -> Array:
    """Return (K, S) which of the agency's windows each of the nurse's own types may get."""
    territory = territories(agency)[nurse]
    count = calendar_grid(agency)[1]
    allowed = allowed_by(agency.services, count)[territory.services]
    return np.asarray(allowed & np.isin(np.arange(count), territory.windows))
