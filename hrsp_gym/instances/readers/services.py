"""Maps from the replies of routing services."""

from typing import Any, NamedTuple

from .cells import Cell
from .documents import drawn_points, json_document, square_times
from .labels import check_size, labels_of
from .matrix import matrix_fields
from .rows import AmbiguousMapError, Source, is_records


class _Reply(NamedTuple):
    times: list[list[Any]]
    # None unless the reply has both kinds.
    in_traffic: list[list[Any]] | None = None
    unit: str | None = "seconds"


def is_service_reply(body: Any) -> bool:
    if isinstance(body, dict):
        return bool(body.keys() & {"durations", "times", "sources_to_targets", "rows"})
    if is_records(body):
        return any(pair.keys() & {"originIndex", "destinationIndex"} for pair in body)
    return bool(body) and isinstance(body[0], list)


def _google_routes(pairs: list[dict[str, Any]]) -> _Reply:
    """The Routes API lists pairs in any order, and leaves out an index of 0."""
    places = {(p.get("originIndex", 0), p.get("destinationIndex", 0)): p for p in pairs}
    count = 1 + max(map(max, places))
    if len(places) < len(pairs) or count**2 > len(pairs) + count:
        raise ValueError("it must have each pair of places once")

    def seconds(field: str) -> list[list[float | None]]:
        rows = ((places.get((i, j), {}).get(field) for j in range(count)) for i in range(count))
        return [[text and float(text.removesuffix("s")) for text in row] for row in rows]

    if not any("staticDuration" in pair for pair in pairs):
        return _Reply(seconds("duration"))
    timed = any("duration" in pair for pair in pairs)
    return _Reply(seconds("staticDuration"), seconds("duration") if timed else None)


def _google_matrix(rows: list[dict[str, Any]]) -> _Reply:
    usual, busy = (
        [
            [(p.get(field) or p.get("duration", {})).get("value") for p in r["elements"]]
            for r in rows
        ]
        for field in ("duration", "duration_in_traffic")
    )
    has_both = any("duration_in_traffic" in pair for row in rows for pair in row["elements"])
    return _Reply(usual, busy if has_both else None)


def _reply(body: Any) -> _Reply:
    if isinstance(body, list):
        return _google_routes(body) if is_records(body) else _Reply(body, unit=None)
    if "durations" in body or "times" in body:
        # OSRM, openrouteservice and Mapbox; GraphHopper.
        return _Reply(body.get("durations") or body["times"])
    if "rows" in body:
        return _google_matrix(body["rows"])
    # Valhalla, in its short form or its long one.
    rows = body["sources_to_targets"]
    if isinstance(rows, dict):
        return _Reply(rows["durations"])
    return _Reply([[pair.get("time") for pair in row] for row in rows])


def _chosen_times(source: Source, reply: _Reply, traffic: bool | None) -> list[list[Any]]:
    if traffic and reply.in_traffic is None:
        raise ValueError("it has no separate times in traffic")
    if traffic is None and reply.in_traffic not in (None, reply.times):
        raise AmbiguousMapError(
            f"{source.path}: the reply has times in traffic, and times without. Choose with "
            "traffic=True (--traffic) or traffic=False (--no-traffic)",
            traffic=False,
        )
    return reply.in_traffic if traffic and reply.in_traffic else reply.times


def _sides(body: Any) -> tuple[list[Any], list[Any]]:
    """What tells the rows' places apart, and the columns': addresses, or coordinates."""
    if not isinstance(body, dict):
        return [], []
    if "origin_addresses" in body:
        return body["origin_addresses"], body.get("destination_addresses", [])
    rows, columns = (
        [place.get("location") for place in body.get(side) or () if isinstance(place, dict)]
        for side in ("sources", "destinations")
    )
    return rows, columns


def read_service(
    source: Source, unit: str | None = None, traffic: bool | None = None
) -> dict[str, Any]:
    with json_document(source, "a routing service's table") as body:
        reply = _reply(body)
        check_size(source.path, len(reply.times))
        if unit and reply.unit and unit != reply.unit:
            raise ValueError(f"its times are in {reply.unit}, and unit is {unit}")
        times = _chosen_times(source, reply, traffic)
        origins, destinations = _sides(body)
        distinct = len(set(map(str, origins))) == len(origins) == len(times)
        if origins and destinations and origins != destinations:
            if not distinct or sorted(origins) != sorted(destinations):
                raise ValueError("its sources and destinations differ")
            order = [destinations.index(place) for place in origins]
            times = [[row[j] for j in order] for row in times]
        names = origins if distinct and all(isinstance(o, str) and o for o in origins) else []
        cells = [Cell(name, source.path, n, "origin") for n, name in enumerate(names, 1)]
        labels = labels_of(len(times), cells)
        seconds = square_times(source, times, names)
        unused = [name for name in ("distances", "weights") if name in body]
        fields = matrix_fields(seconds, unit or reply.unit or "hours", labels, *unused)
        return fields | drawn_points(origins, labels)
