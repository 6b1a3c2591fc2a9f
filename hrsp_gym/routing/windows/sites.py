"""A day with windows as a tour of sites.

A site has the visits of one type to one stop in one window. Sites count from 1, in the order of
`by_window`, and site 0 is the depot. A solution is a `tour` of `tour_sites` sites between two
depots, and the number of visits `made` at each.
"""

from ...support.arrays import Record
from ...support.jit import hot, inner
from ..scratch import INFINITY, TOLERANCE


@inner
def list_sites(w: Record) -> None:
    site = 0
    for visit in range(w.items):
        if w.first_of_type[visit]:
            site += 1
            w.site_visit[site], w.site_count[site] = visit, 0
            w.site_stop[site], w.site_hours[site] = w.visit_stop[visit], w.visit_hours[visit]
            w.site_window[site] = w.item_window[w.by_window[visit]]
            w.site_prize[site] = w.visit_prize[visit]
        w.site_count[site] += 1
    w.sites = site


@hot
def leg(w: Record, a: int, b: int) -> float:
    """Return the travel time between two sites."""
    return float(w.distance[w.site_stop[a], w.site_stop[b]])


@hot
def detour(w: Record, before: int, site: int, after: int) -> float:
    return leg(w, before, site) + leg(w, site, after) - leg(w, before, after)


@inner
def first_late(w: Record) -> int:
    """Time the tour, and return the first place in it that is late, or 0. Home is a place too."""
    end, w.last_wait = 0.0, 1
    for place in range(1, w.tour_sites + 1):
        site = w.tour[place]
        arrival, window = end + leg(w, w.tour[place - 1], site), w.site_window[site]
        w.site_start[site] = max(arrival, w.opens[window])
        w.last_wait = place if arrival <= w.opens[window] else w.last_wait
        end = w.site_start[site] + w.made[site] * w.site_hours[site]
        if end - w.site_hours[site] > w.closes[window] + TOLERANCE:
            return place
    w.tour_back = end + leg(w, w.tour[w.tour_sites], 0)
    return int(w.tour_sites + 1) if w.tour_back > w.longest + TOLERANCE else 0


@inner
def tour_cost(w: Record) -> float:
    """Return the tour's cost, which is infinite unless it is in time."""
    if first_late(w):
        return INFINITY
    lost, travel, over = w.total_prize, leg(w, w.tour[w.tour_sites], 0), w.tour_back - w.regular
    for place in range(1, w.tour_sites + 1):
        site = w.tour[place]
        lost -= w.made[site] * w.site_prize[site]
        travel += leg(w, w.tour[place - 1], site)
    w.tour_travel = travel
    return float(lost + w.travel_cost * travel + w.overtime_cost * over * (over > TOLERANCE))


@inner
def offer_tour(w: Record) -> None:
    """Make the tour the day's solution, if it beats the best one."""
    cost = tour_cost(w)
    if cost >= w.best - TOLERANCE:
        return
    w.best, w.travel, w.back, w.route_stops = cost, w.tour_travel, w.tour_back, w.tour_sites
    for place in range(w.tour_sites + 2):
        w.best_tour[place], w.best_made[place] = w.tour[place], w.made[w.tour[place]]
    for item in range(w.items):
        w.served[item] = 0
    for place in range(1, w.tour_sites + 1):
        site = w.tour[place]
        for n in range(w.made[site]):
            item = w.by_window[w.site_visit[site] + n]
            w.served[item], w.item_start[item] = 1, w.site_start[site] + n * w.site_hours[site]


@inner
def resume_best(w: Record) -> None:
    """Go back to the tour of the day's solution."""
    for site in range(1, w.sites + 1):
        w.made[site] = 0
    w.tour_sites = w.route_stops
    for place in range(w.tour_sites + 2):
        w.tour[place], w.made[w.best_tour[place]] = w.best_tour[place], w.best_made[place]
