"""A cheap first solution: go through the stops strip by strip, and begin a new route whenever one does not fit."""

import math
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.vrp.model import Instance


def first_routes(instance: Instance, hopeless: Collection[int]) -> list[tuple[int, list[int]]]:
    """Return routes with their rows of the fleet. Collections and pairs are left out."""
    stops, is_wanted = instance.stops, instance.is_stop & (instance.stops.collection == 0)
    is_wanted[[*hopeless, *(node for pair in instance.pairs for node in pair[:2])]] = False
    order = _by_strips(instance, np.flatnonzero(is_wanted))
    order = order[np.argsort(np.unique(stops.zone[order].astype(str), return_inverse=True)[1], kind="stable")]
    legs = instance.legs(np.roll(order, 1), order), instance.legs(np.full(len(order), instance.depot), order)
    columns = (order, legs[0][1], legs[1][1], instance.legs_home(order)[1])
    columns += tuple(part[order] for part in (stops.demand, stops.service, stops.earliest, stops.latest, stops.zone))  # type: ignore[assignment]
    free = [math.inf if vehicle.number is None else vehicle.number for vehicle in instance.fleet]
    routes: list[tuple[int, list[int]]] = []
    row, load, duration, clock = -1, 0.0, 0.0, 0.0
    for node, leg, outward, home, demand, service, earliest, latest, zone in zip(
        *(column.tolist() for column in columns), strict=True
    ):
        may_begin = len(routes) < (instance.vehicles or math.inf)
        for choice in range(-1 if row >= 0 else 0, len(free) * may_begin):  # -1 goes on with the present route
            vehicle = instance.fleet[row if choice < 0 else choice]
            if choice >= 0:
                leg, load, duration, clock = outward, 0.0, 0.0, vehicle.departure
            begins = max(clock + leg, earliest)
            if (
                load + demand <= vehicle.capacity
                and (choice < 0 or free[choice] > 0)
                and (not zone or zone == vehicle.zone)
                and begins <= latest
                and begins + service + home <= vehicle.back_by
                and duration + leg + service + home <= min(vehicle.max_duration, 1e300)
            ):
                if choice >= 0:
                    row, free[choice] = choice, free[choice] - 1
                    routes.append((row, []))
                routes[-1][1].append(node)
                load, duration, clock = load + demand, duration + leg + service, begins + service
                break
        else:
            row = -1
    return routes


def _by_strips(instance: Instance, nodes: NDArray[np.intp]) -> NDArray[np.intp]:
    if instance.places is None:
        return nodes
    across, along = instance.places.points[nodes].T
    strip = np.argsort(np.argsort(across, kind="stable")) // (1 + math.isqrt(2 * len(nodes)))
    return nodes[np.lexsort((np.where(strip & 1, -along, along), strip))]
