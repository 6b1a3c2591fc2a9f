"""The last resort for a day: a MIP in HiGHS.

HiGHS only proposes routes and proves bounds. The search prices each route itself, so the
solver's tolerances never decide whether a tour fits the shift.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...support.arrays import Array, Record
from ...support.highs import new_highs, own_highs_threads
from ..scratch import MIP_LIMIT

# The MIP's shift is this much longer, so that every tour that fits is well inside it.
_MARGIN_HOURS = 1e-6
# Its bounds are true to within this.
_BOUND_ERROR = 1e-5
# What a node of the search tree, and a run, count for at least, in simplex iterations.
_NODE_WORK, _RUN_WORK = 30, 1000


class WorkLimitError(Exception):
    """HiGHS has used up a day's `MIP_LIMIT`."""


class _DayProgram:
    """Edges, visited stops, served items and overtime. Subtours are cut off as they turn up."""

    def __init__(self, w: Record, stops: list[int], tour_only: bool) -> None:
        self._places, self._w, self._tour_only = np.array([0, *stops]), w, tour_only
        count, self._symmetric = len(self._places), bool(w["symmetric"])
        pairs = np.triu(np.ones((count, count)), 1) if self._symmetric else 1 - np.eye(count)
        self._tail, self._head = tail, head = np.nonzero(pairs)
        hours = w["distance"][self._places[tail], self._places[head]]
        self._highs: Any = new_highs()
        # Python notices Ctrl-C only while it runs, so HiGHS calls it now and then.
        self._highs.cbMipInterrupt.subscribe(lambda _: None)
        self._columns = 0
        most = np.where(self._symmetric & (tail == 0), 2, 1)
        self._edges = self._add(hours * (1 if tour_only else w["travel_cost"]), 0, most)
        self._visited = self._add(np.zeros(count), tour_only | (self._places == 0), 1)
        for place, visited in enumerate(self._visited):
            sides = [tail == place, head == place]
            for side in [sides[0] | sides[1]] if self._symmetric else sides:
                self._row(0, 0, (self._edges[side], 1), ([visited], -1 - self._symmetric))
        if not tour_only:
            self._add_visits(w, hours)
        # All but overtime, which comes last.
        self._whole = np.arange(self._columns - (not tour_only), dtype=np.int32)

    def _add(self, costs: Array, lower: Any, upper: Any) -> Array:
        columns = np.arange(self._columns, self._columns + len(costs), dtype=np.int32)
        self._columns += len(costs)
        self._highs.addVars(len(costs), np.zeros(len(costs)) + lower, np.zeros(len(costs)) + upper)
        self._highs.changeColsCost(len(costs), columns, costs)
        return columns

    def _row(self, lower: float, upper: float, *terms: tuple[Any, Any]) -> None:
        columns = np.concatenate([columns for columns, _ in terms]).astype(np.int32)
        values = np.concatenate([np.zeros(len(columns)) + factor for columns, factor in terms])
        self._highs.addRow(lower, upper, len(columns), columns, values)

    def _add_visits(self, w: Record, travel_hours: Array) -> None:
        counts, stops = w["item_count"][: w["items"]], w["item_stop"][: w["items"]]
        served = self._add(-w["item_prize"][: w["items"]], 0, counts)
        for column, count, place in zip(
            served, counts, self._places.searchsorted(stops), strict=True
        ):
            self._row(-np.inf, 0, ([column], 1), ([self._visited[place]], -count))
        most = w["longest"] - w["regular"] + _MARGIN_HOURS
        overtime = self._add(np.array([w["overtime_cost"]]), 0, most)
        work = served, w["item_hours"][: w["items"]]
        self._row(-np.inf, w["regular"], (self._edges, travel_hours), work, (overtime, -1))
        self._highs.changeObjectiveOffset(w["total_prize"])

    def _run(self) -> Array | None:
        highs, w = self._highs, self._w
        if w["mip_work"] >= MIP_LIMIT:
            raise WorkLimitError
        highs.setOptionValue("mip_max_nodes", int(MIP_LIMIT - w["mip_work"]) // _NODE_WORK + 1)
        with own_highs_threads():
            highs.run()
        status = highs.modelStatusToString(highs.getModelStatus())
        info = highs.getInfo()
        work = max(info.simplex_iteration_count, _NODE_WORK * info.mip_node_count, _RUN_WORK)
        w["mip_work"] += work
        if status in ("Optimal", "Solution limit reached") and not self._tour_only:
            bound = info.objective_function_value if status == "Optimal" else info.mip_dual_bound
            w["proven"] = max(w["proven"], min(bound - _BOUND_ERROR, w["best"]))
        if status == "Solution limit reached":
            raise WorkLimitError
        if status not in ("Optimal", "Infeasible"):
            raise RuntimeError(f"HiGHS ended a day's routing problem with status {status!r}")
        return np.array(highs.getSolution().col_value) if status == "Optimal" else None

    def _cut_subtours(self, values: Array) -> bool:
        """For groups of stops that are tied to one another more strongly than to the depot."""
        from scipy.sparse.csgraph import connected_components

        tail, head, visited = self._tail, self._head, values[self._visited]
        ties = np.zeros((len(visited),) * 2)
        ties[tail, head] = values[self._edges]
        ties += ties.T
        groups = set()
        for level in (1e-6, 0.2, 0.35, 0.51, 0.7, 0.99):
            count, labels = connected_components(ties[1:, 1:] > level, directed=False)
            apart = connected_components(ties > level, directed=False)[1]
            groups |= {(0, *(labels == label)) for label in range(count)}
            groups |= {tuple(apart == label) for label in set(apart) - {apart[0]}}
        found = False
        for inside in np.array(sorted(groups), bool):
            members = np.flatnonzero(inside)
            others = np.delete(members, visited[members].argmax())
            edges = self._edges[inside[tail] & inside[head]]
            if values[edges].sum() > visited[others].sum() + 1e-4:
                self._row(-np.inf, 0, (edges, 1), (self._visited[others], -1))
                found = True
        return found

    def best(self) -> tuple[float, list[int]]:
        """The least cost of leaving the depot, perhaps infinite, and the stops in their order."""
        columns = self._whole
        for whole in (0, 1):
            self._highs.changeColsIntegrality(
                len(columns), columns, np.full(len(columns), whole, np.uint8)
            )
            while (values := self._run()) is not None and self._cut_subtours(values):
                pass
            if values is None:
                return np.inf, []
        assert values is not None
        used = values[self._edges] > 0.5
        arcs = list(zip(self._tail[used], self._head[used], strict=True))
        arcs += [(b, a) for a, b in arcs] if self._symmetric else []
        route = [0]
        while onward := [b for a, b in arcs if a == route[-1] and b not in route]:
            route.append(onward[0])
        return self._highs.getInfo().objective_function_value, self._places[route[1:]].tolist()

    def exclude(self, stops: list[int]) -> None:
        """Forbid visiting exactly these stops."""
        signs = np.where(np.isin(self._places[1:], stops), 1, -1)
        self._row(-np.inf, len(stops) - 1, (self._visited[1:], signs))


def proposals(w: Record) -> Iterator[list[int]]:
    """Routes, until none can beat `w["best"]`, which the search lowers in between."""
    stops = [stop for stop in range(1, w["stops"] + 1) if w["required"] >> stop & 1]
    w["mip_work"], tour_only = 0, bool(w["tour_only"])
    program = _DayProgram(w, stops, tour_only)
    slack = 1e-7 + (0 if tour_only else 1e-9 * w["total_prize"])
    # Past the limit on the choice of visits, the search can no longer price a route.
    while not w["limit"]:
        bound, route = program.best()
        if bound < np.inf:
            yield route
        if tour_only or bound >= w["best"] - slack:
            return
        # The route overran the shift. The shortest one through its stops settles that set.
        yield _DayProgram(w, sorted(route), True).best()[1]
        program.exclude(route)
