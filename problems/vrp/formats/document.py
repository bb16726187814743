"""The JSON form. Every other format is turned into it, so that the rules are put together in one place."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from agileopt.errors import InputError
from agileopt.files import documents
from agileopt.ids import read_ids
from agileopt.problems.routing.served import valid_served
from agileopt.problems.vrp.formats.forms import FleetRow, Form, UsualLeg
from agileopt.problems.vrp.formats.rows import (
    LOAD_KEYS,
    NO_SKILLS,
    fleet_row,
    load_form,
    loads_of,
    node_rows,
    position,
    stops_of,
    vehicle_of,
)
from agileopt.problems.vrp.model.history import journeys_of
from agileopt.problems.vrp.model.instance import (
    MAX_FLEET_ROWS,
    MAX_LOAD_KINDS,
    NO_PLACE,
    Instance,
    NodeKind,
    Pair,
    require_size,
)
from agileopt.problems.vrp.model.journeys import GOODS_FOR, Journey, VehicleId
from agileopt.problems.vrp.model.revisions import compacted
from agileopt.problems.vrp.model.vehicle_names import names_of_rows, vehicle_names

SETTINGS = (
    "vehicles",
    "service_time",
    "speed",
    "skip_cost",
    "rounding",
    "balance",
    "depot",
    "end",
    "by_clock",
    "timetable",
)
DEPOT_BLANKS = {
    **dict.fromkeys((*LOAD_KEYS, "release", "reward", "priority"), 0),
    "penalty": math.inf,
    "zone": "",
    "skills": NO_SKILLS,
    "vehicles": None,
}


def instance_of(
    origin: str, form: Form, notes: list[str], node_kinds: tuple[NodeKind, ...] = Instance.node_kinds
) -> Instance:
    instance = replace(_outline(origin, form), node_kinds=node_kinds)
    rows = _fleet_rows(origin, form, instance, notes)
    names, path = (
        names_of_rows(tuple(("" if row.name is None else str(row.name), row.count) for row in rows)),
        instance.path,
    )
    instance = replace(instance, stops=stops_of(lambda node: f"{origin}, {path(node)}", form.nodes, instance, names))
    fleet = tuple(
        vehicle_of(f"{origin}, fleet[{index}]", row, form, instance)._replace(row=index)
        for index, row in enumerate(rows)
    )
    depots = {*instance.depots, *(node for one in fleet for node in (one.start, one.end, *one.reloads))} - {NO_PLACE}
    for depot in depots:
        if instance.stops.windows[depot]:
            raise InputError(f"{origin}, {path(depot)}: a depot has one window, not several")
        for key, blank in DEPOT_BLANKS.items():
            getattr(instance.stops, key)[depot] = blank
        instance.stops.service[depot] = form.nodes[depot].service_time or 0
    kinds, count = len(instance.load_names), len(form.nodes)
    reload_depots = {depot for vehicle in fleet for depot in vehicle.reloads}
    instance = replace(
        instance,
        fleet=fleet,
        depots=tuple(sorted(depots)),
        pairs=tuple(
            Pair(pickup, delivery, loads_of(quantity, kinds, f"{origin}, pairs[{index}]"))
            for index, (pickup, delivery, quantity) in enumerate(form.pairs)
        ),
    )
    require_pairs(f"{origin}, pairs", instance)
    if form.journeys:
        return replace(instance, journeys=_valid_journeys(origin, instance, form.journeys), now=form.now)
    served = valid_served(origin, form.served, lambda node: 0 <= node < count and node not in depots, reload_depots)
    served_by = form.served_by or (0,) * len(served)
    if len(served_by) != len(served) or max(served_by, default=0) >= len(fleet):
        raise InputError(f'{origin}: "served_by" must give each served route a row of the fleet, 0 to {len(fleet) - 1}')
    return replace(instance, journeys=journeys_of(instance, served, served_by), now=form.now)


def _valid_journeys(origin: str, instance: Instance, journeys: tuple[Journey, ...]) -> tuple[Journey, ...]:
    count, vehicles = instance.node_count, set[VehicleId]()
    for index, journey in enumerate(journeys):
        positions = journey.positions
        nodes = [
            *journey.route,
            *journey.loaded,
            *(journey.locked or ()),
            *journey.pickups,
            *(place for place in positions if isinstance(place, int)),
        ]
        has_points = any(not isinstance(place, int) for place in positions)
        if (
            journey.row >= len(instance.fleet)
            or journey.vehicle in vehicles
            or not all(NO_PLACE <= node < count for node in nodes)
            or len(journey.surplus) not in (0, len(instance.load_names))
            or (has_points and (instance.places is None or instance.distances is not None))
        ):
            raise InputError(f"{origin}, journeys[{index}]: does not fit the instance's fleet or nodes")
        vehicles.add(journey.vehicle)
    return tuple(_with_pickups(instance, journey) for journey in journeys)


def _with_pickups(instance: Instance, journey: Journey) -> Journey:
    """An earlier release saved no `pickups`, and knew those stops by their names."""
    if journey.pickups or not (journey.is_out_of_service and instance.names):
        return journey
    prefix = vehicle_names(instance.fleet)[journey.vehicle] + GOODS_FOR
    pickups = tuple(pair.pickup for pair in instance.pairs if instance.name(pair.pickup).startswith(prefix))
    return msgspec.structs.replace(journey, pickups=pickups)


def _outline(origin: str, form: Form) -> Instance:
    """Return the instance without its stops, its fleet and what refers to those."""
    nodes, count, names = form.nodes, len(form.nodes), documents.names(form.nodes)
    require_size(origin, count, form.distances is not None or form.durations is not None)
    listed = [position(depot, names, count, f"{origin}, depots", "node") for depot in form.depots]
    if form.depot is not None or listed:
        depot = listed[0] if form.depot is None else form.depot
    else:
        rows = form.fleet or [FleetRow()]
        depot = position(rows[0].start or 0, names, count, f"{origin}, fleet[0].start", "node")
        depot = depot if all(row.start is not None for row in rows) else 0
    places, end = documents.places(origin, nodes=nodes), depot if form.end is None else form.end
    if max(depot, end) >= count:
        raise InputError(f"{origin}: the depot and the end must be among the nodes 0 to {count - 1}")
    if form.open and end != depot:
        raise InputError(f"{origin}: routes are open, and have an end too; keep one")
    distances, durations = _matrices(origin, form, places is not None)
    no_stops: Any = None
    return Instance(
        no_stops,
        (),
        places=places[0] if places else None,
        distances=distances,
        durations=durations,
        distances_are_times=form.distances is None and form.durations is not None,
        names=names,
        depots=tuple(sorted({depot, end, *listed})),
        depot=depot,
        end=None if form.open else end,
        vehicles=form.vehicles,
        speed=None if durations is None and form.durations is not None else form.speed,
        rounding=form.rounding,
        load_names=_load_names(origin, form),
        has_rewards=any(node.reward is not None for node in nodes),
        balance=form.balance,
        by_clock=form.by_clock or any(isinstance(time, str) for time in _times_of_day(form)),
        service_time=form.service_time,
        skip_cost=form.skip_cost,
        timetable=form.timetable,
        ids=read_ids(origin, form.ids, form.next_id, count, names),
        usual_legs=read_usual_legs(origin, form.usual_legs, distances),
    )


def _times_of_day(form: Form) -> Iterator[Any]:
    for row in (form, *(form.fleet or ())):
        yield from (row.departure, row.back_by, row.driver_break and row.driver_break.earliest)
    for node in form.nodes:
        yield from (node.earliest, node.latest, node.release, node.windows and node.windows[0][0])


def _load_names(origin: str, form: Form) -> tuple[str, ...]:
    """Without names, the first list of amounts tells how many kinds of load there are."""
    if form.load_names:
        return form.load_names
    amounts = (
        *(row.capacity for row in (form, *(form.fleet or ()))),
        *(amount for node in form.nodes for amount in (node.demand, node.collection, node.pickup)),
        *(quantity for _, _, quantity in form.pairs),
    )
    kinds = next((len(amount) for amount in amounts if isinstance(amount, list)), 1)
    if not 0 < kinds <= MAX_LOAD_KINDS:
        raise InputError(f"{origin}: a list of loads has {kinds} entries; it may have 1 to {MAX_LOAD_KINDS}")
    return ("",) * kinds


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


def _fleet_rows(origin: str, form: Form, outline: Instance, notes: list[str]) -> list[FleetRow]:
    rows = form.fleet
    if rows is None:
        zones = list(dict.fromkeys(str(node.zone) for node in form.nodes if node.zone not in (None, "")))
        starts = [depot for depot in outline.depots if depot == outline.depot or depot != outline.end]
        rows = [FleetRow(count=None, name=zone, zone=zone, start=start) for start in starts for zone in zones or [""]]
        notes += ["No fleet is given, so each zone has vehicles of its own."] if zones else []
        notes += ["No fleet is given, so each depot has vehicles of its own."] if starts[1:] else []
    if len(rows) > MAX_FLEET_ROWS or all(row.count == 0 for row in rows):
        raise InputError(f"{origin}: the fleet must have a vehicle, and at most {MAX_FLEET_ROWS:,} rows or zones")
    return rows


def require_pairs(where: str, instance: Instance) -> None:
    seen: set[int] = set()
    for index, pair in enumerate(instance.pairs):
        for node in pair.pickup, pair.delivery:
            if node >= instance.node_count or not instance.is_stop[node]:
                raise InputError(f"{where}[{index}]: node {node} is no stop")
            if node in seen or any(getattr(instance.stops, key)[node].any() for key in LOAD_KEYS):
                raise InputError(
                    f"{where}[{index}]: {instance.name(node)} has another load as well; give each load a row of its own"
                )
            seen.add(node)


def read_usual_legs(origin: str, rows: Sequence[UsualLeg], matrix: Any) -> dict[tuple[int, int], tuple[float, float]]:
    if any(matrix is None or max(start, end) >= len(matrix) for start, end, _, _ in rows):
        raise InputError(f'{origin}: "usual_legs" does not fit the matrices')
    return {
        (start, end): (math.inf if length is None else length, math.inf if time is None else time)
        for start, end, length, time in rows
    }


def usual_legs_form(legs: Mapping[tuple[int, int], tuple[float, float]]) -> list[list[Any]]:
    return [[*ends, *map(documents.finite, leg)] for ends, leg in legs.items()]


def day_so_far(instance: Instance) -> dict[str, Any]:
    return {
        "now": instance.now,
        "journeys": msgspec.json.decode(msgspec.json.encode(instance.journeys, enc_hook=float)),
    }


def document_of(instance: Instance) -> dict[str, Any]:
    instance = compacted(instance)
    matrices = instance.distances, instance.durations
    if instance.distances_are_times:
        matrices = None, instance.distances
    return {
        **{key: getattr(instance, key) for key in SETTINGS},
        **dict(zip(("distances", "durations"), map(documents.finite, matrices), strict=True)),
        "depots": list(instance.depots),
        "load_names": list(instance.load_names),
        "pairs": [[pickup, delivery, load_form(quantity)] for pickup, delivery, quantity in instance.pairs],
        "served": list(map(list, instance.served)),
        "served_by": list(instance.served_by),
        **day_so_far(instance),
        **instance.ids.to_dict(),
        "usual_legs": usual_legs_form(instance.usual_legs),
        "open": instance.end is None,
        "fleet": list(map(fleet_row, instance.fleet)),
        "nodes": node_rows(instance),
    }
