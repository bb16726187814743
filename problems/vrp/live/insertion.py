"""Lower bounds on the cost of inserting one or two nodes, at every position of every route at once.

Each leg keeps the earliest time that it can be left and the latest that it may end (the push-forward test of Solomon,
1987), and the loads of its trip. A position is then tested in constant time. The tests are necessary, but leave out
breaks, releases and the gaps between windows, so a position that passes has still to be confirmed by `RouteRules`.
"""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.vrp.model.instance import TOLERANCE, WITH_TOLERANCE, Instance, Vehicle
from agileopt.problems.vrp.model.timetable import Scheduler, route_cost

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

# In the order of the tests. An order's reason is the first test that no position passes along with those before it.
REASONS = (
    "no vehicle is left",
    "no vehicle that is left has its zone and skills, and is allowed there",
    "every vehicle for it has left without its goods, and none may reload",
    "no vehicle for it has room for its load",
    "no road leads there and on along a route",
    "no vehicle for it can meet its window and keep the rest of its route on time",
    "it would take every vehicle for it past a limit on its shift, distance or stops",
)
NO_VEHICLE, ACCESS, GOODS, LOAD, ROAD, WINDOW, LIMITS, PASSED = range(len(REASONS) + 1)


class Candidates(NamedTuple):
    """The first node goes into the leg `first`, and the second, if there is one, into the leg `second`."""

    bounds: Floats
    first: Indices
    second: Indices
    failed_test: int  # that the best of all positions fails, or PASSED


class Detour(NamedTuple):
    """By leg: the way to a node and on from it."""

    node: int
    length_to: Floats
    time_to: Floats
    length_from: Floats
    time_from: Floats

    def on(self, legs: Indices) -> "Detour":
        return Detour(self.node, self.length_to[legs], self.time_to[legs], self.length_from[legs], self.time_from[legs])


class RouteFigures(NamedTuple):
    speed_factor: Any
    cost_per_distance: Any
    cost_per_driving_time: Any
    cost_per_time: Any
    opening_cost: Any  # of using a vehicle that has nothing to do
    shift: Any
    busy: Any  # driving and service
    leaves_by: Any
    spare_distance: Any
    spare_driving_time: Any
    spare_duration: Any
    max_shift: Any
    spare_stops: Any
    spare_reloads: Any


class Legs:
    """The legs of all routes, one route after another. An empty route has one leg, from its start to its end."""

    def __init__(self, instance: Instance, routes: Sequence[list[int]], rows: Sequence[int]) -> None:
        self._rows, self._vehicles = rows, [instance.fleet[row] for row in rows]
        driven, sizes = list(zip(routes, self._vehicles, strict=True)), [len(route) + 1 for route in routes]
        self.route = np.repeat(np.arange(len(routes)), sizes)
        self.position = np.arange(len(self.route)) - np.array([0, *accumulate(sizes)])[self.route]
        self._origin = np.array([node for route, one in driven for node in (one.start, *route)], np.intp)
        self._target = np.array([node for route, one in driven for node in (*route, one.end)], np.intp)
        speeds = np.array([one.speed_factor for one in self._vehicles])[self.route]
        lengths, times = instance.open_legs(self._origin, self._target)
        # A closed road may be the very leg that the new node replaces.
        self._length, self._time = (np.where(np.isinf(times), 0, values) for values in (lengths, times / speeds))
        self._depot_detours: dict[int, Detour] = {}
        self._time_legs(instance)
        self._price_routes(instance, routes)
        self._load_trips(instance)

    def _time_legs(self, instance: Instance) -> None:
        """Each route is a row of a table. Earliest times are then running maxima along it, and deadlines running minima."""
        stops, cells, is_first = instance.stops, (self.route, self.position), self.position == 0
        is_last, service = np.append(is_first[1:], True), np.where(is_first, 0, stops.service[self._origin])
        table = np.zeros((len(self._vehicles), self.position.max() + 1))
        table[cells] = service + self._time
        elapsed = np.cumsum(table, axis=1)  # without waiting, on arrival at each leg's target
        self._busy, arrives = elapsed[:, -1], elapsed[cells]
        ready, closes = stops.earliest[self._origin] + service, stops.latest[self._target]
        ready[is_first] = [one.departure + instance.loading_time(one) for one in self._vehicles]
        closes[is_last] = [one.back_by for one in self._vehicles]
        table[cells] = ready - (arrives - self._time)
        self._leaves = np.maximum.accumulate(table, axis=1)[cells] + arrives - self._time
        table.fill(np.inf)
        table[cells] = closes - arrives
        self._due = (np.minimum.accumulate(table[:, ::-1], axis=1)[:, ::-1][cells] + arrives) * WITH_TOLERANCE
        self._tail = self._busy[self.route] - arrives  # the driving and service that follow

    def _price_routes(self, instance: Instance, routes: Sequence[list[int]]) -> None:
        is_first, vehicles = self.position == 0, self._vehicles
        distance, driving = np.bincount(self.route, self._length), np.bincount(self.route, self._time)
        reloads = np.bincount(self.route, ~(is_first | instance.is_stop[self._origin]))
        shifts, stops = [0.0] * len(routes), np.bincount(self.route) - 1 - reloads
        if timed := [number for number, route in enumerate(routes) if route and vehicles[number].cost_per_time]:
            scheduler, times, firsts = Scheduler(instance), self._time.tolist(), np.flatnonzero(is_first).tolist()
            for number in timed:
                own = times[firsts[number] : firsts[number] + len(routes[number]) + 1]
                shifts[number] = scheduler.shift(routes[number], own, vehicles[number]).length
        driven = list(map(route_cost, vehicles, distance.tolist(), driving.tolist(), shifts))
        self.costs = [  # by route, as it is
            cost if route else one.under_way.idle_cost if one.under_way else 0.0
            for cost, route, one in zip(driven, routes, vehicles, strict=True)
        ]
        fleet: Any = Vehicle._make(zip(*vehicles, strict=True))
        figures = RouteFigures(
            speed_factor=fleet.speed_factor,
            cost_per_distance=fleet.cost_per_distance,
            cost_per_driving_time=fleet.cost_per_driving_time,
            cost_per_time=fleet.cost_per_time,
            opening_cost=np.subtract(driven, self.costs),
            shift=shifts,
            busy=self._busy,
            leaves_by=np.where([state is None for state in fleet.under_way], self._due[is_first], fleet.departure),
            spare_distance=np.multiply(fleet.max_distance, WITH_TOLERANCE) - distance,
            spare_driving_time=np.multiply(fleet.max_driving_time, WITH_TOLERANCE) - driving,
            spare_duration=np.multiply(fleet.max_duration, WITH_TOLERANCE) - self._busy,
            max_shift=fleet.max_shift,
            spare_stops=fleet.max_stops - stops,
            spare_reloads=fleet.max_reloads - reloads,
        )
        self._figures = np.array(figures)[:, self.route]

    def _load_trips(self, instance: Instance) -> None:
        stops, states = instance.stops, [one.under_way for one in self._vehicles]
        self._begins_trip = (self.position == 0) | ~instance.is_stop[self._origin]
        self._ends_trip = np.append(self._begins_trip[1:], True)
        self._trip = np.cumsum(self._begins_trip) - 1
        first, last = np.flatnonzero(self._begins_trip)[self._trip], np.flatnonzero(self._ends_trip)[self._trip]
        route_start, is_call = np.arange(len(self.route)) - self.position, ~self._begins_trip[:, None]
        parcels = np.zeros_like(stops.demand)
        for pickup, delivery, quantity in instance.pairs:
            parcels[pickup], parcels[delivery] = quantity, np.negative(quantity)
        delivered, taken, carried = (
            np.cumsum(amounts[self._origin] * is_call, axis=0)
            for amounts in (stops.demand, stops.pickup + stops.collection, parcels)
        )
        capacity = np.array([one.capacity for one in self._vehicles])[self.route]
        rounding = TOLERANCE * (delivered[-1] + taken[-1])  # of the running sums above
        self._capacity = capacity * WITH_TOLERANCE + rounding
        self._delivered, self._to_deliver = delivered - delivered[first], delivered[last] - delivered
        self._taken, self._to_take = taken - taken[first], taken[last] - taken
        self._parcels = carried - carried[route_start]
        self._is_under_way = np.array([state is not None for state in states])[self.route]
        has_left = np.array([state is not None and state.loaded_peak is None for state in states])
        self._has_left = has_left[self.route] & (first == route_start)  # so it takes no more goods on this trip

    def of_stop(self, instance: Instance, way: Detour) -> Candidates:
        stop, stops, legs = way.node, instance.stops, np.arange(len(self.route))
        brought, taken = stops.demand[stop], stops.pickup[stop] + stops.collection[stop]
        peak = np.maximum(self._delivered + self._to_deliver + brought, self._taken + self._to_take + taken)
        peak = np.maximum(peak, self._to_deliver + self._taken + self._parcels + np.maximum(brought, taken))
        tests = {
            ACCESS: self._may_serve(instance, [stop]),
            GOODS: ~(self._has_left & instance.has_goods[stop]),
            LOAD: (peak <= self._capacity).all(axis=1),
        }
        return self._timed(instance, [way], legs, legs, tests)

    def of_pair(self, instance: Instance, pickup: int, delivery: int, quantity: Sequence[float]) -> Candidates:
        first, second = self._ordered_legs(self.route)
        full = (self._to_deliver + self._taken + self._parcels + quantity > self._capacity).any(axis=1)
        full_so_far = np.cumsum(full)
        tests = {
            ACCESS: self._may_serve(instance, [pickup, delivery])[first],
            LOAD: ~full[first] & (full_so_far[first] == full_so_far[second]),
        }
        ways = [self.detour(instance, pickup), self.detour(instance, delivery)]
        return self._timed(instance, ways, first, second, tests)

    def of_stop_with_reload(
        self, instance: Instance, way: Detour, depot: int, reloads_first: bool, to_beat: float
    ) -> Candidates:
        """A new reload splits a trip in two, of which the stop joins the later or the earlier.

        Positions that cannot cost less than `to_beat` may be left out.
        """
        stop, reload = way.node, self.detour(instance, depot)
        may_reload = np.array([depot in one.reloads for one in self._vehicles])[self.route]
        may_reload &= RouteFigures(*self._figures).spare_reloads >= 1
        first, second = self._ordered_legs(self._trip, may_reload)
        if to_beat < math.inf and instance.distances is None and instance.rounding == "none":
            # By the triangle inequality, the two detours together cost at least as much as either.
            at_stop, at_reload = (second, first) if reloads_first else (first, second)
            may_pay = (self._least_cost(way) < to_beat)[at_stop] & (self._least_cost(reload) < to_beat)[at_reload]
            first, second = first[may_pay], second[may_pay]
        if reloads_first:
            is_of_use = ~self._begins_trip | (self._is_under_way & (self.position == 0))
            has_goods, load = is_of_use[first], self._to_deliver[first]
        else:
            has_goods = ~self._ends_trip[second] & ~(self._has_left[first] & instance.has_goods[stop])
            load = self._delivered[second]
        tests = {
            ACCESS: self._may_serve(instance, [stop])[first],
            GOODS: has_goods,
            LOAD: (load + instance.stops.demand[stop] <= self._capacity[first]).all(axis=1),
        }
        return self._timed(instance, [reload, way] if reloads_first else [way, reload], first, second, tests)

    def _least_cost(self, way: Detour) -> Floats:
        routes = RouteFigures(*self._figures)
        return routes.opening_cost + routes.cost_per_distance * (way.length_to + way.length_from - self._length)

    def _ordered_legs(self, group: Indices, among: Mask | None = None) -> tuple[Indices, Indices]:
        """Return each leg with itself and with each later leg of its group."""
        legs = np.arange(len(group)) if among is None else np.flatnonzero(among)
        counts = np.searchsorted(group, group[legs], side="right") - legs
        first = np.repeat(legs, counts)
        return first, first + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)

    def _may_serve(self, instance: Instance, nodes: list[int]) -> Mask:
        stops = instance.stops
        needs = [(stops.zone[node], stops.skills[node], stops.vehicles[node]) for node in nodes]
        if not any(zone or skills or rows is not None for zone, skills, rows in needs):
            return np.ones(len(self.route), bool)

        def suits(row: int, vehicle: Vehicle) -> bool:
            return all(
                zone in ("", vehicle.zone) and skills <= vehicle.skills and (rows is None or row in rows)
                for zone, skills, rows in needs
            )

        return np.array(list(map(suits, self._rows, self._vehicles)))[self.route]

    def detour(self, instance: Instance, node: int) -> Detour:
        """A depot's detours are kept, since they are the same for every order."""
        if node in self._depot_detours:
            return self._depot_detours[node]
        own = np.full(len(self.route), node)
        lengths, times = instance.open_legs(np.array([self._origin, own]), np.array([own, self._target]))
        times = times / RouteFigures(*self._figures).speed_factor
        found = Detour(node, lengths[0], times[0], lengths[1], times[1])
        if not instance.is_stop[node]:
            self._depot_detours[node] = found
        return found

    def _timed(
        self, instance: Instance, ways: list[Detour], first: Indices, second: Indices, tests: dict[int, Mask]
    ) -> Candidates:
        """Apply the tests of travel and time to the positions that pass the given tests, and bound their costs."""
        passes, failed_test = _passing(tests, len(first))
        first, second = first[passes], second[passes]
        if not len(first):
            return Candidates(np.zeros(0), first, second, failed_test)
        stops, route, nodes = instance.stops, RouteFigures(*self._figures[:, first]), [way.node for way in ways]
        way, last = ways[0].on(first), nodes[-1]
        start = np.maximum(self._leaves[first] + way.time_to, stops.earliest[nodes[0]])
        is_on_time = start <= stops.latest[nodes[0]] * WITH_TOLERANCE
        length, time = way.length_to - self._length[first], way.time_to - self._time[first]
        if len(nodes) == 2:
            on, is_next, leaves = ways[1].on(second), first == second, start + stops.service[nodes[0]]
            direct_length, direct_time = instance.legs(nodes[0], last)
            direct_time = direct_time / route.speed_factor
            is_on_time &= is_next | (leaves + way.time_from <= self._due[first])
            between = self._tail[first] - self._tail[second] - self._time[second]
            later = np.maximum(self._leaves[second], leaves + way.time_from + between) + on.time_to
            start = np.maximum(np.where(is_next, leaves + direct_time, later), stops.earliest[last])
            is_on_time &= start <= stops.latest[last] * WITH_TOLERANCE
            length += np.where(is_next, direct_length, way.length_from + on.length_to - self._length[second])
            time += np.where(is_next, direct_time, way.time_from + on.time_to - self._time[second])
            way = on
        length, time = length + way.length_from, time + way.time_from
        arrival, busy = start + stops.service[last] + way.time_from, time + stops.service[nodes].sum()
        with np.errstate(invalid="ignore"):  # where there is no road
            end = arrival + self._tail[second]
            shift = np.maximum(route.busy + busy, end - route.leaves_by)
            bounds = route.opening_cost + route.cost_per_distance * length + route.cost_per_driving_time * time
            bounds += route.cost_per_time * np.maximum(0, shift - route.shift)
        is_within_limits = (length <= route.spare_distance) & (time <= route.spare_driving_time)
        is_within_limits &= (busy <= route.spare_duration) & (shift <= route.max_shift + TOLERANCE * end)
        tests = {
            ROAD: time < math.inf,
            WINDOW: is_on_time & (arrival <= self._due[second]),
            LIMITS: is_within_limits & (instance.is_stop[nodes].sum() <= route.spare_stops),
        }
        passes, failed_test = _passing(tests, len(first))
        return Candidates(bounds[passes], first[passes], second[passes], failed_test)


def _passing(tests: dict[int, Mask], count: int) -> tuple[Mask, int]:
    passes = np.ones(count, bool)
    for test, own in tests.items():
        passes &= own
        if not passes.any():
            return passes, test
    return passes, PASSED
