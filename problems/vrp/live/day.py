"""The state that an update works on: the instance with its journeys, and each vehicle's planned route."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs

from agileopt.model.changes import Rows, refusal
from agileopt.problems.vrp.model.fleet_routes import Announced
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.journeys import Journey, VehicleId
from agileopt.problems.vrp.model.plan import Plan, plan_of
from agileopt.problems.vrp.model.revisions import compact_order, compacted
from agileopt.problems.vrp.model.under_way import rest_of, vehicles_now
from agileopt.problems.vrp.model.vehicle import Vehicle
from agileopt.problems.vrp.model.vehicle_names import vehicle_names


class Day:
    def __init__(self, instance: Instance, given: Any) -> None:
        plan = plan_of(instance, given)
        self.plan = plan.with_known_cargo() if given else plan  # as it was before the update
        self.announced: Announced | None = self.plan.last_announced if given else None
        self.routes = dict(self.plan.nodes)
        self.journeys = dict(self.plan.instance.journey_of)
        self._instance, self._has_new_journeys = self.plan.instance, False

    @property
    def instance(self) -> Instance:
        if self._has_new_journeys:
            self._instance = replace(self._instance, journeys=tuple(self.journeys.values()))
            self._has_new_journeys = False
        return self._instance

    def set(self, **fields: Any) -> None:
        """Change the instance."""
        self._instance = replace(self._instance, **fields, journeys=tuple(self.journeys.values()))
        self._has_new_journeys = False

    def adopt(self, instance: Instance) -> None:
        """Take on another instance, but not its journeys."""
        self._instance = instance
        self._has_new_journeys = instance.journeys != tuple(self.journeys.values())

    def nodes(self) -> Rows:
        instance = self._instance
        return Rows("node", range(instance.node_count), instance.names, instance.ids, instance.hidden)

    def with_parts(self, stops: Sequence[int], vehicle: VehicleId | None, gone: Collection[int], key: str) -> list[int]:
        """Return stops with a part in place of each that is split: the vehicle's own first, and none of those that are `gone`."""
        found, own = [], self.routes.get(vehicle, ()) if vehicle else ()
        for node in stops:
            if parts := [part for part in self._instance.parts.get(node, ()) if part not in gone and part not in found]:
                holders = {holder: route for holder, route in self.routes.items() if not set(parts).isdisjoint(route)}
                if vehicle is None and len(holders) > 1:
                    raise refusal(
                        key, f"{self._instance.name(node)} is split over several vehicles; name the one that is meant"
                    )
                preferred = [
                    part for route in (own, *(() if vehicle else holders.values())) for part in route if part in parts
                ]
                unplanned = [part for part in parts if not any(part in route for route in holders.values())]
                node = [*preferred, *unplanned, *parts][0]
            found.append(node)
        return found

    def timed(self, earlier: Plan) -> Plan:
        return earlier.revised(self.instance, self.routes, self.announced)

    def compact(self) -> None:
        """Give the nodes the user's numbers. Every route has to be timed again."""
        if self._instance.hidden:
            number = compact_order(self._instance)[1]
            self.routes = {key: tuple(map(number.__getitem__, route)) for key, route in self.routes.items()}
            self.announced = self.announced and {
                key: tuple(node if isinstance(node, str) else number[node] for node in route)
                for key, route in self.announced.items()
            }
            self._instance = compacted(self.instance)
            self.journeys = dict(self._instance.journey_of)
            self.plan = self.timed(self.plan)

    def journey(self, vehicle: VehicleId) -> Journey:
        return self.journeys.get(vehicle) or Journey(row=vehicle[0], unit=vehicle[1])

    def put(self, journey: Journey) -> None:
        self.journeys[journey.vehicle], self._has_new_journeys = journey, True

    def amend(self, vehicle: VehicleId, **fields: Any) -> None:
        self.put(structs.replace(self.journey(vehicle), **fields))

    def vehicle(self, name: str, key: str) -> VehicleId:
        names = vehicle_names(self._instance.fleet)
        if (found := names.find(name)) is None:
            raise refusal(key, f'there is no vehicle "{name}"; they have names like "{names[0, 0]}"')
        return found

    def name(self, vehicle: VehicleId) -> str:
        return vehicle_names(self._instance.fleet)[vehicle]

    def state(self, vehicle: VehicleId) -> Vehicle:
        return vehicles_now(self.instance, [vehicle])[0]

    def rest(self, vehicle: VehicleId) -> list[int]:
        return list(rest_of(self._instance, self.journeys.get(vehicle), self.routes.get(vehicle, ())))

    def unplan(self, stops: Collection[int], keeper: VehicleId | None = None) -> None:
        """Take stops off all routes and out of all locks, but for one vehicle's."""
        gone = set(stops)
        for key in [key for key, route in self.routes.items() if not gone.isdisjoint(route) and key != keeper]:
            self.routes[key] = tuple(node for node in self.routes[key] if node not in gone)
        for key, locked in [(key, one.locked) for key, one in self.journeys.items() if one.locked and key != keeper]:
            if not gone.isdisjoint(locked):
                self.amend(key, locked=tuple(node for node in locked if node not in gone))

    def unload(self, stops: Iterable[int], is_returned: bool = True) -> None:
        """The goods that are on board for these stops go back to a depot, or else leave their vehicle."""
        unwanted = set(stops)
        for journey in [journey for journey in self.journeys.values() if not unwanted.isdisjoint(journey.loaded)]:
            aboard = unwanted.intersection(journey.loaded)
            visits = tuple(
                structs.replace(visit, loaded=tuple(stop for stop in visit.loaded if stop not in aboard))
                if visit.loaded
                else visit
                for visit in journey.visits
            )
            self.amend(journey.vehicle, visits=visits)
            if is_returned:
                self.add_surplus(journey.vehicle, self._instance.stops.demand[list(aboard)].sum(axis=0))

    def add_surplus(self, vehicle: VehicleId, loads: Iterable[float]) -> None:
        self.amend(vehicle, surplus=tuple(np.add(list(loads), self.journey(vehicle).surplus or 0).tolist()))

    def add_faults(self, vehicle: VehicleId, faults: Iterable[str]) -> None:
        self.amend(vehicle, faults=tuple(dict.fromkeys([*self.journey(vehicle).faults, *faults])))
