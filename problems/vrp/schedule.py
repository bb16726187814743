"""What follows from routes: their lengths, their times, and why the other stops are skipped."""

import math
from itertools import chain
from typing import Any

import numpy as np

from agileopt.problems.vrp.model import Instance, Vehicle
from agileopt.problems.vrp.timetable import SLACK, Scheduler, route_cost

NO_ROOM, NOT_WORTH_IT = "no room was found", "it is optional, and no place was found where it pays"
BY_ROUTE = ("distances", "durations", "departures", "arrivals", "costs", "shifts", "breaks", "starts", "waits")


def full_solution(
    instance: Instance, routes: list[list[int]], rows: list[int], obstacles: dict[int, str]
) -> dict[str, Any]:
    stops, is_skipped, scheduler = instance.stops, instance.is_stop.copy(), Scheduler(instance)
    is_skipped[list(chain.from_iterable(routes))] = False
    skipped, vehicles = np.flatnonzero(is_skipped).tolist(), [instance.fleet[row] for row in rows]
    figures = [
        _figures(scheduler, route, vehicle, *legs)
        for route, vehicle, legs in zip(routes, vehicles, instance.route_legs(routes, vehicles), strict=True)
    ]
    by_route = {key: [route[index] for route in figures] for index, key in enumerate(BY_ROUTE)}
    may_not_pay = np.isfinite(stops.penalty) & (not instance.has_rewards or stops.reward + stops.penalty == 0)
    solution = {
        "routes": routes,
        "skipped": skipped,
        "reasons": [obstacles.get(node) or (NOT_WORTH_IT if may_not_pay[node] else NO_ROOM) for node in skipped],
        "vehicles": rows,
        "distance": math.fsum(by_route["distances"]),
        **by_route,
    }
    if instance.names:
        solution["route_names"] = [list(map(instance.name, route)) for route in routes]
        solution["skipped_names"] = list(map(instance.name, skipped))
    return solution


def _figures(
    scheduler: Scheduler, route: list[int], vehicle: Vehicle, lengths: list[float], times: list[float]
) -> tuple[Any, ...]:
    """Return the route's values for the keys in `BY_ROUTE`."""
    if not route:
        return 0.0, 0.0, vehicle.departure, [vehicle.departure], 0.0, 0.0, None, [], []
    shift, distance, driving = scheduler.shift(route, times, vehicle), sum(lengths), sum(times)
    arrivals, starts, waits, break_start = scheduler.timetable(route, times, vehicle, shift)
    duration = driving + sum(map(scheduler.service.__getitem__, route))
    cost = route_cost(vehicle, distance, driving, shift.length)
    return distance, duration, shift.departure, arrivals, cost, shift.length, break_start, starts, waits


def warnings_of(instance: Instance, solution: dict[str, Any]) -> tuple[str, ...]:
    """Say which days of a full solution run past `max_duration`, which does not count waiting."""
    long_days = []
    for index, (row, duration) in enumerate(zip(solution["vehicles"], solution["durations"], strict=True)):
        limit = instance.fleet[row].max_duration
        if duration <= limit * SLACK < math.inf and (day := duration + sum(solution["waits"][index])) > limit * SLACK:
            long_days.append((day - limit, index, limit))
    if not long_days:
        return ()
    _, index, limit = max(long_days, key=lambda day: day[0])
    unit, others = " minutes" * instance.by_clock, len(long_days) - 1
    return (
        f"Route {index + 1} lasts {solution['shifts'][index]:.6g}{unit} from leaving to return, past its max_duration "
        f"of {limit:.6g}, which does not count waiting"
        + f"; {others} more {'routes run' if others > 1 else 'route runs'} over too" * bool(others)
        + ". Set max_shift to limit the whole day.",
    )
