"""What is left to plan of a day, as an instance that the search can take. Node numbers stay.

A vehicle that has a journey, or that a stop asks for, becomes a row of its own. Locked stops count as driven, so the
vehicle starts at the last of them.
"""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.problems.vrp.live.clock import driven
from agileopt.problems.vrp.model.fleet_routes import Routes, assign_vehicles
from agileopt.problems.vrp.model.instance import Instance, Stops
from agileopt.problems.vrp.model.journeys import Point, VehicleId
from agileopt.problems.vrp.model.plan import Plan
from agileopt.problems.vrp.model.route import Route, timed_routes
from agileopt.problems.vrp.model.timetable import timetable
from agileopt.problems.vrp.model.under_way import (
    at_time,
    has_stopped,
    late_cost_so_far,
    locked_stops,
    peak_load,
    vehicles_now,
)
from agileopt.problems.vrp.model.vehicle import Vehicle
from agileopt.problems.vrp.search.encoding import FleetRoute


class Remaining:
    def __init__(self, plan: Plan) -> None:
        self.plan, self._instance = plan, plan.instance
        instance = plan.instance
        self._own = instance.journey_of | dict.fromkeys(instance.pinned)  # the vehicles that are rows of their own
        self._idle = sorted(self._own.keys() - plan.routes.keys())
        self._vehicles = dict(
            zip(self._idle, vehicles_now(instance, self._idle), strict=True)
        )  # that no route has as they are
        self._after_locks: Routes = {}
        self._drive_locked_stops(
            {one.vehicle: stops for one in instance.journeys if one.locked and (stops := locked_stops(instance, one))}
        )

    def _drive_locked_stops(self, locked: Routes) -> None:
        if not locked:
            return
        instance, routes = self._instance, {key: self.plan.routes[key] for key in locked}
        routes |= timed_routes(
            instance, {key: locked[key] for key, route in routes.items() if not route.table.is_on_time}
        )
        journeys = {
            key: driven(instance, _with_roads(routes[key]), math.inf, list(stops)) for key, stops in locked.items()
        }
        self._instance = replace(instance, journeys=tuple((instance.journey_of | journeys).values()))
        for (key, stops), vehicle in zip(locked.items(), vehicles_now(self._instance, list(locked)), strict=True):
            before, visits = routes[key].vehicle, journeys[key].visits
            to_come = visits[-len(stops) :] if before.under_way else visits
            loadings = [visit.start for visit in to_come if visit.node is None or not instance.is_stop[visit.node]]
            if loadings and vehicle.under_way:  # so the stops that follow can still have their goods loaded
                peak = peak_load(instance, before, stops)
                state = vehicle.under_way._replace(loaded_peak=peak, loaded_at=loadings[-1])
                vehicle = vehicle._replace(capacity=tuple(map(max, vehicle.capacity, peak)), under_way=state)
            self._vehicles[key], self._after_locks[key] = vehicle, self.plan.routes[key].rest[len(stops) :]

    def vehicle(self, key: VehicleId) -> Vehicle:
        return self._vehicles.get(key) or self.plan.routes[key].vehicle

    def rest(self, key: VehicleId) -> tuple[int, ...]:
        """Return the part of a route that a search may change."""
        return self._after_locks.get(key, self.plan.routes[key].rest)

    def aboard(self, vehicles: Iterable[VehicleId]) -> list[int]:
        states = (vehicle.under_way for vehicle in map(self.vehicle, vehicles) if vehicle.number)
        return [node for state in states if state for node in state.aboard]

    def _busy(self, chosen: Collection[VehicleId]) -> set[VehicleId]:
        """Return the vehicles that their rows of the fleet cannot offer to a search of the chosen ones."""
        return self._own.keys() | (self.plan.routes.keys() - chosen)

    def with_fleet(self, chosen: Collection[VehicleId]) -> Instance:
        """Return the instance with the chosen vehicles and the unused ones. Its `vehicles` limits those that have not left."""
        instance, fleet, free = self._instance, list(self._instance.fleet), math.inf
        if any(vehicle.number for vehicle in fleet):
            for row, count in Counter(map(itemgetter(0), self._busy(chosen))).items():
                if number := fleet[row].number:
                    fleet[row] = fleet[row]._replace(number=max(0, number - count))
        if instance.vehicles:
            taken = {key for key in self.plan.routes.keys() - chosen if self.rest(key)}
            taken.update(key for key in self._own if self.vehicle(key).under_way or not self.vehicle(key).number)
            free = instance.vehicles - len(taken)
        own = filter({*chosen, *self._idle}.__contains__, self._own)
        fleet += [vehicle for vehicle in map(self.vehicle, own) if vehicle.number]
        if free <= 0:
            fleet = [vehicle if vehicle.under_way else vehicle._replace(number=0) for vehicle in fleet]
        reached = set[int]().union(*[journey.route for journey in instance.journeys if instance.pairs])
        return _with_start_nodes(
            replace(
                instance,
                fleet=tuple([at_time(vehicle, instance.now) for vehicle in fleet]),
                vehicles=int(free) if 0 < free < math.inf else None,
                pairs=tuple(pair for pair in instance.pairs if reached.isdisjoint(pair.nodes)),
                journeys=(),
                longest_so_far=self._longest_so_far() if instance.longest_cost else 0.0,
            )
        )

    def _longest_so_far(self) -> float:
        """Return the longest duration that a vehicle under way has if it gets no further stop."""
        routes = timed_routes(self._instance, {one.vehicle: () for one in self._instance.journeys if one.visits})
        return max((one.figures.durations for one in routes.values() if one.figures.durations < math.inf), default=0.0)

    def for_search(self, chosen: Collection[VehicleId]) -> tuple[Instance, list[FleetRoute]]:
        """As `with_fleet`, and also return the routes to begin with."""
        left, pair_of = self.with_fleet(chosen), self._instance.pair_of
        if parcels := [node for node in self.aboard(chosen if pair_of else ()) if node in pair_of]:
            # A parcel that is on board counts as its delivery's demand, and has to be delivered.
            stops = left.stops._replace(demand=left.stops.demand.copy(), penalty=left.stops.penalty.copy())
            stops.demand[parcels], stops.penalty[parcels] = [pair_of[node].quantity for node in parcels], np.inf
            left = replace(left, stops=stops._replace(latest=self._with_ride_deadlines(stops.latest, chosen)))
        if "after" in left.stated_keys:
            left = replace(left, stops=self._after_reached_stops(left.stops))
        row_of = {(one.row, one.unit): row for row, one in enumerate(left.fleet)}
        routes = [(row_of.get(key, key[0]), list(self.rest(key))) for key in chosen if self.vehicle(key).number]
        return left, _without_split_pairs(left, routes)

    def _with_ride_deadlines(self, latest: NDArray[np.float64], chosen: Collection[VehicleId]) -> NDArray[np.float64]:
        latest = latest.copy()
        for state in filter(None, (self.vehicle(key).under_way for key in chosen)):
            for node, deadline in state.ride_deadlines:
                latest[node] = min(latest[node], deadline)
        return latest

    def _after_reached_stops(self, stops: Stops) -> Stops:
        """A stop that comes after one that has been reached needs only that vehicle."""
        server = {node: one.vehicle for one in self._instance.journeys for node in one.route}
        stops = stops._replace(after=stops.after.copy(), vehicles=stops.vehicles.copy())
        for node in np.flatnonzero(stops.after).tolist():
            if vehicles := {server[one] for one in stops.after[node] if one in server}:
                allowed = stops.vehicles[node]
                vehicles = {
                    one for one in vehicles if len(vehicles) == 1 and (allowed is None or allowed & {one, one[0]})
                }
                stops.vehicles[node] = frozenset(vehicles)
                stops.after[node] = tuple(one for one in stops.after[node] if one not in server)
        return stops

    def whole_routes(self, left: Instance, chosen: Collection[VehicleId], found: list[FleetRoute]) -> Routes:
        """Return the whole day's routes of the chosen vehicles and the new ones, as a search of `left` has found them."""
        rests = {(one.row, one.unit): route for row, route in found if (one := left.fleet[row]).unit is not None}
        if shared := [(row, route) for row, route in found if left.fleet[row].unit is None]:
            routes, earlier = [route for _, route in shared], {key: self.rest(key) for key in chosen}
            vehicles = assign_vehicles(self._instance, routes, [row for row, _ in shared], earlier, self._busy(chosen))
            rests |= zip(vehicles, routes, strict=True)
        journeys = self._instance.journey_of
        return {
            key: (*journeys[key].route, *rest) if key in journeys else tuple(rest)
            for key, rest in (dict.fromkeys(chosen, ()) | rests).items()
        }

    def settled_objective(self, chosen: Collection[VehicleId]) -> float:
        """Return the part of the objective that a search of these vehicles' routes leaves out."""
        instance, routes = self._instance, self.plan.routes
        if instance.has_rewards or instance.balance:
            entries = (
                route.nodes[: len(route.nodes) - len(self.rest(key))] if key in chosen else route.nodes
                for key, route in routes.items()
            )
            return sum(instance.stops.reward.item(node) for nodes in entries for node in nodes)
        total = sum([route.figures.costs for key, route in routes.items() if key not in chosen])
        for vehicle in map(self.vehicle, chosen):
            if state := vehicle.under_way:
                stated, journey = instance.fleet[vehicle.row], state.journey
                end = journey.visits[-1].leaving if has_stopped(instance, journey) else vehicle.departure
                shift, serving = end - journey.visits[0].leaving, state.duration - journey.driven[1]
                total += stated.fixed_cost + stated.running_cost(*journey.driven, shift, serving)
                total += late_cost_so_far(instance, journey)
        return total


def _with_roads(route: Route) -> Route:
    """A locked leg stays even where its road is closed. It counts as taking no time, and the checker reports it."""
    if math.isfinite(route.figures.durations):
        return route
    lengths, times = ([value if value < math.inf else 0.0 for value in legs] for legs in route.path[:2])
    path = route.path._replace(lengths=lengths, times=times)
    return replace(route, path=path, table=timetable(path, route.vehicle, is_shortest=False))


def _with_start_nodes(instance: Instance) -> Instance:
    """Add a node for each vehicle that is at a point."""
    fleet, points = list(instance.fleet), list[Point]()
    for row, vehicle in enumerate(fleet):
        if (state := vehicle.under_way) and state.point:
            fleet[row] = vehicle._replace(start=instance.node_count + len(points), under_way=state._replace(point=None))
            points.append(state.point)
    if not points or instance.places is None:
        return instance
    return replace(
        instance,
        fleet=tuple(fleet),
        stops=Stops._make(
            np.concatenate([column, column[[instance.depot] * len(points)]]) for column in instance.stops
        ),
        places=instance.places.joined(Places(np.array(points), instance.places.geographic)),
        names=instance.names and instance.names + ("",) * len(points),
        depots=(*instance.depots, *range(instance.node_count, instance.node_count + len(points))),
    )


def _without_split_pairs(left: Instance, routes: list[FleetRoute]) -> list[FleetRoute]:
    """Take out any half of a pair that is alone or out of order."""
    place = {
        node: (number, at)
        for number, (_, route) in enumerate(routes if left.pairs else ())
        for at, node in enumerate(route)
    }
    for pickup, delivery, _ in left.pairs:
        first, second = place.get(pickup), place.get(delivery)
        if not (first and second and first[0] == second[0] and first < second):
            for node in {pickup, delivery}.intersection(place):
                routes[place[node][0]][1].remove(node)
    return [(row, route) for row, route in routes if route]
