"""The dispatcher's decisions: a vehicle's route, and its lock.

A route is refused only if it cannot be driven at all. One that breaks a rule, such as a window, is the dispatcher's to
choose; the checker reports it.
"""

from collections.abc import Iterator, Mapping, Sequence

from agileopt.model.changes import refusal
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.live.forms import VehicleChange
from agileopt.problems.vrp.model.history import goods_of_trip, has_begun
from agileopt.problems.vrp.model.journeys import VehicleId
from agileopt.problems.vrp.model.under_way import aboard_of, locked_stops


def take_routes(day: Day, changes: Mapping[str, VehicleChange]) -> None:
    """All routes of one update count at once, so two vehicles may swap stops."""
    asked = {
        day.vehicle(name, "vehicles"): own for name, own in changes.items() if (own.route, own.locked) != (None, None)
    }
    if not asked:
        return
    was_locked = {vehicle for vehicle in asked if day.journey(vehicle).locked is not None}
    for vehicle in was_locked:
        day.amend(vehicle, locked=None)
    routes, takers, nodes = dict[VehicleId, list[int]](), dict[int, VehicleId](), day.nodes()
    for vehicle, own in asked.items():
        if own.route is not None:
            key = f"vehicles[{day.name(vehicle)}].route"
            route = _after_present_stop(day, vehicle, nodes.all(own.route, key))
            reached = {node for journey in day.journeys.values() if day.instance.parts for node in journey.route}
            route = routes[vehicle] = day.with_parts(route, vehicle, {*reached, *takers}, key)
            for stop in filter(day.instance.is_stop.item, route):
                if stop in takers:
                    where = "twice" if takers[stop] == vehicle else f"for {day.name(takers[stop])} too"
                    raise refusal(key, f"{day.instance.name(stop)} is listed {where}")
                takers[stop] = vehicle
            for cause in _obstacles(day, vehicle, route):
                raise refusal(key, cause)
    day.unplan([*takers, *day.instance.alternatives(takers)])
    day.routes |= {vehicle: (*day.journey(vehicle).route, *route) for vehicle, route in routes.items()}
    if routes and day.announced is None:
        day.announced = {}
    for vehicle, own in asked.items():
        if own.locked or (own.locked is None and vehicle in was_locked):
            day.amend(vehicle, locked=(*day.journey(vehicle).route, *day.rest(vehicle)))


def _after_present_stop(day: Day, vehicle: VehicleId, route: list[int]) -> list[int]:
    """A route may begin with the stop that its vehicle is heading for or serving, which stays in any case."""
    visits, now = day.journey(vehicle).visits, day.instance.now
    present = [day.instance.wholes(visit.node) for visit in visits[-1:] if visit.node is not None]
    is_present = present and present == route[:1] and now is not None and visits[-1].leaving >= now
    return route[1:] if is_present else route


def _obstacles(day: Day, vehicle: VehicleId, route: Sequence[int]) -> Iterator[str]:
    instance, name, state = day.instance, day.name(vehicle), day.state(vehicle)
    if route and state.number == 0:
        yield f"{name} {'is out of service' if day.journey(vehicle).is_out_of_service else 'has ended its day'}"
    stops = set(filter(instance.is_stop.item, route))
    for depot in set(route).difference(stops, state.reloads):
        yield f"{instance.name(depot)} is a depot, and {name} may not reload there"
    others = set(instance.alternatives(stops))
    for other, journey in day.journeys.items():
        for node in others and others.intersection([*journey.route, *journey.loaded, *(journey.locked or ())]):
            yield f'{day.name(other)} has {instance.name(node)}, and only one stop of "{instance.stops.one_of[node]}" is served'
        for visit in (visit for visit in journey.visits if visit.node in stops):
            stop = instance.name(visit.node or 0)
            if has_begun(visit, instance.now):
                yield f"{stop} has been served"
            yield f'{day.name(other)} is on its way to {stop}; to turn it away, say where it is with "at"'
        for node in stops.intersection(aboard_of(instance, journey) if other != vehicle else ()):
            yield f"the goods for {instance.name(node)} are on {day.name(other)}"
        for node in stops.intersection(locked_stops(instance, journey)):
            yield f"{instance.name(node)} is locked on {day.name(other)}; unlock that, or give it a route too"
    aboard, place = state.under_way.aboard if state.under_way else (), {node: at for at, node in enumerate(route)}
    for pickup, delivery, _ in (instance.pair_of[node] for node in route if node in instance.pair_of):
        if delivery not in aboard and not place.get(pickup, len(route)) < place.get(delivery, -1):
            yield f"{instance.name(pickup)} must come before {instance.name(delivery)}, on one route"
    if state.under_way and state.under_way.loaded_peak is None:
        advice = f"; list {instance.name(state.reloads[0])} before it, to reload" if state.reloads else ""
        for node in (node for node in goods_of_trip(instance, route) if node not in aboard):
            yield f"{name} has left without the goods for {instance.name(node)}{advice}"
