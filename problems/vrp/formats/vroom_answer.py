"""A result in VROOM's output format, with VROOM's rounding: times run in ticks, and are cut to seconds when shown."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agileopt.errors import BackendError
from agileopt.problem import Exchange, Verdict
from agileopt.problems.vrp.formats.vroom import Translation
from agileopt.problems.vrp.formats.vroom_forms import RequestVehicle
from agileopt.problems.vrp.formats.vroom_request import TICKS, Location, Request, break_of, ends_of, ticks_per_second
from agileopt.problems.vrp.model.instance import NO_PLACE, Instance
from agileopt.result_data import ResultData

Fields = dict[str, Any]
TOTALS = ("cost", "setup", "service", "duration", "waiting_time", "priority")


def answer(translation: Translation, solution: Mapping[str, Any]) -> Fields:
    request, idle = translation.request, [iter(vehicles) for vehicles in translation.vehicles_by_row]
    is_timed, routes = request.is_timed, []
    for nodes, row, departure, starts, pause in zip(
        *(solution[key] for key in ("routes", "vehicles", "departures", "starts", "breaks")), strict=True
    ):
        leaves, *served = (round((time + translation.epoch) * TICKS) for time in (departure, *starts))
        rests = None if pause is None else round((pause + translation.epoch) * TICKS)
        routes.append(_Route(request, next(idle[row]), nodes, is_timed).fields(leaves, served, rests))
    visited = {node for nodes in solution["routes"] for node in nodes}
    unassigned = [
        {"id": task.step.id, "type": task.type, **_described(task.step.description), **_located(task.location)}
        for node, task in enumerate(request.tasks, request.first_task)
        if node not in visited
    ]
    summary: Fields = {"routes": len(routes), "unassigned": len(unassigned), "violations": []}
    for key in (*TOTALS, *["distance"] * (request.distances is not None)):
        summary[key] = sum(route[key] for route in routes)
    for key in ("delivery", "amount", "pickup") if request.kinds else ():
        summary[key] = _total([route[key] for route in routes], request.kinds)
    order = {vehicle.id: index for index, vehicle in enumerate(request.vehicles)}
    routes.sort(key=lambda route: order[route["vehicle"]])
    return {"code": 0, "summary": summary, "unassigned": unassigned, "routes": routes}


class _Route:
    def __init__(self, request: Request, vehicle: RequestVehicle, nodes: list[int], is_timed: bool) -> None:
        self._request, self._vehicle, self._is_timed = request, vehicle, is_timed
        self._tasks = [request.tasks[node - request.first_task] for node in nodes]
        start, end = request.depots_of(vehicle)
        self._path = np.array([start, *nodes, end])
        self._load = _total([task.delivery for task in self._tasks if task.type == "job"], request.kinds)
        self._steps: list[Fields] = []
        self._clock = self._duration = self._distance = 0

    def fields(self, departure: int, starts: list[int], break_start: int | None) -> Fields:
        """The times are in ticks."""
        request, tasks = self._request, self._tasks
        self._drive(departure, starts, break_start)
        route: Fields = {
            "vehicle": self._vehicle.id,
            **_described(self._vehicle.description),
            "cost": self._vehicle.costs.fixed + self._travel_cost(),
            **{key: sum(step[key] for step in self._steps) for key in ("setup", "service", "waiting_time")},
            **{key: self._steps[-1][key] for key in ("duration", "distance") if key in self._steps[-1]},
            "priority": sum(task.order.priority for task in tasks),
            "steps": self._steps,
            "violations": [],
        }
        if request.kinds:
            route["delivery"] = route["amount"] = _total([task.delivery for task in tasks], request.kinds)
            route["pickup"] = _total([task.pickup for task in tasks], request.kinds)
        return route

    def _legs(self, matrix: Any) -> list[int]:
        starts, ends = self._path[:-1], self._path[1:]
        is_driven = (starts != NO_PLACE) & (ends != NO_PLACE)
        return (is_driven * (0 if matrix is None else matrix[starts, ends])).astype(np.int64).tolist()

    def _drive(self, departure: int, starts: list[int], break_start: int | None) -> None:
        vehicle, tasks, (start, end) = self._vehicle, self._tasks, ends_of(self._vehicle)
        pause, pace = break_of(vehicle), ticks_per_second(vehicle)
        if pause and break_start is None and departure >= (pause.earliest + pause.duration) * TICKS:
            departure = break_start = int(min(departure - pause.duration * TICKS, pause.latest * TICKS))
        self._clock = departure
        self._add_step({"type": "start", **_located(start or tasks[0].location)}, 0, 0)
        legs = zip(self._legs(self._request.durations), self._legs(self._request.distances), strict=True)
        for position, (seconds, metres) in enumerate(legs):
            ticks, is_last = seconds * pace, position == len(tasks)
            if pause and is_last and break_start is None:
                break_start = max(self._clock + ticks, int(pause.earliest * TICKS))
            if pause and break_start is not None and (is_last or break_start < starts[position]):
                before = min(ticks, max(0, break_start - self._clock))
                covered, taken = round(metres * before / (ticks or 1)), vehicle.breaks[0]
                fields = {"type": "break", "id": taken.id, **_described(taken.description), "service": taken.service}
                self._add_step(fields, before, covered, break_start)
                pause, ticks, metres = None, ticks - before, metres - covered
            if is_last:
                self._add_step({"type": "end", **_located(end or tasks[-1].location)}, ticks, metres)
                return
            task, step = tasks[position], tasks[position].step
            self._load = [
                held + more - less for held, more, less in zip(self._load, task.pickup, task.delivery, strict=True)
            ]
            fields = {"type": task.type, "id": step.id, "job": step.id, "setup": step.setup, "service": step.service}
            fields |= _described(step.description) | _located(task.location)
            self._add_step(fields, ticks, metres, starts[position])

    def _add_step(self, fields: Fields, ticks: int, metres: int, begins: int = 0) -> None:
        arrival = self._clock + ticks
        begins = max(begins, arrival)
        self._duration += arrival // TICKS - self._clock // TICKS
        self._distance += metres
        step = {"setup": 0, "service": 0, **fields, "waiting_time": begins // TICKS - arrival // TICKS}
        step |= {"arrival": arrival // TICKS, "duration": self._duration, "violations": []}
        step |= {"load": self._load} if self._load else {}
        step |= {} if self._request.distances is None else {"distance": self._distance}
        self._steps.append(step)
        self._clock = begins + (step["setup"] + step["service"]) * TICKS

    def _travel_cost(self) -> int:
        request, costs = self._request, self._vehicle.costs
        if request.costs is not None:
            return sum(self._legs(request.costs))
        if self._is_timed:
            return int(self._duration * costs.per_hour / 3600 + self._distance * costs.per_km / 1000 + 0.5)
        of_time = ticks_per_second(self._vehicle, costs.per_hour) * sum(self._legs(request.durations))
        return (of_time * 1000 + costs.per_km * self._distance * TICKS * 3600) // (TICKS * 3600 * 1000)


def _total(amounts: list[Any], kinds: int) -> list[int]:
    return [sum(amount[kind] for amount in amounts) for kind in range(kinds)]


def _described(description: str) -> Fields:
    return {"description": description} if description else {}


def _located(location: Location) -> Fields:
    fields = {"location": location.coordinates and list(location.coordinates), "location_index": location.matrix_index}
    return {key: value for key, value in fields.items() if value is not None}


def exchange(
    check: Callable[[Instance, Fields], Verdict], origin: str, document: Mapping[str, Any], speed: float | None
) -> Exchange:
    translation = Translation(Request(origin, document, speed))

    def written(instance: Instance, result: ResultData) -> Fields:
        if not result.solution:
            raise BackendError(f"no routes were found: {result.violations[0]}")
        # A task that is not served is unassigned. Any other broken rule is an error.
        all_optional = replace(instance, stops=instance.stops._replace(penalty=np.zeros(instance.node_count)))
        if broken := check(all_optional, result.solution).violations:
            raise BackendError(f"no valid routes were found: {broken[0]}")
        fields = answer(translation, result.solution)
        fields["summary"]["computing_times"] = {
            "loading": 0,
            "solving": round(1000 * result.stats["seconds"]),
            "routing": 0,
        }
        warnings = [*translation.request.warnings, *result.warnings]
        return fields | ({"warnings": warnings} if warnings else {})

    return Exchange(translation.document, written)
