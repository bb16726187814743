"""What follows from routes: their lengths, their times, and why the other stops are skipped."""

import math
from typing import Any

import numpy as np

from agileopt.problems.vrp.model import Instance

NO_ROOM, NOT_WORTH_IT = "no room was found", "it is optional, and no place was found where it pays"


def full_solution(
    instance: Instance, routes: list[list[int]], rows: list[int], obstacles: dict[int, str]
) -> dict[str, Any]:
    stops, is_skipped, legs = instance.stops, instance.is_stop.copy(), instance.route_legs(routes)
    is_skipped[[node for route in routes for node in route]] = False
    skipped, service, earliest = np.flatnonzero(is_skipped).tolist(), stops.service.tolist(), stops.earliest.tolist()
    departures, arrivals, durations = [], [], []
    for route, row, (_, times) in zip(routes, rows, legs, strict=True):
        clock = max(instance.fleet[row].departure, earliest[route[0]] - times[0])  # better to wait at the depot
        departures.append(clock)
        reached = []
        for node, time in zip(route, times, strict=False):
            reached.append(clock := clock + time)
            clock = service[node] + (clock if clock > earliest[node] else earliest[node])
        arrivals.append([*reached, clock + times[-1]])
        durations.append(sum(times) + sum(map(service.__getitem__, route)))
    distances = [sum(lengths) for lengths, _ in legs]
    may_not_pay = np.isfinite(stops.penalty) & (not instance.has_rewards or stops.reward + stops.penalty == 0)
    solution = {
        "routes": routes,
        "skipped": skipped,
        "reasons": [obstacles.get(node) or (NOT_WORTH_IT if may_not_pay[node] else NO_ROOM) for node in skipped],
        "vehicles": rows,
        "distance": math.fsum(distances),
        "distances": distances,
        "durations": durations,
        "departures": departures,
        "arrivals": arrivals,
    }
    if instance.names:
        solution["route_names"] = [list(map(instance.name, route)) for route in routes]
        solution["skipped_names"] = list(map(instance.name, skipped))
    return solution
