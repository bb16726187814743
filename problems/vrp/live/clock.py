"""Moves the clock on, taking all to have gone as planned; and finds the vehicles that can no longer be on time."""

import math
from collections.abc import Collection
from dataclasses import replace

from msgspec import structs

from agileopt.changes import refusal
from agileopt.files.clock import clock_text
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.model.history import departed, goods_of_trip
from agileopt.problems.vrp.model.instance import NO_PLACE, WITH_HALF_TOLERANCE, Instance, Vehicle
from agileopt.problems.vrp.model.journeys import Journey, VehicleId, Visit
from agileopt.problems.vrp.model.remaining import delayed, is_home, remaining
from agileopt.problems.vrp.model.timetable import Drive


def set_clock(day: Day, now: float) -> None:
    instance = day.instance
    if instance.now is not None and now < instance.now:
        shown = clock_text if instance.by_clock else "{:.10g}".format
        raise refusal("now", f"{shown(now)} is before {shown(instance.now)}; the clock never goes back")
    drive_on(day, {**day.routes, **day.journeys}, now)
    day.instance = replace(day.instance, now=now)


def drive_on(day: Day, vehicles: Collection[VehicleId], now: float, from_last_visit: bool = False) -> None:
    """Add the visits that the vehicles reach before `now`, and the one that each is then heading for.

    A vehicle goes on when the instance's own clock lets it or, with `from_last_visit`, right after that visit.
    """
    instance = day.instance
    left = remaining(replace(instance, now=None) if from_last_visit else instance)
    rests = {key: left.rest_of(key, day.routes.get(key, [])) for key in vehicles if _is_free(day.journey(key), now)}
    rests = {key: rest for key, rest in rests.items() if rest or _is_away(instance, day.journey(key))}
    rows = list(map(left.row_of, rests))
    for (key, rest), row, drive in zip(rests.items(), rows, left.drives(list(rests.values()), rows), strict=True):
        if (journey := _driven(instance, day.journey(key), left.instance.fleet[row], rest, drive, now)).visits:
            day.put(journey)


def _is_free(journey: Journey, now: float) -> bool:
    """Tell whether a vehicle could go on before `now`."""
    is_busy = journey.free_at >= now or (journey.visits and journey.visits[-1].leaving >= now)
    return not (is_busy or journey.is_out_of_service)


def _is_away(instance: Instance, journey: Journey) -> bool:
    return bool(journey.visits) and not is_home(instance, journey)


def _driven(
    instance: Instance, journey: Journey, vehicle: Vehicle, rest: list[int], drive: Drive, now: float
) -> Journey:
    lengths, times, shift, table = drive
    clock = shift.departure
    if not journey.visits:
        if not clock - instance.loading_time(vehicle) < now:
            return journey
        journey = departed(instance, journey, clock, goods_of_trip(instance, rest))
    visits, surplus, break_start = list(journey.visits), journey.surplus, journey.break_start
    for index, (node, length, time) in enumerate(zip([*rest, vehicle.end], lengths, times, strict=True)):
        if clock >= now or node == NO_PLACE or math.isinf(time):
            break
        arrival, is_entry = table.arrivals[index], index < len(rest)
        # What a reload takes on can change until it begins.
        is_call = is_entry and (bool(instance.is_stop[node]) or table.starts[index] < now)
        start = table.starts[index] if is_call else arrival
        clock, loaded = start + float(instance.stops.service[node]) * is_call, tuple[int, ...]()
        if is_call and not instance.is_stop[node]:
            carried = {stop for one in instance.journeys for stop in one.loaded()}
            loaded, surplus = (
                tuple(stop for stop in goods_of_trip(instance, rest[index + 1 :]) if stop not in carried),
                (),
            )
        if index == shift.break_leg and table.break_start is not None and table.break_start < clock:
            break_start = table.break_start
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
    return structs.replace(journey, visits=tuple(visits), surplus=surplus, break_start=break_start)


def mark_delays(day: Day) -> None:
    """Let a vehicle be late, or pass its limits, if the goods on board force it to in their planned order."""
    for journey in [journey for journey in day.journeys.values() if journey.is_delayed or journey.is_overtime]:
        day.put(structs.replace(journey, is_delayed=False, is_overtime=False))
    left = remaining(day.instance)
    vehicles = {
        one.vehicle: left.instance.fleet[row] for row, one in left.journeys.items() if not one.is_out_of_service
    }
    routes = {}
    for key, vehicle in vehicles.items():
        if vehicle.under_way and (aboard := set(vehicle.under_way.aboard)):
            planned = [node for node in day.routes.get(key, ()) if node in aboard]
            routes[key] = planned + sorted(aboard.difference(planned))
    if not routes:
        return
    scheduler, found = left.scheduler, {}
    all_legs = left.instance.route_legs(list(routes.values()), [vehicles[key] for key in routes])
    for (key, route), (lengths, times) in zip(routes.items(), all_legs, strict=True):
        vehicle, driving = vehicles[key], sum(times)
        shift = scheduler.shift(route, times, vehicle)
        amounts = (
            shift.departure + shift.length,
            driving + sum(map(scheduler.service.__getitem__, route)),
            sum(lengths),
            driving,
        )
        limits = vehicle.back_by, vehicle.max_duration, vehicle.max_distance, vehicle.max_driving_time
        is_overtime = min(limits) < math.inf and any(
            amount > limit * WITH_HALF_TOLERANCE for amount, limit in zip(amounts, limits, strict=True)
        )
        if is_overtime or not shift.is_on_time:
            found[key] = is_overtime
    if found:
        day.instance = marked = delayed(day.instance, found)
        day.journeys = {journey.vehicle: journey for journey in marked.journeys}
