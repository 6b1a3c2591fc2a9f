"""A good tour of a day's sites, by iterated local search."""

from ...support.arrays import Record
from ...support.jit import inner
from ..scratch import INFINITY, TOLERANCE
from .sites import detour, first_late, leg, offer_tour, resume_best, tour_cost

_SHAKES, _ROUGH_SHAKES = 50, 12


@inner
def _cheapest_place(w: Record, site: int) -> int:
    """Return the place with the least detour, of those that keep the windows in order."""
    least, chosen, window = INFINITY, 1, w.site_window[site]
    for place in range(1, w.tour_sites + 2):
        before, after = w.tour[place - 1], w.tour[place]
        if w.site_window[before] > window:
            break
        if after == 0 or w.site_window[after] >= window:
            extra = detour(w, before, site, after)
            if extra < least - TOLERANCE:
                least, chosen = extra, place
    return chosen


@inner
def _insert(w: Record, place: int, site: int) -> None:
    w.tour_sites += 1
    for later in range(w.tour_sites, place - 1, -1):
        w.tour[later + 1] = w.tour[later]
    w.tour[place] = site


@inner
def _remove(w: Record, place: int) -> None:
    for later in range(place, w.tour_sites + 1):
        w.tour[later] = w.tour[later + 1]
    w.tour_sites -= 1


@inner
def _reverse_stretches(w: Record) -> bool:
    """Apply 2-opt within each window, on a symmetric map. Return whether it helped."""
    tour, helped = w.tour, False
    for first in range(1, w.tour_sites):
        for last in range(first + 1, w.tour_sites + 1):
            before, a, b, after = tour[first - 1], tour[first], tour[last], tour[last + 1]
            if w.site_window[a] != w.site_window[b]:
                break
            old = leg(w, before, a) + leg(w, b, after)
            if leg(w, before, b) + leg(w, a, after) < old - TOLERANCE:
                for n in range((last - first + 1) // 2):
                    tour[first + n], tour[last - n] = tour[last - n], tour[first + n]
                helped = True
    return helped


@inner
def _shorten(w: Record) -> None:
    """Reverse stretches and move single sites, for as long as that saves travel."""
    helped = True
    while helped:
        helped = bool(w.symmetric) and _reverse_stretches(w)
        for place in range(1, w.tour_sites + 1):
            site = w.tour[place]
            saved = detour(w, w.tour[place - 1], site, w.tour[place + 1])
            if saved > TOLERANCE:
                _remove(w, place)
                other = _cheapest_place(w, site)
                is_better = detour(w, w.tour[other - 1], site, w.tour[other]) < saved - TOLERANCE
                _insert(w, other if is_better else place, site)
                helped |= is_better


@inner
def _place_of(w: Record, site: int) -> int:
    place = 1
    while w.tour[place] != site:
        place += 1
    return place


@inner
def set_visits(w: Record, site: int, count: int) -> None:
    """Make so many visits at a site, which joins or leaves the tour if need be."""
    if count and not w.made[site]:
        _insert(w, _cheapest_place(w, site), site)
    elif w.made[site] and not count:
        _remove(w, _place_of(w, site))
    w.made[site] = count


@inner
def _drop_until_in_time(w: Record) -> None:
    """Of the visits that make the tour late, drop those with the most travel for an hour's care."""
    late = first_late(w)
    while late:
        most, chosen = -INFINITY, 0
        for place in range(w.last_wait, min(late, w.tour_sites) + 1):
            site = w.tour[place]
            # Where no visit causes a detour, the shortest goes.
            travel = detour(w, w.tour[place - 1], site, w.tour[place + 1]) + 1e-6
            share = travel / (w.made[site] * w.site_hours[site])
            if share > most:
                most, chosen = share, site
        set_visits(w, chosen, w.made[chosen] - 1)
        late = first_late(w)


@inner
def _try_visits(w: Record, site: int, count: int, cost: float) -> float:
    """Make so many visits at a site if that beats the tour's `cost`, and return its cost then."""
    before = w.made[site]
    place = _place_of(w, site) if before and not count else 0
    set_visits(w, site, count)
    found = tour_cost(w)
    if found < cost - TOLERANCE:
        return found
    if place:
        _insert(w, place, site)
        w.made[site] = before
    else:
        set_visits(w, site, before)
    return cost


@inner
def repair(w: Record) -> None:
    """Shorten the tour, drop what is late, add what then pays, and offer the result."""
    sites = -1
    while sites != w.tour_sites:
        sites = w.tour_sites
        _shorten(w)
        _drop_until_in_time(w)
    cost, before = tour_cost(w), INFINITY
    while cost < before:
        before = cost
        # One more visit at a site on the tour takes no travel, so those come first.
        for turn in range(2 * w.sites):
            site = turn % w.sites + 1
            made = w.made[site]
            if made < w.site_count[site] and (made or turn >= w.sites):
                cost = _try_visits(w, site, made + 1, cost)
        for site in range(1, w.sites + 1):
            # Only overtime or a dear trip can make a visit that fits not worth its while.
            trip = w.travel_cost * (leg(w, 0, site) + leg(w, site, 0))
            if w.made[site] and (w.longest > w.regular or trip > w.site_prize[site]):
                cost = _try_visits(w, site, w.made[site] - 1, cost)
                cost = _try_visits(w, site, 0, cost)
    offer_tour(w)


@inner
def _draw(w: Record, count: int) -> int:
    """Return a number below `count` from a Lehmer generator, which starts anew on each day."""
    w.draws = w.draws * 48271 % 2147483647
    return int(w.draws % count)


@inner
def _shake(w: Record) -> None:
    """Take the few sites nearest to a random one off the tour, and mostly force others in."""
    centre = _draw(w, w.sites) + 1
    for _ in range(2 + _draw(w, 6)):
        least, chosen = INFINITY, 0
        for place in range(1, w.tour_sites + 1):
            site = w.tour[place]
            if leg(w, centre, site) < least and w.site_window[site] == w.site_window[centre]:
                least, chosen = leg(w, centre, site), site
        if chosen:
            set_visits(w, chosen, 0)
    for _ in range(w.sites if _draw(w, 4) else 0):
        site = _draw(w, w.sites) + 1
        set_visits(w, site, w.site_count[site])


@inner
def search_locally(w: Record) -> None:
    """Route all sites as if no window closed and repair that tour. Then shake and repair it."""
    w.best, w.tour_sites, w.tour[1], w.draws = INFINITY, 0, 0, 1
    offer_tour(w)
    # Grids number their regions outwards, and the farthest give a tour its shape.
    for site in range(w.sites, 0, -1):
        w.made[site] = 0
        set_visits(w, site, w.site_count[site])
    repair(w)
    for _ in range(_ROUGH_SHAKES if w.rough else _SHAKES):
        # A rough route is good enough once only its travel costs anything.
        if w.rough and w.best <= w.travel_cost * w.travel + TOLERANCE:
            break
        resume_best(w)
        _shake(w)
        repair(w)
