"""One day's problem: serve these visits within the shift, or pay their prizes.

This is all that other packages use; docs/routing.md explains the solvers behind it.

From Python:

    model = model_of(instance)         the instance as kernels read it
    space = workspace()                this thread's scratch memory, to pass to a kernel
    check(status)                      raise for what a kernel returned
    shortest_route(instance, visited)

In a kernel, with `w = space[0]`:

    begin(w, rules)
    item = add_visits(w, rules, kind, region, prize, count)
    solve(w, model)                    or `solve_from`, given a good guess
    w.status, w.best, w.travel, w.served[item]
    routing_gap(w)                     above 0 if the day passed the `w.limit` of an exact search

With windows, `add_promised` and `solve_promised` take the place of `add_visits` and `solve`.
`serve_patients` and `serve_promised` do those steps for a nurse's day, and `find_route` gives
a visiting order.
"""

from .compiled import among_windows, model_of, shortest_route, timetable
from .day import add_visits, begin, routing_gap, solve, solve_from
from .diversions import least_cost_diversions
from .model import DONE, DUE, REGION, TOTAL, TYPE, Model
from .patients import serve_patients, serve_promised
from .routes import find_route
from .scratch import INFINITY, NODES, OK, TOLERANCE, check, rough_routes, workspace
from .windows.day import add_promised, search_promised, solve_promised

__all__ = [
    "DONE",
    "DUE",
    "INFINITY",
    "NODES",
    "OK",
    "REGION",
    "TOLERANCE",
    "TOTAL",
    "TYPE",
    "Model",
    "add_promised",
    "add_visits",
    "among_windows",
    "begin",
    "check",
    "find_route",
    "least_cost_diversions",
    "model_of",
    "rough_routes",
    "routing_gap",
    "search_promised",
    "serve_patients",
    "serve_promised",
    "shortest_route",
    "solve",
    "solve_from",
    "solve_promised",
    "timetable",
    "workspace",
]
