"""The JSON form. Every other format is turned into it, so that the rules are put together in one place."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from agileopt.errors import InputError
from agileopt.files import documents
from agileopt.files.clock import minutes_of
from agileopt.files.documents import Amount, Count, Matrix, Place, PositiveCount, Strict
from agileopt.problems.routing.served import valid_served
from agileopt.problems.vrp.model import MAX_KINDS, Instance, Pair, Stops, Vehicle, require_size

Time = Amount | str  # text is a clock time, and counts in minutes


class Limits(Strict, kw_only=True):
    capacity: Amount | None = None
    max_duration: Time | None = None
    departure: Time | None = None
    back_by: Time | None = None


class Rules(Limits, kw_only=True):
    vehicles: PositiveCount | None = None
    service_time: Amount = 0.0
    speed: Annotated[float, Meta(ge=1e-9, le=1e9)] | None = None
    skip_cost: Amount | None = None
    rounding: Literal["none", "nearest", "down", "dimacs"] = "none"
    open: bool = False
    balance: bool = False


class FleetRow(Limits, kw_only=True):
    name: str | int | None = None
    count: Count | None = 1
    zone: str | int | None = None


class Node(Place, kw_only=True):
    demand: Amount = 0.0
    collection: Amount = 0.0
    service_time: Amount | None = None
    earliest: Time | None = None
    latest: Time | None = None
    reward: Amount | None = None
    penalty: Amount | None = None
    mandatory: bool = False
    zone: str | int | None = None
    note: str | None = None


class Form(Rules, kw_only=True):
    nodes: list[Node]
    depot: Count = 0
    end: Count | None = None
    fleet: Annotated[list[FleetRow], Meta(min_length=1, max_length=MAX_KINDS)] | None = None
    pairs: tuple[tuple[Count, Count, Amount], ...] = ()
    distances: Matrix = None
    durations: Matrix = None
    by_clock: bool = False
    served: tuple[list[int], ...] = ()
    served_by: tuple[Count, ...] = ()


def instance_of(origin: str, form: Form, notes: list[str]) -> Instance:
    nodes, count = form.nodes, len(form.nodes)
    require_size(origin, count, form.distances is not None or form.durations is not None)
    places, end = documents.places(origin, nodes=nodes), form.depot if form.end is None else form.end
    if max(form.depot, end) >= count:
        raise InputError(f"{origin}: the depot and the end must be among the nodes 0 to {count - 1}")
    if form.open and end != form.depot:
        raise InputError(f"{origin}: routes are open, and have an end too; keep one")
    distances, durations = _matrices(origin, form, places is not None)
    has_rewards = any(node.reward is not None for node in nodes)
    stops = stops_of(f"{origin}, nodes", nodes, form.service_time, form.skip_cost, has_rewards)
    fleet = _fleet(origin, form, stops, end, notes)
    blanks: list[Any] = [0, 0, 0, 0, math.inf, 0, math.inf, ""]
    for column, blank in zip(stops, blanks, strict=False):
        column[[form.depot, end]] = blank
    times = (time for row in (form, *(form.fleet or ())) for time in (row.departure, row.back_by))
    instance = Instance(
        stops,
        fleet,
        places[0] if places else None,
        distances,
        durations,
        documents.names(nodes),
        form.depot,
        None if form.open else end,
        tuple(Pair(*pair) for pair in form.pairs),
        form.vehicles,
        None if durations is None and form.durations is not None else form.speed,
        form.rounding,
        has_rewards,
        form.balance,
        form.by_clock
        or any(
            isinstance(time, str)
            for time in (*times, *(time for node in nodes for time in (node.earliest, node.latest)))
        ),
        form.service_time,
        form.skip_cost,
        valid_served(origin, form.served, lambda node: 0 <= node < count and node not in (form.depot, end)),
        form.served_by or (0,) * len(list(filter(None, form.served))),
    )
    if len(instance.served_by) != len(instance.served) or max(instance.served_by, default=0) >= len(fleet):
        raise InputError(f'{origin}: "served_by" must give each served route a row of the fleet, 0 to {len(fleet) - 1}')
    require_pairs(f"{origin}, pairs", instance)
    return instance


def _matrices(origin: str, form: Form, has_places: bool) -> tuple[Any, Any]:
    """Times alone stand in for distances. A gap in either matrix is one in both."""
    shape = len(form.nodes), len(form.nodes)
    given = [
        documents.matrix(getattr(form, key), shape, origin, key, gaps=True)
        for key in ("distances", "durations")
        if getattr(form, key) is not None
    ]
    if not (given or has_places):
        raise InputError(f'{origin}: needs coordinates, "distances" or "durations"')
    for matrix in given:
        matrix[np.isinf(given[0]) | np.isinf(given[-1])] = np.inf
        np.fill_diagonal(matrix, 0)
    return given[0] if given else None, given[1] if given[1:] else None


def _minutes(time: Time | None, blank: float, where: str) -> float:
    if not isinstance(time, str):
        return blank if time is None else time
    if (minutes := minutes_of(time, dotted=True)) is None:
        raise InputError(f'{where}: "{time}" is not a time like 9:30 or 2.15 pm')
    return minutes


def stops_of(
    where: str, nodes: Sequence[Node], service_time: float, skip_cost: float | None, has_rewards: bool
) -> Stops:
    rows = []
    for index, node in enumerate(nodes):
        earliest, latest, penalty = 0.0, math.inf, node.penalty
        if node.earliest is not None or node.latest is not None:
            earliest, latest = (
                _minutes(node.earliest, 0, f"{where}[{index}]"),
                _minutes(node.latest, math.inf, f"{where}[{index}]"),
            )
        if earliest > latest or (node.demand and node.collection):
            cause = (
                "its window closes before it opens"
                if earliest > latest
                else "a stop that both delivers and collects is not modelled"
            )
            raise InputError(f"{where}[{index}]: {cause}")
        if penalty is None:
            penalty = (
                skip_cost * node.collection
                if node.collection and skip_cost is not None
                else 0
                if has_rewards
                else math.inf
            )
        service = service_time if node.service_time is None else node.service_time
        rows.append(
            (
                node.demand,
                node.collection,
                service,
                earliest,
                latest,
                node.reward or 0,
                math.inf if node.mandatory else penalty,
            )
        )
    zones, notes = ["" if node.zone is None else str(node.zone) for node in nodes], [node.note or "" for node in nodes]
    return Stops._make(
        [*np.array(rows, np.float64).reshape(-1, 7).T.copy(), np.array(zones, object), np.array(notes, object)]
    )


def _fleet(origin: str, form: Form, stops: Stops, end: int, notes: list[str]) -> tuple[Vehicle, ...]:
    rows, zones = form.fleet, list(dict.fromkeys(filter(None, stops.zone)))
    if rows is None:
        rows = [FleetRow(count=None, name=zone, zone=zone) for zone in zones] or [FleetRow(count=None)]
        notes += ["No fleet is given, so each zone has vehicles of its own."] if zones else []
    if len(rows) > MAX_KINDS or all(row.count == 0 for row in rows):
        raise InputError(f"{origin}: the fleet must have a vehicle, and at most {MAX_KINDS:,} rows or zones")

    def limit(row: FleetRow, name: str, blank: float) -> float:
        own = getattr(row, name)
        return _minutes(getattr(form, name) if own is None else own, blank, f"{origin}, {name}")

    return tuple(
        Vehicle(
            "" if row.name is None else str(row.name),
            row.count,
            limit(row, "capacity", math.inf),
            limit(row, "max_duration", math.inf),
            max(limit(row, "departure", 0), float(stops.earliest[form.depot])),
            min(limit(row, "back_by", math.inf), float(stops.latest[end])),
            "" if row.zone is None else str(row.zone),
        )
        for row in rows
    )


def require_pairs(where: str, instance: Instance) -> None:
    seen: set[int] = set()
    for index, pair in enumerate(instance.pairs):
        for node in pair.pickup, pair.delivery:
            if node >= instance.node_count or not instance.is_stop[node]:
                raise InputError(f"{where}[{index}]: node {node} is no stop")
            if node in seen or instance.stops.demand[node] or instance.stops.collection[node]:
                raise InputError(
                    f"{where}[{index}]: {instance.name(node)} has another load as well; give each load a row of its own"
                )
            seen.add(node)


def document_of(instance: Instance) -> dict[str, Any]:
    nodes = documents.place_rows(instance.places, instance.names, instance.node_count)
    blanks = msgspec.structs.asdict(Node(service_time=instance.service_time, earliest=0, zone="", note=""))
    for key, column in zip(("demand", "collection", "service_time", *Stops._fields[3:]), instance.stops, strict=True):
        values = column.tolist() if column.dtype == object else documents.finite(column)
        for row, value in zip(nodes, values if key != "reward" or instance.has_rewards else (), strict=False):
            row.update({} if value == blanks[key] else {key: value})
    for node in (
        np.flatnonzero(np.isinf(instance.stops.penalty)).tolist()
        if instance.has_rewards or instance.skip_cost is not None
        else ()
    ):
        nodes[node]["mandatory"] = True
    fleet = [
        {
            "name": one.name,
            "count": one.number,
            "zone": one.zone,
            **{key: documents.finite(getattr(one, key)) for key in Limits.__struct_fields__},
        }
        for one in instance.fleet
    ]
    return {
        **{
            key: getattr(instance, key)
            for key in (
                "vehicles",
                "service_time",
                "speed",
                "skip_cost",
                "rounding",
                "balance",
                "depot",
                "end",
                "by_clock",
            )
        },
        **{key: documents.finite(getattr(instance, key)) for key in ("distances", "durations")},
        **{key: list(map(list, getattr(instance, key))) for key in ("pairs", "served")},
        "served_by": list(instance.served_by),
        "open": instance.end is None,
        "fleet": fleet,
        "nodes": nodes,
    }
