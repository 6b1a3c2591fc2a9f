"""From an `Instance` to the `Model` that kernels read."""

import hashlib
import inspect
import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ..instances.instance import Instance
from ..support.arrays import Array, Record, listed
from ..support.limits import MAX_STOPS
from .callback import callback_address
from .day import FREE_TRAVEL, most_saved
from .model import RULES, Model
from .routes import route_through
from .scratch import NODES, TOLERANCE, TOO_MANY_STOPS, check, workspace
from .search.entry import search_address
from .table.tours import tour_table
from .windows.day import schedule_visits
from .windows.labels import labels_address, most_labelled


def common_measure(values: Array) -> float:
    """The largest number of which all values are modest whole multiples; 0 if there is none."""
    distinct = np.unique(values[values > 0])
    if len(distinct) == 0:
        return 0.0
    parts = 1
    for value in distinct:
        parts = math.lcm(parts, Fraction(value / distinct[0]).limit_denominator(1000).denominator)
        if parts > 1000:
            return 0.0
    grain = float(distinct[0] / parts)
    multiples = np.rint(distinct / grain)
    exact = np.abs(multiples * grain - distinct).max() < 1e-12 and multiples[-1] <= 10_000
    return grain if exact else 0.0


def _describe_one_type(instance: Instance, rules: Record) -> None:
    costs, shift, hours = instance.costs, instance.shift, instance.visit_hours[0]
    # Its closed form serves all that fits, and needs travel to have a price.
    rules["one_type"] = costs.diversion >= costs.overtime and costs.travel >= FREE_TRAVEL
    trip = instance.round_trip_hours.max()
    saving = inspect.unwrap(most_saved)(rules.view(np.dtype((np.record, RULES))), trip, hours)
    rules["always_serves"] = costs.diversion * hours >= saving
    room = shift.longest_hours - rules["travel_grain"] * np.arange(len(rules["fitting"]))
    rules["fitting"] = np.floor((room + TOLERANCE) / hours)


def _windows_bind(instance: Instance) -> bool:
    """One window over the whole shift leaves the day to the solvers without windows."""
    spans = [(window.opens_hours, window.closes_hours) for window in instance.windows]
    return len(spans) > 1 or any(a > 0 or b < instance.shift.longest_hours for a, b in spans)


@lru_cache(maxsize=128)
def _model(instance: Instance) -> Model:
    travel = instance.travel_hours.copy()
    sizes = np.unique(instance.visit_hours)[::-1]
    values = {
        "regular": instance.shift.regular_hours,
        "longest": instance.shift.longest_hours,
        "grain": common_measure(sizes),
        "travel_grain": common_measure(travel),
        "diversion_weight": instance.costs.diversion,
        "overtime_cost": instance.costs.overtime,
        "travel_cost": instance.costs.travel,
        "discount": instance.costs.discount,
        "types": len(instance.services),
        "regions": instance.area.regions,
        "sizes": len(sizes),
        "symmetric": np.abs(travel - travel.T).max() < 1e-13,
        "callback": callback_address(),
        "owner": int.from_bytes(hashlib.sha256(travel.tobytes()).digest()[:7]),
    }
    per_type = {
        "visit_hours": instance.visit_hours,
        "size_hours": sizes,
        "size": np.searchsorted(-sizes, -instance.visit_hours),
        "mean_visits": instance.mean_visits,
        "rejection_cost": instance.rejection_cost,
        "diversion_cost": instance.diversion_cost,
        "care_pattern": instance.care_pattern_days,
        "wait_target": instance.wait_target_days,
    }
    rules = np.zeros(1, RULES)
    for name, value in values.items():
        rules[name] = value
    for name, column in per_type.items():
        rules[name][0, : len(column)] = column
    rules["windows"] = len(instance.windows)
    for s, window in enumerate(instance.windows):
        rules["opens"][0, s], rules["closes"][0, s] = window.opens_hours, window.closes_hours
        span = window.closes_hours - window.opens_hours
        rules["most_labelled"][0, :, s] = most_labelled(int(span / sizes[-1] + TOLERANCE) + 1)
    if _windows_bind(instance):
        rules["timed"] = labels_address()
    table = tour_table(travel, float(rules["travel_grain"][0]))
    # On a grid, or a nurse's part of one, every place is one step from another.
    nearest = np.partition(travel, 1, axis=1)[:, 1].max()
    grid = values["symmetric"] and nearest <= rules["travel_grain"][0] + TOLERANCE
    rules["irregular"] = not (grid or len(table))
    if len(table) and len(instance.services) == 1:
        _describe_one_type(instance, rules[0])
    return Model(rules, travel, table, instance.survival.copy())


def model_of(instance: Instance, routes: bool = False) -> Model:
    """The model; valid in this process only. Ask for `routes` to get visiting orders too."""
    model = _model(instance)
    if (routes or not len(model.table)) and not model.rules["search"][0]:
        model.rules["search"] = search_address()
    return model


def among_windows(model: Model, places: Array, count: int) -> Model:
    """Return a nurse's model with her windows at these `places` among the agency's `count`."""
    rules = model.rules.copy()
    rules["windows"] = count
    for name in ("opens", "closes", "most_labelled"):
        rules[name][..., places] = model.rules[name][..., : len(places)]
    if places[0] > 0:
        # The solvers without windows read her first calendar alone.
        rules["timed"] = labels_address()
    return model._replace(rules=rules)


def shortest_route(instance: Instance, visited: Array) -> tuple[int, ...]:
    """Indices into `travel_hours`, depot to depot, through up to 62 `visited` regions."""
    w, route = workspace(), np.zeros(NODES, np.int64)
    stops = route_through(w, model_of(instance, routes=True), visited.astype(np.int64), route)
    check(TOO_MANY_STOPS if w["stops"][0] > MAX_STOPS else w["status"][0])
    return tuple(route[: stops + 2].tolist())


def timetable(instance: Instance, served: Array, diverted: Array) -> tuple[Array, Array]:
    """The (window, type, region) visits in order, and their starts, from (S, K, L) counts."""
    model = model_of(instance)
    if model.rules["timed"][0]:
        visits = listed(served + diverted)
        starts = np.empty(len(visits))
        check(schedule_visits(workspace(), model, visits, starts))
        order = np.argsort(starts)[(starts < 0).sum() :]
        return visits[order], starts[order].round(12)
    route, visits = shortest_route(instance, served.sum(axis=(0, 1))), listed(served)
    visits = visits[np.argsort([route.index(region + 1) for region in visits[:, 2]], kind="stable")]
    places, hours = np.append(0, visits[:, 2] + 1), instance.visit_hours[visits[:, 1]]
    return visits, (instance.travel_hours[places[:-1], places[1:]] + hours).cumsum() - hours
