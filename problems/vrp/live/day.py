"""The state that an update works on: the instance with its journeys, and each vehicle's planned route."""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np
from msgspec import structs

from agileopt.changes import refusal
from agileopt.problem import Solution
from agileopt.problems.vrp.model.history import goods_of_trip
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.journeys import Journey, VehicleId
from agileopt.problems.vrp.model.plan import Routes, announced_of, as_plan, routes_of
from agileopt.problems.vrp.model.remaining import remaining
from agileopt.problems.vrp.model.vehicle_names import VehicleNames


def with_known_cargo(instance: Instance, routes: Routes) -> Instance:
    """A vehicle of which only the served stops are known left with the goods for its planned route."""
    journeys = list(instance.journeys)
    for index, journey in enumerate(journeys):
        if journey.visits and journey.visits[0].loaded is None and journey.vehicle in routes:
            loaded = goods_of_trip(instance, remaining(instance).rest_of(journey.vehicle, routes[journey.vehicle]))
            first = structs.replace(journey.visits[0], loaded=loaded)
            journeys[index] = structs.replace(journey, visits=(first, *journey.visits[1:]))
    return instance if journeys == list(instance.journeys) else replace(instance, journeys=tuple(journeys))


class Day:
    def __init__(self, instance: Instance, plan: Solution | None) -> None:
        self.routes = routes_of(instance, plan)
        self.announced = announced_of(instance, plan) if plan else None
        self._instance = with_known_cargo(instance, self.routes)
        self.journeys = {journey.vehicle: journey for journey in self._instance.journeys}

    @property
    def instance(self) -> Instance:
        if (journeys := tuple(self.journeys.values())) != self._instance.journeys:
            self._instance = replace(self._instance, journeys=journeys)
        return self._instance

    @instance.setter
    def instance(self, instance: Instance) -> None:
        self._instance = instance

    def outcome(self) -> tuple[Instance, Solution | None]:
        """Each route of the plan begins with what its vehicle has done."""
        if self.announced is None:
            return self.instance, None
        left = remaining(self.instance)
        routes = {
            vehicle: self.journey(vehicle).route + left.rest_of(vehicle, self.routes.get(vehicle, []))
            for vehicle in {**self.routes, **self.journeys}
        }
        return self.instance, as_plan(
            self.instance, {key: route for key, route in routes.items() if route}, self.announced
        )

    def journey(self, vehicle: VehicleId) -> Journey:
        return self.journeys.get(vehicle) or Journey(row=vehicle[0], unit=vehicle[1])

    def put(self, journey: Journey) -> None:
        self.journeys[journey.vehicle] = journey

    def vehicle(self, name: str, key: str) -> VehicleId:
        names = VehicleNames(self._instance.fleet)
        if (found := names.find(name)) is None:
            raise refusal(key, f'there is no vehicle "{name}"; they have names like "{names[0, 0]}"')
        return found

    def name(self, vehicle: VehicleId) -> str:
        return VehicleNames(self._instance.fleet)[vehicle]

    def rest(self, vehicle: VehicleId) -> list[int]:
        return remaining(self.instance).rest_of(vehicle, self.routes.get(vehicle, []))

    def unplan(self, stops: Collection[int]) -> None:
        self.routes = {key: [node for node in route if node not in stops] for key, route in self.routes.items()}

    def unload(self, stops: Iterable[int], is_returned: bool = True) -> None:
        """The goods that are on board for these stops go back to a depot, or else leave their vehicle."""
        unwanted = set(stops)
        for journey in list(self.journeys.values()):
            if aboard := unwanted.intersection(journey.loaded()):
                visits = tuple(
                    structs.replace(visit, loaded=tuple(stop for stop in visit.loaded if stop not in aboard))
                    if visit.loaded
                    else visit
                    for visit in journey.visits
                )
                self.put(structs.replace(journey, visits=visits))
                if is_returned:
                    self.add_surplus(journey.vehicle, self._instance.stops.demand[list(aboard)].sum(axis=0))

    def add_surplus(self, vehicle: VehicleId, loads: Iterable[float]) -> None:
        journey = self.journeys[vehicle]
        self.put(structs.replace(journey, surplus=tuple(np.add(list(loads), journey.surplus or 0).tolist())))

    def add_faults(self, vehicle: VehicleId, faults: Iterable[str]) -> None:
        journey = self.journey(vehicle)
        self.put(structs.replace(journey, faults=tuple(dict.fromkeys([*journey.faults, *faults]))))
