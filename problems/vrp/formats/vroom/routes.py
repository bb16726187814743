"""One route in VROOM's output format, with VROOM's rounding: times run in ticks, and are cut to seconds when shown."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from operator import gt
from typing import Any, NamedTuple

import numpy as np

from agileopt.problems.vrp.formats.vroom.forms import LARGEST, RequestVehicle, VehicleBreak, Window
from agileopt.problems.vrp.formats.vroom.request import TICKS, Location, Request, ends_of, ticks_per_second
from agileopt.problems.vrp.model.instance import NO_PLACE

Fields = dict[str, Any]
Step = int | VehicleBreak  # a task's node, or a break
# In the order in which they are listed. The first two have a duration.
CAUSES = (
    *("lead_time", "delay", "load", "max_tasks", "skills", "precedence"),
    *("missing_break", "max_travel_time", "max_load", "max_distance"),
)


class Leg(NamedTuple):
    seconds: int  # by the matrix
    metres: int
    cost: int


class Route:
    """Its steps have no times until `fields` is given some."""

    def __init__(self, request: Request, vehicle: RequestVehicle, steps: Sequence[Step]) -> None:
        self.request, self.vehicle, self.steps = request, vehicle, steps
        self.nodes = [step for step in steps if isinstance(step, int)]
        self.tasks = {node: request.tasks[node - request.first_task] for node in self.nodes}
        start, end = request.depots_of(vehicle)
        self._path = [start, *self.nodes, end]
        self.legs = [self._leg(*ends) for ends in pairwise(self._path)]
        self.pace = ticks_per_second(vehicle)
        self.stays = {node: self._stay(origin, node) for origin, node in zip(self._path, self.nodes, strict=False)}

    def _leg(self, start: int, end: int) -> Leg:
        travel = self.request.travel_of(self.vehicle)
        if NO_PLACE in (start, end) or self.request.places[start] == self.request.places[end]:
            return Leg(0, 0, 0)
        if np.isinf(travel.durations[start, end]):
            where = (
                self.request.tasks[node - self.request.first_task].where for node in (end, start) if node in self.tasks
            )
            raise self.request.error(next(where, "vehicles"), "no road joins it to the step beside it")
        return Leg._make(0 if matrix is None else int(matrix[start, end]) for matrix in travel)

    def _stay(self, origin: int, node: int) -> tuple[int, int]:
        """Return the setup and the service, in seconds."""
        step, kind, places = self.tasks[node].step, self.vehicle.type, self.request.places
        has_come = origin == NO_PLACE or places[origin] != places[node]
        return step.setup_per_type.get(kind, step.setup) if has_come else 0, step.service_per_type.get(
            kind, step.service
        )

    def windows(self) -> list[Sequence[Window]]:
        """Return those of the start, of each step and of the end. A step without any may begin at any time."""
        opens, closes = self.vehicle.time_window
        own = (step if isinstance(step, VehicleBreak) else self.tasks[step].step for step in self.steps)
        return [[(opens, LARGEST)], *(step.time_windows for step in own), [(0, closes)]]

    def fields(self, times: Sequence[int], is_timed: bool) -> Fields:
        """`times` are in ticks: the departure, and when each step begins."""
        request, vehicle, tasks, steps = self.request, self.vehicle, self.tasks.values(), list(self._steps(times))
        route: Fields = {
            "vehicle": vehicle.id,
            **described(vehicle.description),
            **{key: sum(step[key] for step in steps) for key in ("setup", "service", "waiting_time")},
            **{key: steps[-1][key] for key in ("duration", "distance") if key in steps[-1]},
            "priority": sum(task.order.priority for task in tasks),
            "steps": steps,
            "violations": [],
        }
        route["cost"] = self._cost(route, is_timed)
        if request.kinds:
            route["delivery"] = route["amount"] = total([task.delivery for task in tasks], request.kinds)
            route["pickup"] = total([task.pickup for task in tasks], request.kinds)
        if request.options.geometry and request.has_points:
            points = [request.points[node] for node in self._path if node != NO_PLACE]
            route["geometry"] = request.ways.geometry(request.profile_of(vehicle), points)
        return route

    def _steps(self, times: Sequence[int]) -> Iterator[Fields]:
        """A vehicle drives as far as it can before a break."""
        request, legs, (start, end) = self.request, iter(self.legs), ends_of(self.vehicle)
        visited = [one for one in (start, *(task.location for task in self.tasks.values()), end) if one]
        load = total([task.delivery for task in self.tasks.values() if task.type == "job"], request.kinds)
        clock, duration, distance, ticks, metres = times[0], 0, 0, 0, 0
        for index, (step, begins) in enumerate(zip([None, *self.steps, None], [*times, 0], strict=True)):
            driven, covered = ticks, metres
            if step is None:
                fields = {"type": "end" if index else "start", **located(visited[-1] if index else visited[0])}
            elif isinstance(step, VehicleBreak):
                driven = min(ticks, max(0, begins - clock))
                covered = round(metres * driven / (ticks or 1))
                fields = {"type": "break", "id": step.id, **described(step.description), "service": step.service}
            else:
                task, (setup, service) = self.tasks[step], self.stays[step]
                load = [held + more - less for held, more, less in zip(load, task.pickup, task.delivery, strict=True)]
                fields = {
                    "type": task.type,
                    "id": task.step.id,
                    "job": task.step.id,
                    "setup": setup,
                    "service": service,
                }
                fields |= described(task.step.description) | located(task.location)
            arrival, fields = clock + driven, {"setup": 0, "service": 0, **fields}
            begins, duration, distance = (
                max(begins, arrival),
                duration + arrival // TICKS - clock // TICKS,
                distance + covered,
            )
            fields |= {
                "waiting_time": begins // TICKS - arrival // TICKS,
                "arrival": arrival // TICKS,
                "duration": duration,
            }
            fields |= ({"load": load} if load else {}) | ({"distance": distance} if request.has_distances else {})
            yield fields | {"violations": []}
            clock, ticks, metres = (
                begins + (fields["setup"] + fields["service"]) * TICKS,
                ticks - driven,
                metres - covered,
            )
            if not isinstance(step, VehicleBreak) and (leg := next(legs, None)):
                ticks, metres = leg.seconds * self.pace, leg.metres

    def _cost(self, route: Fields, is_timed: bool) -> int:
        costs, (seconds, metres, given) = self.vehicle.costs, map(sum, zip(*self.legs, strict=True))
        of_tasks = costs.per_task_hour * (route["setup"] + route["service"])  # VROOM reports breaks as tasks too
        if self.request.travel_of(self.vehicle).costs is not None:
            return costs.fixed + given + of_tasks // 3600
        if is_timed:
            of_travel = int(route["duration"] * costs.per_hour / 3600 + metres * costs.per_km / 1000 + 0.5)
            return costs.fixed + of_travel + of_tasks // 3600
        of_time = ticks_per_second(self.vehicle, costs.per_hour) * seconds
        of_travel = (of_time * 1000 + costs.per_km * metres * TICKS * 3600) // (TICKS * 3600 * 1000)
        return costs.fixed + of_travel + of_tasks // 3600

    def with_violations(self, route: Fields) -> Fields:
        """Fill in the rules that the steps break, as plan mode reports them."""
        vehicle, count = self.vehicle, 0
        place = {node: at for at, node in enumerate(self.nodes)}
        for step, windows, fields in zip([None, *self.steps, None], self.windows(), route["steps"], strict=True):
            load, metres = fields.get("load", ()), fields.get("distance", 0)
            faults = {
                "load": any(map(gt, load, self.request.amounts(vehicle.capacity))),
                "max_travel_time": vehicle.max_travel_time is not None and fields["duration"] > vehicle.max_travel_time,
                "max_distance": vehicle.max_distance is not None and metres > vehicle.max_distance,
            }
            if isinstance(step, VehicleBreak):
                faults["max_load"] = any(map(gt, load, step.max_load or ()))
            elif step is not None:
                task, count = self.tasks[step], count + 1
                pickup = step - (task.type == "delivery")  # its delivery is the next node
                faults["skills"] = not set(task.order.skills) <= set(vehicle.skills)
                faults["max_tasks"] = vehicle.max_tasks is not None and count > vehicle.max_tasks
                faults["precedence"] = task.type != "job" and not place.get(pickup, len(place)) < place.get(
                    pickup + 1, -1
                )
            begins = fields["arrival"] + fields["waiting_time"]
            misses = [(max(0, start - begins), max(0, begins - end)) for start, end in windows]
            lead_time, delay = min(misses, key=sum, default=(0, 0))
            found = [{"cause": cause} for cause, is_broken in faults.items() if is_broken]
            timed = ("lead_time", lead_time), ("delay", delay)
            fields["violations"] = merged(
                [*found, *({"cause": cause, "duration": time} for cause, time in timed if time)]
            )
        missing = [{"cause": "missing_break"} for pause in vehicle.breaks if pause not in self.steps]
        return route | {
            "violations": merged([*missing, *(one for step in route["steps"] for one in step["violations"])])
        }


def merged(violations: Sequence[Fields]) -> list[Fields]:
    """Return each cause once, with the sum of its durations."""
    by_cause = {cause: [one for one in violations if one["cause"] == cause] for cause in CAUSES}
    return [
        {"cause": cause} | ({"duration": sum(one["duration"] for one in own)} if "duration" in own[0] else {})
        for cause, own in by_cause.items()
        if own
    ]


def total(amounts: list[Any], kinds: int) -> list[int]:
    return [sum(amount[kind] for amount in amounts) for kind in range(kinds)]


def described(description: str) -> Fields:
    return {"description": description} if description else {}


def located(location: Location) -> Fields:
    point = location.coordinates and list(location.coordinates[:2])
    return {
        key: value
        for key, value in {"location": point, "location_index": location.matrix_index}.items()
        if value is not None
    }
