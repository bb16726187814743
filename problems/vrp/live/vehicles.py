"""Changes to vehicles: more of them, where one is, a delay, a breakdown."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from msgspec import structs

from agileopt.base.geometry import Places
from agileopt.files.sources.documents import Place, convert
from agileopt.model.changes import ORIGIN, Reference, Rows, names_after, points_like, refusal
from agileopt.problems.vrp.formats.forms import FleetRow, Limits, Node, minutes
from agileopt.problems.vrp.formats.rows import fleet_row, stops_of, vehicle_of
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.live.forms import VehicleChange
from agileopt.problems.vrp.live.served import without_heading
from agileopt.problems.vrp.live.stops import server_of, stop_heading_for, usual_legs_without
from agileopt.problems.vrp.model.history import (
    at_nearest_nodes,
    departed,
    departure_for,
    goods_of_trip,
    has_begun,
    moved_to,
    rescheduled,
)
from agileopt.problems.vrp.model.instance import MAX_FLEET_ROWS, NO_PLACE, Instance, Pair, Stops
from agileopt.problems.vrp.model.journeys import GOODS_FOR, Journey, Position, VehicleId
from agileopt.problems.vrp.model.revisions import matrices_among
from agileopt.problems.vrp.model.under_way import goods_for, vehicles_now
from agileopt.problems.vrp.model.vehicle_names import vehicle_names

POSITION_NOISE_KM = 0.1
POSITION_NOISE_SHARE = 0.002  # of the width of an instance in a plane, whose unit is not known


def add_vehicles(day: Day, rows: tuple[FleetRow, ...]) -> None:
    """Where a new row is silent, it takes what all rows of the fleet have in common."""
    instance, stated = day.instance, list(map(fleet_row, day.instance.fleet))
    if len(instance.fleet) + len(rows) > MAX_FLEET_ROWS:
        raise refusal("add_vehicles", f"a fleet has at most {MAX_FLEET_ROWS:,} rows")
    keys = [key for key in Limits.__struct_encode_fields__ if all(row.get(key) == stated[0].get(key) for row in stated)]
    shared = convert({key: stated[0].get(key) for key in keys}, Limits, ORIGIN)
    fleet, most = list(instance.fleet), instance.vehicles
    if most is not None and len(fleet) == 1 and (fleet[0].number is None or fleet[0].number > 1):
        fleet[0], most = fleet[0]._replace(number=min(most, fleet[0].number or most)), None
    for index, row in enumerate(rows):
        key = f"add_vehicles[{index}]"
        if row.capacity is None and "capacity" not in keys:
            raise refusal(key, 'the fleet has several capacities, so a new vehicle needs its "capacity"')
        vehicle, names = vehicle_of(f"{ORIGIN}, {key}", row, shared, instance), vehicle_names(fleet)
        if vehicle.name and (names.find(vehicle.name) or any(other.name == vehicle.name for other in fleet)):
            raise refusal(key, f'there is a vehicle "{vehicle.name}" already')
        for node in {vehicle.start, vehicle.end, *vehicle.reloads}.difference(instance.depots, [NO_PLACE]):
            raise refusal(key, f"{instance.name(node)} is a stop, and a vehicle starts, ends and reloads at depots")
        fleet.append(vehicle._replace(row=len(fleet)))
        most = None if most is None or vehicle.number is None else most + vehicle.number
    day.set(fleet=tuple(fleet), vehicles=most)


def change_vehicle(day: Day, name: str, change: VehicleChange, nodes: Rows) -> None:
    key, vehicle = f"vehicles[{name}]", day.vehicle(name, "vehicles")
    if change.at is not None:
        _locate(day, vehicle, change.at, nodes, key)
        if day.journey(vehicle).is_out_of_service:
            _move_goods(day, vehicle)
    if change.free_at is not None:
        time = minutes(change.free_at, 0, f"{ORIGIN}, {key}.free_at")
        day.put(_held_until(day.instance, day.journey(vehicle), time))
    if change.out_of_service:
        _take_out_of_service(day, vehicle, change.goods)
    elif change.out_of_service is not None:
        day.amend(vehicle, is_out_of_service=False)


def _locate(day: Day, vehicle: VehicleId, at: Reference | Place, nodes: Rows, key: str) -> None:
    instance, journey = day.instance, day.journey(vehicle)
    position: Position
    if isinstance(at, Place):
        point = points_like(instance.places, [at], f"{key}.at")
        assert point is not None
        assert instance.places is not None
        position = float(point.points[0, 0]), float(point.points[0, 1])
        apart = instance.places[instance.listed].distances(point[0])
        position = int(instance.listed[apart.argmin()]) if apart.min() == 0 else position
    else:
        position = nodes.find(at, f"{key}.at")
    if not journey.visits:
        if _is_at(instance, position, instance.fleet[journey.row].start):
            return
        rest = day.rest(vehicle)
        time = departure_for(instance, journey, rest)
        journey = departed(instance, journey, min(time, instance.now or time), goods_of_trip(instance, rest))
    last = journey.visits[-1]
    has_arrived = last.node is not None and instance.now is not None and last.arrival <= instance.now
    if has_arrived and _is_at(instance, position, last.position):
        return  # it is at the stop that it was taken to be at
    journey = _halted(journey, instance.now)
    if len(journey.visits) == 1 and _is_at(instance, position, journey.visits[0].position):
        day.put(structs.replace(journey, visits=(), surplus=()).with_breaks({}))  # it has not left after all
        return
    journey = moved_to(instance, journey, position, instance.now)
    day.put(journey if instance.distances is None else at_nearest_nodes(instance, journey))


def _is_at(instance: Instance, reported: Position, place: Position) -> bool:
    """A node is meant exactly, but coordinates may be a little off."""
    if isinstance(reported, int) or not isinstance(place, int) or place == NO_PLACE or instance.places is None:
        return reported == place
    places = instance.places
    noise = (
        POSITION_NOISE_KM
        if places.geographic
        else POSITION_NOISE_SHARE * float(np.ptp(places.points[instance.listed], axis=0).max())
    )
    return float(places[place].distances(Places(np.array(reported), places.geographic))) <= noise


def _halted(journey: Journey, now: float | None) -> Journey:
    """Give up the stop that a vehicle is heading for. One that is waiting there stays."""
    if not journey.visits:
        return journey
    if now is not None and (last := journey.visits[-1]).arrival <= now < last.start and not last.is_reported:
        waypoint = structs.replace(last, node=None, start=now, leaving=now, loaded=())
        return structs.replace(journey, visits=(*journey.visits[:-1], waypoint))
    return without_heading(journey, now)


def _held_until(instance: Instance, journey: Journey, time: float) -> Journey:
    """A vehicle on its way to a stop stands still, and then drives on to it. The time replaces any given before."""
    held, now = structs.replace(journey, free_at=time), instance.now
    if now is None or not journey.visits[1:] or has_begun(last := journey.visits[-1], now):
        return held
    moving_from = max(now, journey.free_at)
    delay = max(now, time) - moving_from if last.arrival > moving_from else 0.0
    return rescheduled(instance, held, last.arrival + delay)


def _take_out_of_service(day: Day, vehicle: VehicleId, goods: str | None) -> None:
    """Parcels are fetched from it. Goods from a depot are sent afresh, unless no vehicle could still load them."""
    journey = _halted(day.journey(vehicle), day.instance.now)
    day.put(structs.replace(journey, is_out_of_service=True, locked=None))
    day.routes[vehicle] = tuple(journey.route)
    instance, stops = day.instance, day.instance.stops
    if not (state := day.state(vehicle).under_way):
        return
    fetches = goods == "fetch" or (goods is None and not _can_any_load(instance))
    fetched = [
        node
        for node in state.aboard
        if node in instance.pair_of or (fetches and stops.demand[node].any() and not stops.pickup[node].any())
    ]
    day.unload(set(state.aboard).difference(fetched))
    day.unload(fetched, is_returned=False)
    if fetched:
        _add_pickups(day, vehicle, {node: tuple(goods_for(instance, node)) for node in fetched})


def _can_any_load(instance: Instance) -> bool:
    known = Counter(journey.row for journey in instance.journeys)
    has_spare = any(one.number is None or one.number > known[one.row] for one in instance.fleet)
    if has_spare and (instance.vehicles or math.inf) > len(instance.journeys):
        return True
    return any(one.number and one.can_load for one in vehicles_now(instance, list(instance.journey_of)))


def _add_pickups(day: Day, vehicle: VehicleId, fetched: dict[int, tuple[float, ...]]) -> None:
    """Add a stop at the vehicle for each delivery, and pair the two."""
    instance, journey, count = day.instance, day.journey(vehicle), day.instance.node_count
    added = [
        Node(name=day.name(vehicle) + GOODS_FOR + instance.name(node), service_time=0, mandatory=True)
        for node in fetched
    ]
    new = stops_of(lambda _: ORIGIN, added, instance, vehicle_names(instance.fleet), day.nodes().find)
    stops = Stops._make(map(np.concatenate, zip(instance.stops, new, strict=True)))
    stops.demand[list(fetched)] = stops.release[list(fetched)] = 0
    stops.penalty[count:] = np.where(np.isinf(stops.penalty[list(fetched)]), np.inf, 0)
    pairs = [Pair(count + index, node, quantity) for index, (node, quantity) in enumerate(fetched.items())]
    instance = replace(
        instance,
        stops=stops,
        names=names_after(instance.names, np.ones(count, bool), added),
        ids=instance.ids.extended(len(added), ()),
        pairs=(*(pair for pair in instance.pairs if pair.delivery not in fetched), *pairs),
    )
    day.adopt(_placed(instance, [pair.pickup for pair in pairs], journey.visits[-1].position))
    day.amend(vehicle, pickups=(*journey.pickups, *(pair.pickup for pair in pairs)))


def _move_goods(day: Day, vehicle: VehicleId) -> None:
    """What is still to be fetched from a vehicle goes where that is towed."""
    if day.journey(vehicle).visits and (
        waiting := [node for node in day.journey(vehicle).pickups if not server_of(day, node)]
    ):
        for node in waiting:
            stop_heading_for(day, node, waiting)
        day.adopt(_placed(day.instance, waiting, day.journey(vehicle).visits[-1].position))


def _placed(instance: Instance, nodes: list[int], position: Position) -> Instance:
    """Put nodes at a position. The places and matrices need not have them yet."""
    rows, places = np.arange(instance.node_count), instance.places
    rows[nodes] = position if isinstance(position, int) and position != NO_PLACE else instance.depot
    if places is not None:
        places = Places(places.points[rows], places.geographic)
        if not isinstance(position, int):
            places.points[nodes] = position
    return replace(
        instance,
        places=places,
        usual_legs=usual_legs_without(instance, nodes),
        **matrices_among(instance, rows),
    )
