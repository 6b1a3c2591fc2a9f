"""Slow, obvious versions of what the kernels do. They share no code with the package."""

import itertools
import math
from types import SimpleNamespace

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse.csgraph import connected_components


def length_of(travel, route):
    return sum(travel[a, b] for a, b in itertools.pairwise(route))


def shortest_tour(travel, places):
    return min(length_of(travel, (0, *order, 0)) for order in itertools.permutations(places))


def serving_cost(instance, served, tours=None):
    """Overtime and travel cost of exactly these (K, L) visits; infinite if they do not fit."""
    tours = {} if tours is None else tours
    places = tuple(np.flatnonzero(served.sum(axis=0)) + 1)
    if places not in tours:
        tours[places] = shortest_tour(instance.travel_hours, places)
    hours = tours[places] + sum(
        s.visit_hours * n for s, n in zip(instance.services, served.sum(axis=1), strict=True)
    )
    overtime = max(hours - instance.shift.regular_hours, 0)
    if overtime > instance.shift.overtime_hours + 1e-9:
        return math.inf
    return instance.costs.overtime * overtime + instance.costs.travel * tours[places]


def day_cost(instance, visits):
    """The least cost of a day, over every choice of diversions and every route."""
    hours, tours = np.array([s.visit_hours for s in instance.services]), {}
    costs = []
    for counts in itertools.product(*(range(n + 1) for n in visits.ravel())):
        served = np.reshape(counts, visits.shape)
        diverted = instance.costs.diversion * hours @ (visits - served).sum(axis=1)
        costs.append(diverted + serving_cost(instance, served, tours))
    return min(costs)


def referrals_of(y):
    return [divmod(int(cell), y.shape[1]) for cell in np.repeat(np.arange(y.size), y.ravel())]


def split_action(instance, observation, action):
    """Today's (K, L) visits and the cost of the rejections."""
    visits, cost = observation["x"][0].sum(axis=-1).astype(int), 0.0
    for (k, l), choice in zip(referrals_of(observation["y"]), action, strict=False):
        service = instance.services[k]
        if choice == 0:
            mean = sum((j + 1) * p for j, p in enumerate(service.visits.pmf))
            cost += instance.costs.rejection * mean * service.visit_hours
        elif min(choice, service.wait_target_days) == 1:
            visits[k, l] += 1
    return visits, cost


def least_travel(seconds, stops, budget=math.inf):
    """The shortest tour through any `stops` places, within `budget`; infinite if there is none.

    All numbers are whole, so no tolerance matters. Subtours are forbidden as they turn up.
    """
    n = len(seconds)
    leaves, enters = np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))
    # A place that is left out takes the arc to itself.
    skipped = n - 1 - stops
    rows = [(leaves, 1, 1), (enters, 1, 1), (np.eye(n).ravel(), skipped, skipped)]
    rows += [(np.eye(1, n * n), 0, 0), (seconds.ravel(), 0, budget)]
    while True:
        found = milp(
            seconds.ravel(),
            integrality=1,
            bounds=(0, 1),
            constraints=[LinearConstraint(*row) for row in rows],
            options={"mip_rel_gap": 0},
        )
        if found.x is None:
            return math.inf
        count, labels = connected_components(found.x.reshape(n, n).round())
        loops = [labels == c for c in range(count) if c != labels[0] and (labels == c).sum() > 1]
        if not loops:
            return round(found.fun)
        for inside in loops:
            arcs = np.outer(inside, inside) & ~np.eye(n, dtype=bool)
            rows.append((arcs.ravel(), 0, inside.sum() - 1))


def timed_cost(instance, visits, order):
    """The cost of making these (window, type, region) visits in this order, and their starts."""
    clock, here, driven, starts = 0.0, 0, 0.0, []
    for n in order:
        window, kind, region = visits[n]
        driven += instance.travel_hours[here, region + 1]
        clock = max(
            clock + instance.travel_hours[here, region + 1], instance.windows[window].opens_hours
        )
        if clock > instance.windows[window].closes_hours + 1e-9:
            return math.inf, starts
        starts.append(clock)
        clock, here = clock + instance.services[kind].visit_hours, region + 1
    clock, driven = clock + instance.travel_hours[here, 0], driven + instance.travel_hours[here, 0]
    if clock > instance.shift.regular_hours + instance.shift.overtime_hours + 1e-9:
        return math.inf, starts
    left = sum(instance.services[v[1]].visit_hours for n, v in enumerate(visits) if n not in order)
    costs, overtime = instance.costs, max(clock - instance.shift.regular_hours, 0)
    return costs.diversion * left + costs.travel * driven + costs.overtime * overtime, starts


def timed_day_cost(instance, visits):
    """The least over every subset of the visits, in every order."""
    numbers = range(len(visits))
    orders = (o for size in range(len(visits) + 1) for o in itertools.permutations(numbers, size))
    return min(timed_cost(instance, visits, order)[0] for order in orders)


def timed_day_mip(instance, visits):
    """The same from a MIP with an arc for each pair of visits, and a start time for each."""
    n, costs, longest = len(visits), instance.costs, instance.shift.longest_hours
    places = [0, *(region + 1 for _, _, region in visits)]
    hours = [0, *(instance.services[kind].visit_hours for _, kind, _ in visits)]
    windows = [None, *(instance.windows[window] for window, _, _ in visits)]
    arcs = [
        (a, b)
        for a, b in itertools.permutations(range(n + 1), 2)
        if not (a and b) or visits[a - 1][0] <= visits[b - 1][0]
    ]
    # After the arcs come the starts, where the depot's stands for the return, and the overtime.
    start, size, big = len(arcs), len(arcs) + n + 2, 2 * longest + 2
    prices, rows = np.zeros(size), []

    def row(entries, low, high):
        rows.append((np.bincount(list(entries), list(entries.values()), size), low, high))

    for column, (a, b) in enumerate(arcs):
        drive = instance.travel_hours[places[a], places[b]]
        prices[column] = costs.travel * drive - costs.diversion * hours[b]
        row(
            {start + b: 1, column: -big} | ({start + a: -1} if a else {}),
            hours[a] + drive - big,
            np.inf,
        )
    for node in range(n + 1):
        row({c: (b == node) - (a == node) for c, (a, b) in enumerate(arcs)}, 0, 0)
        row({c: b == node for c, (_, b) in enumerate(arcs)}, 0, 1)
    row({size - 1: 1, start: -1}, -instance.shift.regular_hours, np.inf)
    prices[-1] = costs.overtime
    low = [0] * start + [0, *(w.opens_hours for w in windows[1:]), 0]
    high = [1] * start + [longest, *(w.closes_hours for w in windows[1:]), np.inf]
    found = milp(
        prices,
        constraints=LinearConstraint(*map(np.array, zip(*rows, strict=True))),
        integrality=np.arange(size) < start,
        bounds=(low, high),
        options={"mip_rel_gap": 0},
    )
    return found.fun + costs.diversion * sum(hours)


def _nurses_of(agency):
    """Each nurse's types, regions and wage, and her own problem at the agency's places."""
    types, regions = (range(size) for size in agency.arrival_rate.shape)
    travel = agency.travel_hours
    if not agency.nurses:
        yield list(types), list(regions), 0, agency
    for nurse in agency.nurses:
        shift = nurse.shift or agency.shift
        kinds = [k - 1 for k in nurse.services]
        near = [l for l in regions if travel[nurse.depot, l + 1] <= nurse.reach_hours + 1e-9]
        places = [nurse.depot, *(l + 1 for l in near)]
        own = SimpleNamespace(
            travel_hours=travel[np.ix_(places, places)],
            services=[agency.services[k] for k in kinds],
            shift=shift,
            costs=agency.costs,
            windows=agency.windows,
        )
        yield kinds, near, nurse.employment_cost, own


def agency_day(agency, observation, action):
    """The calendars after an action, the day's cost, and each referral's legal choices."""
    nurses, days = list(_nurses_of(agency)), agency.wait_target_days.max()
    windows, seen = len(agency.windows) or 1, observation["x"]
    x, cost, legal = seen.astype(int).reshape(len(nurses), windows, *seen.shape[-4:]), 0.0, []

    def may_take(m, s, k, l):
        kinds, near, _, own = nurses[m]
        allowed = agency.services[k].windows or range(1, windows + 1)
        if not (k in kinds and l in near and s + 1 in allowed):
            return False
        # She serves a window if some visit of hers, made alone, fits into it.
        alone = itertools.product([s], range(len(kinds)), range(len(near)))
        return not agency.windows or any(timed_cost(own, [v], [0])[0] < math.inf for v in alone)

    for (k, l), choice in zip(referrals_of(observation["y"]), action, strict=False):
        every = itertools.product(range(len(nurses)), range(windows), range(days))
        target = agency.wait_target_days[k]
        legal.append([True, *(may_take(m, s, k, l) and wait < target for m, s, wait in every)])
        m, s, wait = np.unravel_index(max(choice - 1, 0), (len(nurses), windows, days))
        if choice and may_take(m, s, k, l):
            x[m, s, min(wait, target - 1), nurses[m][0].index(k), nurses[m][1].index(l), 0] += 1
        else:
            cost += agency.costs.rejection * agency.mean_visits[k] * agency.visit_hours[k]
    for (kinds, near, wage, own), hers in zip(nurses, x, strict=True):
        today = hers[:, 0, : len(kinds), : len(near)].sum(axis=-1)
        visits = [tuple(cell) for cell in np.argwhere(today) for _ in range(today[tuple(cell)])]
        timed = timed_day_cost if len(visits) <= 6 else timed_day_mip
        cost += timed(own, visits) if agency.windows else day_cost(own, today[0])
        cost += wage * hers.any()
    return x.reshape(seen.shape), cost, legal
