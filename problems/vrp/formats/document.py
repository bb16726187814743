"""The JSON form. Every other format is turned into it, so that the rules are put together in one place."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import msgspec

from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.model.ids import read_ids
from agileopt.problems.routing.served import valid_served
from agileopt.problems.vrp.formats import stop_keys
from agileopt.problems.vrp.formats.combinations import require_consistent
from agileopt.problems.vrp.formats.forms import FleetRow, Form, UsualLeg, minutes
from agileopt.problems.vrp.formats.profiles import (
    main_profile,
    matrices_of,
    place_rows,
    traffic_of,
    travel_keys,
    with_profiles,
)
from agileopt.problems.vrp.formats.rows import (
    LOAD_KEYS,
    NO_SKILLS,
    fleet_row,
    node_rows,
    position,
    stops_of,
    vehicle_of,
    with_split_stops,
)
from agileopt.problems.vrp.formats.values import load_form, loads_of
from agileopt.problems.vrp.model.history import journeys_of
from agileopt.problems.vrp.model.instance import (
    MAX_FLEET_ROWS,
    MAX_LOAD_KINDS,
    NO_PLACE,
    PRIORITY_WEIGHT,
    Instance,
    NodeKind,
    Pair,
    require_size,
)
from agileopt.problems.vrp.model.journeys import GOODS_FOR, Journey, VehicleId
from agileopt.problems.vrp.model.keys import INSTANCE_KEYS, STOP_KEYS, Reference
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
    **{key.name: key.blank for key in STOP_KEYS if key.name != "place"},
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

    def find(reference: Reference, where: str) -> int:
        row = rows_by_name.get(reference) if isinstance(reference, str) else None
        return position(reference, instance.names, len(form.nodes), where, "node") if row is None else row

    uses = Counter(instance.names if any(node.after for node in form.nodes) else ())
    rows_by_name = {name: row for row, name in enumerate(instance.names or ()) if uses[name] == 1}
    stops = stops_of(lambda node: f"{origin}, {path(node)}", form.nodes, instance, names, find)
    instance = stop_keys.with_stated_keys(replace(instance, stops=stops), form.nodes)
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
    stop_keys.relax(instance.stops, instance.late_cost, instance.is_stop)
    require_consistent(origin, instance)
    instance = with_split_stops(lambda node: f"{origin}, {path(node)}", instance, dict(enumerate(form.nodes)))
    instance = replace(instance, usual_legs=read_usual_legs(origin, form.usual_legs, instance.distances))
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
            or max(journey.break_starts, default=-1) >= len(instance.fleet[journey.row].breaks)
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
    require_size(origin, count, form.has_matrix)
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
    if "" in form.profiles:
        raise InputError(f"{origin}, profiles: each needs a name")
    profile = main_profile(form)
    matrix_rows, row_count = place_rows(origin, form)
    travel = matrices_of(origin, form.profiles.get(profile, form), row_count, f"profiles.{profile}." if profile else "")
    if travel is None and (profile or places is None):
        advice = ', or a "profile" for every vehicle' if form.profiles and not profile else ""
        raise InputError(f'{origin}: needs coordinates, "distances" or "durations"{advice}')
    distances, durations, distances_are_times = travel or (None, None, False)
    if form.on_time is not None and form.travel_spread is None:
        raise InputError(f'{origin}: "on_time" needs "travel_spread", the uncertainty of each leg\'s time, such as 0.3')
    no_stops: Any = None
    outline = Instance(
        no_stops,
        (),
        places=places[0] if places else None,
        distances=distances,
        durations=durations,
        distances_are_times=distances_are_times,
        matrix_rows=matrix_rows,
        names=names,
        depots=tuple(sorted({depot, end, *listed})),
        depot=depot,
        end=None if form.open else end,
        vehicles=form.vehicles,
        speed=None if distances_are_times else form.speed,
        rounding=form.rounding,
        load_names=_load_names(origin, form),
        has_rewards=any(node.reward is not None for node in nodes),
        balance=form.balance,
        by_clock=form.by_clock or any(isinstance(time, str) for time in _times_of_day(form)),
        service_time=form.service_time,
        skip_cost=form.skip_cost,
        timetable=form.timetable,
        ids=read_ids(origin, form.ids, form.next_id, count, names),
        priority_weight=form.priority_weight,
        traffic=traffic_of(f"{origin}, traffic", form.traffic),
        profile=profile,
        **{key.name: minutes(getattr(form, key.name), key.blank, f"{origin}, {key.name}") for key in INSTANCE_KEYS},  # type: ignore[arg-type]
    )
    return with_profiles(origin, outline, form.profiles, row_count)


def _times_of_day(form: Form) -> Iterator[Any]:
    for row in (form, *(form.fleet or ())):
        yield from (row.departure, row.back_by)
        yield from (pause.earliest for pause in (row.driver_break, *(row.breaks or ())) if pause)
    yield from (time for time, _ in form.traffic)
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
    count = len(instance.listed)  # any further parts of split stops come last, and are made again on reading
    stated = {key.name: value for key in INSTANCE_KEYS if (value := getattr(instance, key.name)) != key.blank}
    stated |= {"priority_weight": instance.priority_weight} if instance.priority_weight != PRIORITY_WEIGHT else {}
    return {
        **{key: getattr(instance, key) for key in SETTINGS},
        **travel_keys(instance, count),
        **stated,
        "depots": list(instance.depots),
        "load_names": list(instance.load_names),
        "pairs": [[pickup, delivery, load_form(quantity)] for pickup, delivery, quantity in instance.pairs],
        "served": list(map(instance.numbers, instance.served)),
        "served_by": list(instance.served_by),
        **day_so_far(instance),
        **instance.ids.taken(range(count)).to_dict(),
        "usual_legs": usual_legs_form(instance.usual_legs),
        "open": instance.end is None,
        "fleet": list(map(fleet_row, instance.fleet)),
        "nodes": node_rows(instance)[:count],
    }
