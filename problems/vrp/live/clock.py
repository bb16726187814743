"""Moves the clock on, taking all to have gone as planned; and finds the vehicles that can no longer be on time."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace

from msgspec import structs

from agileopt.model.changes import refusal
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.model.history import departed, goods_of_trip
from agileopt.problems.vrp.model.instance import NO_PLACE, WITH_HALF_TOLERANCE, Instance
from agileopt.problems.vrp.model.journeys import Journey, VehicleId, Visit
from agileopt.problems.vrp.model.plan import Plan
from agileopt.problems.vrp.model.route import Route, timed_routes


def set_clock(day: Day, now: float) -> None:
    instance = day.instance
    if instance.now is not None and now < instance.now:
        raise refusal(
            "now", f"{instance.shown(now)} is before {instance.shown(instance.now)}; the clock never goes back"
        )
    _drive(day, day.plan.routes.values(), now)
    day.set(now=now)


def drive_on(day: Day, vehicles: Collection[VehicleId], now: float) -> None:
    """Let vehicles go on right after their last visits, whatever the clock has said since."""
    if vehicles:
        routes = {vehicle: day.routes.get(vehicle, ()) for vehicle in vehicles}
        _drive(day, timed_routes(replace(day.instance, now=None), routes).values(), now)


def _drive(day: Day, routes: Iterable[Route], now: float) -> None:
    instance = day.instance
    for route in [route for route in routes if route.holds_until < now]:
        if (route.rest or route.vehicle.under_way) and not (route.journey and route.journey.is_out_of_service):
            day.put(driven(instance, route, now, [*route.rest, route.vehicle.end]))


def driven(instance: Instance, route: Route, now: float, nodes: list[int]) -> Journey:
    """Add the visits to the route's next nodes that come before `now`, and the one that the vehicle is then heading for."""
    table, rest = route.table, route.rest[: len(nodes)]
    journey, clock = route.journey or Journey(row=route.vehicle.row, unit=route.vehicle.unit or 0), table.departure
    if not journey.visits:
        journey = departed(instance, journey, clock, goods_of_trip(instance, rest))
    visits, surplus = list(journey.visits), journey.surplus
    for index, (node, length, time) in enumerate(zip(nodes, route.path.lengths, table.driving, strict=False)):
        if clock >= now or node == NO_PLACE or math.isinf(time):
            break
        arrival, is_stop = table.arrivals[index], instance.is_stop.item(node)
        # What a reload takes on can change until it begins.
        is_call = index < len(rest) and (is_stop or table.starts[index] < now)
        start = table.starts[index] if is_call else arrival
        clock, loaded = start + route.path.services[index] if is_call else start, tuple[int, ...]()
        if is_call and not is_stop:
            loaded = tuple(stop for stop in goods_of_trip(instance, rest[index + 1 :]) if stop not in journey.loaded)
            surplus = ()
        visits.append(
            Visit(
                node=node if is_call else None,
                position=node,
                arrival=arrival,
                start=start,
                leaving=clock,
                length=length,
                driving_time=time,
                loaded=loaded,
            )
        )
        if not is_call:
            break
    if begun := {number: start for number, start in table.break_starts.items() if start < clock}:
        journey = journey.with_breaks(journey.break_starts | begun)
    return structs.replace(journey, visits=tuple(visits), surplus=surplus)


def plan_with_delays(day: Day) -> Plan:
    """Let a vehicle be late, or pass its limits, if the goods on board force it to in their planned order."""
    plan, earlier, goods_alone = day.timed(day.plan), day.plan.routes, {}
    for key, route in plan.routes.items():
        if route is not earlier.get(key) and (state := route.vehicle.under_way):
            is_marked = state.journey.is_delayed or state.journey.is_overtime
            if is_marked or route.has_warnings or route.undelivered or not route.table.is_on_time:
                goods_alone[key] = *(node for node in route.rest if node in state.aboard), *sorted(route.undelivered)
    if not goods_alone:
        return plan
    unmarked = [structs.replace(day.journeys[key], is_delayed=False, is_overtime=False) for key in goods_alone]
    for key, route in timed_routes(replace(plan.instance, journeys=tuple(unmarked)), goods_alone).items():
        journey, is_moving = day.journeys[key], bool(goods_alone[key]) and not day.journeys[key].is_out_of_service
        is_overtime = is_moving and _passes_a_limit(route)
        is_delayed = is_overtime or (is_moving and not route.table.is_on_time)
        if (is_delayed, is_overtime) != (journey.is_delayed, journey.is_overtime):
            day.amend(key, is_delayed=is_delayed, is_overtime=is_overtime)
    return plan if day.instance is plan.instance else day.timed(plan)


def _passes_a_limit(route: Route) -> bool:
    vehicle, path, driving = route.vehicle, route.path, sum(route.table.driving)
    amounts = route.table.arrivals[-1], driving + sum(path.services), sum(path.lengths), driving
    limits = vehicle.back_by, vehicle.max_duration, vehicle.max_distance, vehicle.max_driving_time
    return any(amount > limit * WITH_HALF_TOLERANCE for amount, limit in zip(amounts, limits, strict=True))
