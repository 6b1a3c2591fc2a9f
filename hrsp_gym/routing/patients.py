"""An agency's day: the visits that are due, served at least cost or diverted."""

from ..support.arrays import Array, Record
from ..support.jit import hot, inlined, inner
from ..support.limits import MAX_STOPS
from . import day
from .model import DUE, REGION, TYPE, Model
from .scratch import OK, TOLERANCE
from .table.one_type import best_regions
from .windows.day import add_promised, search_promised


@inner
def _pose_today(w: Record, rules: Record, patients: Array, log: Array, diversions: Array) -> float:
    """Pose today's visits less those that the agent diverts, and return the hours of those."""
    day.begin(w, rules)
    logged, chosen, diverted = len(log) > 0, len(diversions) > 0, 0.0
    if logged:
        for kind in range(rules.types):
            for region in range(rules.regions):
                log[0, kind, region, 0] = log[0, kind, region, 1] = 0
    for n in range(len(patients)):
        if patients[n, DUE] == 0:
            kind, region = int(patients[n, TYPE]), int(patients[n, REGION])
            if chosen and log[0, kind, region, 1] < diversions[kind * rules.regions + region]:
                log[0, kind, region, 1] += 1
                diverted += rules.visit_hours[kind]
            else:
                day.add_visits(w, rules, kind, region, rules.diversion_cost[kind], 1)
    return diverted


@inlined
def _route(
    w: Record, model: Model, patients: Array, log: Array, diversions: Array
) -> tuple[float, float]:
    """The hours served and diverted. Travel is left in `w.travel`."""
    served, diverted, fits = 0.0, _pose_today(w, model.rules[0], patients, log, diversions), False
    may_fit = w.status == OK and w.stops <= MAX_STOPS and w.total_hours <= w.longest + TOLERANCE
    if len(diversions) and may_fit:
        day.serve_all(w, day.shortest_tour(w, model, day.all_stops(w)))
        fits = w.total_hours + w.travel <= w.longest + TOLERANCE
    if not fits:
        day.solve(w, model)
    for item in range(w.items if w.status == OK else 0):
        left = w.item_count[item] - w.served[item]
        diverted += left * w.item_hours[item]
        served += w.served[item] * w.item_hours[item]
        if len(log):
            entry = log[0, w.item_type[item], w.region[w.item_stop[item]] - 1]
            entry[0] = w.served[item]
            entry[1] += left
    return served, diverted


@hot
def _route_one_type(
    w: Record, rules: Record, table: Array, patients: Array, log: Array
) -> tuple[float, float]:
    """As `_route`, or negative hours if the day is too large for this solver."""
    for region in range(rules.regions):
        w.visits_in[region] = 0
    regions = total = 0
    for n in range(len(patients)):
        region, due = int(patients[n, REGION]), int(patients[n, DUE] == 0)
        w.visits_in[region] += due
        regions |= due << region
        total += due
    kept = best_regions(w, rules, table, regions, total)
    if kept < 0:
        return -1.0, -1.0
    w.status, w.limit, w.travel = OK, 0, table[kept] * rules.travel_grain
    room, served = rules.fitting[table[kept]], 0
    for region in range(rules.regions):
        made = min(w.visits_in[region] * (kept >> region & 1), room - served)
        served += made
        if len(log):
            log[0, 0, region, 0] = made
            log[0, 0, region, 1] = w.visits_in[region] - made
    return served * rules.visit_hours[0], (total - served) * rules.visit_hours[0]


@inlined
def serve_patients(
    w: Record, model: Model, patients: Array, log: Array, diversions: Array
) -> tuple[float, float]:
    """The hours served and diverted. Travel is left in `w.travel`.

    `log` (1, K, L, 2), unless it is empty, gets the visits served and diverted. `diversions` are
    the agent's own, if it has any; the rest is then served if it fits.
    """
    rules, served, diverted = model.rules[0], -1.0, -1.0
    if rules.one_type and len(diversions) == 0:
        served, diverted = _route_one_type(w, rules, model.table, patients, log)
    if served < 0:
        served, diverted = _route(w, model, patients, log, diversions)
    return served, diverted


@inner
def serve_promised(
    w: Record, model: Model, patients: Array, counts: Array, log: Array
) -> tuple[float, float]:
    """As `serve_patients` under windows that bind, of which each has so many of its `patients`.

    The hour of her return is left in `w.back`.
    """
    rules, served, diverted, entries = model.rules[0], 0.0, 0.0, log.reshape(-1)
    day.begin(w, rules)
    for window in range(len(counts)):
        for n in range(counts[window]):
            patient = patients[window, n]
            if patient[DUE] == 0:
                add_promised(w, rules, window, int(patient[TYPE]), int(patient[REGION]))
    search_promised(w, model)
    for n in range(len(entries) if w.status == OK else 0):
        entries[n] = 0
    for item in range(w.items if w.status == OK else 0):
        served += w.item_hours[item] * w.served[item]
        diverted += w.item_hours[item] * (1 - w.served[item])
        if len(log):
            region = w.region[w.item_stop[item]] - 1
            log[w.item_window[item], w.item_type[item], region, 1 - w.served[item]] += 1
    return served, diverted
