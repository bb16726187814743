"""Lower bounds on the cost of inserting one or two nodes, at every position of every route at once.

Each leg has the earliest time that it can be left and the latest that it may end (the push-forward test of Solomon,
1987), and the loads of its trip. A position is then tested in constant time. The tests are necessary, but leave out
breaks, setups, traffic and the gaps between windows, so the checker has still to confirm a position that passes.
"""

import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from operator import add, sub
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.problems.vrp.model.instance import NO_PLACE, TOLERANCE, WITH_TOLERANCE, Instance, Pair
from agileopt.problems.vrp.model.path import Path, late_cost, time_bounds
from agileopt.problems.vrp.model.route import Route
from agileopt.problems.vrp.model.under_way import loads_along, locked_stops
from agileopt.problems.vrp.model.vehicle import Vehicle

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


class Leg(NamedTuple):
    """The first columns of a table of legs."""

    position: Any  # in the rest of its route
    origin: Any
    target: Any
    length: Any
    time: Any
    leaves: Any
    due: Any
    tail: Any  # the driving and service that follow it
    route_legs: Any  # that follow it on its route, and on its trip
    trip_legs: Any
    has_left: Any  # so it takes no more goods on this trip
    may_reload: Any
    is_mid_trip: Any  # so a reload on it has a trip before it
    speed_factor: Any  # the rest is of its whole route
    cost_per_distance: Any
    cost_per_driving_time: Any
    cost_per_time: Any
    opening_cost: Any
    shift: Any
    busy: Any
    leaves_by: Any
    max_shift: Any
    spare_distance: Any
    spare_driving_time: Any
    spare_duration: Any
    spare_stops: Any


class Room(NamedTuple):
    """The further columns, for each kind of load: how much more fits."""

    here: Any
    so_far: Any  # on every leg of the trip up to this one
    onward: Any
    after_reload: Any  # if a new trip began on this leg
    before_reload: Any  # for deliveries, if the trip ended on it


class Candidates(NamedTuple):
    """The first node goes into the leg `first`, and the second, if there is one, into the leg `second`."""

    nodes: list[int]
    bounds: Floats
    first: Indices
    second: Indices
    failed_test: int  # that the best of all positions fails, or PASSED


def table_of(instance: Instance, route: Route) -> Floats:
    """Return a row for each leg that is not locked. An unused vehicle has one, of no length."""
    vehicle, path, rest, state = route.vehicle, route.path, route.rest, route.vehicle.under_way
    if not (rest or state):
        path = path._replace(lengths=[0.0], times=[0.0])
    is_rough = bool(instance.traffic or instance.has_varying_stays or vehicle.break_after)
    if is_rough and (rest or state):
        usual = instance.route_legs([rest], [vehicle])[0][1] if any(path.times) else path.times
        times, services = [time / instance.top_speed for time in usual], list(map(instance.stops.service.item, rest))
        path = path._replace(times=times, services=services)
    count, (leaves, due) = len(path.times), time_bounds(path, vehicle)
    firsts = [0, *(leg for leg, node in enumerate(rest, 1) if not instance.is_stop.item(node))]
    trips = [range(first, end) for first, end in pairwise([*firsts, count])]
    tails = list(accumulate(map(add, path.times[:0:-1], path.services[::-1]), initial=0.0))[::-1]
    busy, away = tails[0] + path.times[0], len(trips[0]) if state and state.loaded_peak is None else 0
    columns = [
        range(count),
        (vehicle.start, *rest),
        (*rest, vehicle.end),
        path.lengths,
        path.times,
        leaves,
        due,
        tails,
        range(count - 1, -1, -1),
        [trip.stop - 1 - leg for trip in trips for leg in trip],
        [leg < away for leg in range(count)],
        [len(firsts) <= vehicle.max_reloads] * count,
        [leg > trip.start or bool(state and not leg) for trip in trips for leg in trip],
    ]
    rooms = [room for kind in range(len(vehicle.capacity)) for room in _room(instance, vehicle, rest, trips, kind)]
    table = np.empty((count, len(Leg._fields) + len(rooms)))
    table[:, : len(columns)].T[:], table[:, len(Leg._fields) :].T[:] = columns, rooms
    table[:, len(columns) : len(Leg._fields)] = (
        vehicle.speed_factor * instance.top_speed,
        vehicle.cost_per_distance,
        vehicle.cost_per_driving_time,
        vehicle.cost_per_time,
        (-_cost_of_delays(route, path) if is_rough else 0.0) if rest or state else vehicle.fixed_cost,
        route.table.shift if rest or state else 0.0,
        busy,
        route.table.departure if state else due[0],
        vehicle.max_shift,
        vehicle.max_distance * WITH_TOLERANCE - sum(path.lengths),
        vehicle.max_driving_time * WITH_TOLERANCE - sum(path.times),
        vehicle.max_duration * WITH_TOLERANCE - busy,
        vehicle.max_stops - count + len(firsts),
    )
    return table[len(locked_stops(instance, route.journey)) :]


def _cost_of_delays(route: Route, least: Path) -> float:
    """Return the most that an insertion can save, by moving legs out of traffic or by sparing a setup."""
    vehicle, table, busy = route.vehicle, route.table, sum(least.times) + sum(least.services)
    actual = vehicle.running_cost(0.0, sum(table.driving), table.shift, sum(route.path.services))
    return (
        actual + late_cost(route.path, table) - vehicle.running_cost(0.0, sum(least.times), busy, sum(least.services))
    )


def _room(instance: Instance, vehicle: Vehicle, rest: Sequence[int], trips: list[range], kind: int) -> Room:
    on_board, returns = loads_along(instance, vehicle, rest, kind)
    capacity, room = vehicle.capacity[kind] * WITH_TOLERANCE + TOLERANCE * max(on_board), Room([], [], [], [], [])
    aboard = vehicle.under_way.aboard if vehicle.under_way else ()
    room.here.extend([capacity - load for load in on_board])
    room.after_reload.extend(map(add, room.here, returns))
    for trip in trips:
        own, stops = room.here[trip.start : trip.stop], rest[trip.start : trip.stop - 1]
        room.so_far.extend(accumulate(own, min))
        room.onward.extend(list(accumulate(own[::-1], min))[::-1])
        demands = [0.0 if node in aboard else instance.stops.demand.item(node, kind) for node in stops]
        room.before_reload.extend(accumulate(demands, sub, initial=own[0] + sum(demands)))
    return room


class Positions:
    """The legs of all routes, one route after another."""

    def __init__(self, instance: Instance, vehicles: Sequence[Vehicle], tables: Sequence[Floats]) -> None:
        self._instance, self._vehicles, self._table = instance, vehicles, np.concatenate(tables)
        self.route = np.repeat(np.arange(len(tables)), list(map(len, tables)))
        self.legs = Leg(*self._table.T[: len(Leg._fields)])
        self._room = Room(
            *self._table[:, len(Leg._fields) :].reshape(len(self.route), -1, len(Room._fields)).transpose(2, 0, 1)
        )
        self._ends = self.legs.origin.astype(np.intp), self.legs.target.astype(np.intp)

    def of_stop(self, stop: int) -> Candidates:
        stops, everywhere = self._instance.stops, np.arange(len(self.route))
        fits = (self._room.so_far >= stops.demand[stop]) & (
            self._room.onward >= stops.pickup[stop] + stops.collection[stop]
        )
        tests = {ACCESS: self._suits([stop]), GOODS: self._has_goods(stop), LOAD: fits.all(axis=1)}
        return self._timed([stop], everywhere, everywhere, tests)

    def of_pair(self, pair: Pair) -> Candidates:
        first, second = _with_later(np.arange(len(self.route)), self.legs.route_legs)
        is_full = (self._room.here < pair.quantity).any(axis=1)
        full_so_far = np.cumsum(is_full)
        tests = {
            ACCESS: self._suits(pair.nodes)[first],
            LOAD: ~is_full[first] & (full_so_far[first] == full_so_far[second]),
        }
        return self._timed(list(pair.nodes), first, second, tests)

    def with_reload(self, stop: int, depot: int, to_beat: float) -> list[Candidates]:
        """A new reload splits a trip in two, of which the stop joins the later or the earlier.

        Positions that cannot cost less than `to_beat` may be left out.
        """
        legs, demand, suits = self.legs, self._instance.stops.demand[stop], self._suits([stop])
        for_reload = np.array([depot in one.reloads for one in self._vehicles])[self.route] & (legs.may_reload > 0)
        for_stop = np.ones(len(self.route), bool)
        if to_beat < math.inf:
            for_reload &= self._is_promising(depot, to_beat)
            for_stop = self._is_promising(stop, to_beat)
        first, second = _with_later(np.flatnonzero(for_reload), legs.trip_legs, for_stop)
        fits = (self._room.after_reload[first] >= demand).all(axis=1)
        later = self._timed(
            [depot, stop], first, second, {ACCESS: suits[first], GOODS: legs.is_mid_trip[first] > 0, LOAD: fits}
        )
        first, second = _with_later(np.flatnonzero(for_stop), legs.trip_legs, for_reload)
        has_goods = (legs.trip_legs[second] > 0) & self._has_goods(stop)[first]
        fits = (self._room.before_reload[second] >= demand).all(axis=1)
        return [later, self._timed([stop, depot], first, second, {ACCESS: suits[first], GOODS: has_goods, LOAD: fits})]

    def _has_goods(self, stop: int) -> Mask:
        return self.legs.has_left <= (not self._instance.has_goods[stop])

    def _suits(self, nodes: Sequence[int]) -> Mask:
        needs = [own for own in map(self._instance.needs, nodes) if own != ("", frozenset(), None)]
        if not needs:
            return np.ones(len(self.route), bool)
        return np.array([all(vehicle.suits(*own) for own in needs) for vehicle in self._vehicles])[self.route]

    def _is_promising(self, node: int, to_beat: float) -> Mask:
        """By the triangle inequality, two detours together cost and delay at least as much as either."""
        instance, legs = self._instance, self.legs
        if instance.distances is not None or instance.rounding != "none":
            return (legs.leaves <= instance.stops.latest[node] * WITH_TOLERANCE) & (
                instance.stops.earliest[node] <= legs.due
            )
        (length_to, length_from), (time_to, time_from) = self._detour(node, slice(None))
        start = np.maximum(legs.leaves + time_to, instance.stops.earliest[node])
        is_on_time = (start <= instance.stops.latest[node] * WITH_TOLERANCE) & (
            start + time_from <= legs.due * WITH_TOLERANCE
        )
        return is_on_time & (
            legs.opening_cost + legs.cost_per_distance * (length_to + length_from - legs.length) < to_beat
        )

    def _detour(self, node: int, legs: Any) -> tuple[Floats, Floats]:
        """Return the lengths and the times of the ways to a node and on from it."""
        instance, (origins, targets) = self._instance, self._ends
        own = np.full(len(origins[legs]), node)
        lengths, times = self._travel(np.array([origins[legs], own]), np.array([own, targets[legs]]), legs)
        times = times / self.legs.speed_factor[legs]
        for index in np.flatnonzero(origins[legs] == NO_PLACE).tolist():
            vehicle = self._vehicles[self.route[legs][index]]
            if vehicle.under_way and vehicle.under_way.point:
                length, time = instance.leg_between(vehicle.row, vehicle.under_way.point, node)
                lengths[0, index], times[0, index] = length, time / instance.top_speed
        return lengths, times

    def _travel(self, starts: Any, ends: Any, legs: Any) -> tuple[Floats, Floats]:
        """Return the lengths and the times from nodes to nodes, each by the profile of the vehicle on one of some legs."""
        lengths, times = self._instance.open_legs(starts, ends)
        for name in self._instance.profiles:
            is_own = np.array([vehicle.profile == name for vehicle in self._vehicles])[self.route[legs]]
            own = self._instance.for_profile(name).open_legs(starts, ends)
            lengths, times = np.where(is_own, own[0], lengths), np.where(is_own, own[1], times)
        return lengths, times

    def _timed(self, nodes: list[int], first: Indices, second: Indices, tests: dict[int, Mask]) -> Candidates:
        """Apply the tests of travel and time to the positions that pass the given tests, and bound their costs."""
        passes, failed_test = _passing(tests)
        first, second = first[passes], second[passes]
        if not len(first):
            return Candidates(nodes, np.zeros(0), first, second, failed_test)
        instance, stops, last = self._instance, self._instance.stops, nodes[-1]
        leg = end_leg = Leg(*self._table[first, : len(Leg._fields)].T)
        (length_to, length_from), (time_to, time_from) = self._detour(nodes[0], first)
        start = np.maximum(np.maximum(leg.leaves, instance.now or 0) + time_to, stops.earliest[nodes[0]])
        is_on_time = start <= stops.latest[nodes[0]] * WITH_TOLERANCE
        length, time = length_to - leg.length, time_to - leg.time
        if len(nodes) == 2:
            end_leg, is_next, leaves = (
                Leg(*self._table[second, : len(Leg._fields)].T),
                first == second,
                start + stops.service[nodes[0]],
            )
            (length_to, last_length), (time_to, last_time) = self._detour(last, second)
            direct_length, direct_time = self._travel(nodes[0], last, first)
            direct_time = direct_time / leg.speed_factor
            is_on_time &= is_next | (leaves + time_from <= leg.due * WITH_TOLERANCE)
            later = np.maximum(end_leg.leaves, leaves + time_from + leg.tail - end_leg.tail - end_leg.time) + time_to
            start = np.maximum(np.where(is_next, leaves + direct_time, later), stops.earliest[last])
            is_on_time &= start <= stops.latest[last] * WITH_TOLERANCE
            length += np.where(is_next, direct_length, length_from + length_to - end_leg.length)
            time += np.where(is_next, direct_time, time_from + time_to - end_leg.time)
            length_from, time_from = last_length, last_time
        length, time = length + length_from, time + time_from
        arrival, busy = start + stops.service[last] + time_from, time + stops.service[nodes].sum()
        with np.errstate(invalid="ignore"):  # where there is no road
            end = arrival + end_leg.tail
            shift = np.maximum(leg.busy + busy, end - leg.leaves_by)
            bounds = leg.opening_cost + leg.cost_per_distance * length + leg.cost_per_driving_time * time
            bounds += leg.cost_per_time * np.maximum(0, shift - leg.shift)
        is_within_limits = (length <= leg.spare_distance) & (time <= leg.spare_driving_time)
        is_within_limits &= (busy <= leg.spare_duration) & (shift <= leg.max_shift + TOLERANCE * end)
        tests = {
            ROAD: time < math.inf,
            WINDOW: is_on_time & (arrival <= end_leg.due * WITH_TOLERANCE),
            LIMITS: is_within_limits & (instance.is_stop[nodes].sum() <= leg.spare_stops),
        }
        passes, failed_test = _passing(tests)
        return Candidates(nodes, bounds[passes], first[passes], second[passes], failed_test)


def _with_later(legs: Indices, following: Floats, among: Mask | None = None) -> tuple[Indices, Indices]:
    """Return each of some legs with itself, and with each of so many that follow it."""
    counts = 1 + following[legs].astype(np.intp)
    first = np.repeat(legs, counts)
    second = first + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
    return (first, second) if among is None else (first[among[second]], second[among[second]])


def _passing(tests: dict[int, Mask]) -> tuple[Mask, int]:
    passes: Any = True
    for test, own in tests.items():
        passes = passes & own
        if not passes.any():
            return passes, test
    return passes, PASSED
