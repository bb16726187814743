"""A cheap first solution: go through the stops strip by strip, and begin a new route whenever one does not fit."""

import math
from collections.abc import Collection
from operator import add, le

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.path import first_start

NO_ROW = -1  # there is no route to go on with
SAME_ROUTE = -1  # as a choice for a stop, which is tried before a new route from each row of the fleet
SORTED_TOGETHER = 64  # stops; with more, the legs between them grow long


def first_routes(instance: Instance, unservable: Collection[int]) -> list[tuple[int, list[int]]]:
    """Return routes with their rows of the fleet. Collections, pairs and stops with an order are left out.

    The tests err on the safe side: no vehicle reloads, a route leaves as soon as its first stop allows, all of its loads
    count as aboard at once, and a break is taken on the last leg that allows it. They leave out the rules of `has_finer_times`.
    """
    stops, fleet, is_wanted = instance.stops, instance.fleet, instance.is_stop & ~instance.stops.collection.any(axis=1)
    is_wanted[[*unservable, *(node for pair in instance.pairs for node in pair.nodes)]] = False
    if instance.stated_keys:
        is_wanted &= ~(stops.position.astype(bool) | stops.after.astype(bool))
        is_wanted[
            [node for members in instance.groups.values() for node in np.compress(is_wanted[members], members)[1:]]
        ] = False
    order = _by_deadlines(instance, _by_strips(instance, np.flatnonzero(is_wanted)))
    order = order[np.argsort(np.unique(stops.zone[order].astype(str), return_inverse=True)[1], kind="stable")]
    outward, homeward = _DepotLegs(instance, order, is_outward=True), _DepotLegs(instance, order, is_outward=False)
    columns = (order, *instance.legs(np.roll(order, 1), order), (stops.demand + stops.pickup)[order])
    columns += tuple(
        part[order] for part in (stops.service, stops.earliest, stops.latest, stops.windows, stops.release)
    )  # type: ignore[assignment]
    columns += tuple(part[order] for part in (stops.zone, stops.skills, stops.vehicles))  # type: ignore[assignment]
    free = [math.inf if vehicle.number is None else vehicle.number for vehicle in fleet]
    loading = list(map(instance.loading_time, fleet))
    routes: list[tuple[int, list[int]]] = []
    row, load, is_break_due = NO_ROW, [0.0], False
    loaded_at = left = clock = distance = driving = serving = 0.0
    for index, values in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        node, length, time, amounts, service, earliest, latest, windows, release, zone, skills, allowed = values
        may_begin = len(routes) < (instance.vehicles or math.inf)
        for choice in range(SAME_ROUTE if row != NO_ROW else 0, len(free) * may_begin):
            tried = row if choice == SAME_ROUTE else choice
            vehicle = fleet[tried]
            if (
                (zone and zone != vehicle.zone)
                or (skills and not skills <= vehicle.skills)
                or (allowed is not None and not vehicle.suits(zone, skills, allowed))
                or (release > loaded_at if choice == SAME_ROUTE else free[choice] <= 0)
            ):
                continue
            pause, speed = vehicle.breaks[0] if vehicle.breaks else None, vehicle.speed_factor
            if choice != SAME_ROUTE:
                (length, time), distance, driving, serving = outward[vehicle.start][index], 0.0, 0.0, 0.0
                left = max(max(vehicle.departure, release) + loading[choice], earliest - time / speed)
                if pause and left > pause.latest:
                    left = max(left, pause.earliest + pause.duration)
                clock, loaded_at = left, max(vehicle.departure, release, left - loading[choice])
                is_break_due = bool(pause and left < pause.earliest + pause.duration)
            carried = amounts if choice != SAME_ROUTE else list(map(add, load, amounts))
            home_length, home_time = homeward[vehicle.end][index]
            ready = clock + time / speed
            begins = first_start(windows, ready) if windows else ready if ready > earliest else earliest
            if pause and is_break_due and begins + service > pause.latest:
                ready, is_break_due = max(ready, pause.earliest) + pause.duration, False
                begins = first_start(windows or ((earliest, latest),), ready)
            back, driven = begins + service + home_time / speed, driving + (time + home_time) / speed
            if pause and is_break_due and back > pause.latest:
                back += pause.duration
            if (
                all(map(le, carried, vehicle.capacity))
                and begins <= latest
                and back <= vehicle.back_by
                and back - left <= vehicle.max_shift
                and driven + serving + service <= vehicle.max_duration
                and math.inf > driven <= vehicle.max_driving_time
                and distance + length + home_length <= vehicle.max_distance
                and (len(routes[-1][1]) if choice == SAME_ROUTE else 0) < vehicle.max_stops
            ):
                if choice != SAME_ROUTE:
                    row, free[choice] = choice, free[choice] - 1
                    routes.append((row, []))
                routes[-1][1].append(node)
                load, clock, serving = carried, begins + service, serving + service
                distance, driving = distance + length, driving + time / speed
                break
        else:
            row = NO_ROW
    return routes


def has_finer_times(instance: Instance) -> bool:
    """Tell whether some rule can make a route take longer than `first_routes` reckons."""
    breaks = (
        one.break_after or one.breaks[1:] or any(own.max_load or own.windows[1:] for own in one.breaks)
        for one in instance.fleet
    )
    return bool(instance.traffic or instance.profiles or instance.has_varying_stays or any(breaks))


class _DepotLegs(dict[int, list[tuple[float, float]]]):
    """By depot, the distance and time to each of some nodes, or from it; found when first asked for."""

    def __init__(self, instance: Instance, nodes: NDArray[np.intp], is_outward: bool) -> None:
        self._instance, self._nodes, self._is_outward = instance, nodes, is_outward

    def __missing__(self, depot: int) -> list[tuple[float, float]]:
        lengths, times = self._instance.open_legs(*((depot, self._nodes) if self._is_outward else (self._nodes, depot)))
        self[depot] = list(zip(lengths.tolist(), times.tolist(), strict=True))
        return self[depot]


def _by_deadlines(instance: Instance, order: NDArray[np.intp]) -> NDArray[np.intp]:
    """Sort each run of neighbours by their windows' ends, or a route would end at the first that closes early."""
    return order[np.lexsort((instance.stops.latest[order], np.arange(len(order)) // SORTED_TOGETHER))]


def _by_strips(instance: Instance, nodes: NDArray[np.intp]) -> NDArray[np.intp]:
    if instance.places is None:
        return nodes
    across, along = instance.places.points[nodes].T
    strip = np.argsort(np.argsort(across, kind="stable")) // (1 + math.isqrt(2 * len(nodes)))
    return nodes[np.lexsort((np.where(strip & 1, -along, along), strip))]
