"""A request to VROOM as the JSON form, with VROOM's `cost` as the objective."""

from collections.abc import Mapping
from typing import Any

from agileopt.files.source import Source
from agileopt.files.units import known
from agileopt.problems.vrp.formats.vroom_forms import LARGEST, Amounts, RequestVehicle
from agileopt.problems.vrp.formats.vroom_request import TICKS, Request, Task, break_of, ticks_per_second
from agileopt.problems.vrp.model.instance import NO_PLACE

DAY = 86_400
FIRST_TIMESTAMP = 10**8  # seconds; three years, so no time within a plan
DAYS_AHEAD = 7  # of the first timestamp, from which a vehicle without hours may leave


def is_vroom(document: Mapping[str, Any]) -> bool:
    has_tasks = "jobs" in document or "shipments" in document
    return "nodes" not in document and (has_tasks or isinstance(document.get("vehicles"), list))


def read_vroom(source: Source, options: dict[str, Any]) -> dict[str, Any]:
    """Takes `speed` out of the options if straight lines use it."""
    request = Request(source.origin, source.document, options.get("speed"))
    if request.is_straight:
        options.pop("speed", None)
    translation = Translation(request)
    source.warnings += request.warnings
    source.context.units["time"] = known("s", "time")
    if translation.uses_distances:
        source.context.units["distance"] = known("m", "distance")
    source.notes.append("This is a request to VROOM, so times are seconds and the objective is VROOM's cost.")
    if translation.epoch:
        source.notes.append(f"Times count from the timestamp {translation.epoch}.")
    return translation.document


class Translation:
    def __init__(self, request: Request) -> None:
        self.request, self.epoch, self._is_timed = request, _epoch(request), request.is_timed
        self.uses_distances = request.costs is None and any(
            vehicle.costs.per_km or vehicle.max_distance is not None for vehicle in request.vehicles
        )
        # The search is much quicker with one matrix, which then stands for the distances too.
        lengths = request.distances if self.uses_distances else request.costs
        alike: dict[str, tuple[dict[str, Any], list[RequestVehicle]]] = {}
        for vehicle in request.vehicles:
            row = self._fleet_row(vehicle)
            alike.setdefault(repr(row), (row, []))[1].append(vehicle)
        self.vehicles_by_row = [vehicles for _, vehicles in alike.values()]
        nodes: list[dict[str, Any]] = [{"name": f"depot {node}"} for node in range(request.first_task)]
        nodes += map(self._node, request.tasks)
        if all(points := [location.coordinates for location in request.locations]):
            for node, point in zip(nodes, points, strict=True):
                node.update(zip(("lon", "lat"), point or (), strict=True))
        self.document = {
            "nodes": nodes,
            "depots": list(range(request.first_task)),
            "fleet": [{**row, "name": _name(vehicles), "count": len(vehicles)} for row, vehicles in alike.values()],
            "pairs": [
                (node, node + 1, _load(task.pickup))
                for node, task in enumerate(request.tasks, request.first_task)
                if task.type == "pickup"
            ],
            "durations": request.durations,
            "distances": lengths,
            "timetable": "shortest",  # as VROOM's are
        }

    def _time(self, time: float) -> float:
        return max(0, time - self.epoch)

    def _closing(self, time: float) -> float | None:
        return None if time == LARGEST else self._time(time)

    def _node(self, task: Task) -> dict[str, Any]:
        step = task.step
        node = {
            "name": f"{task.type} {step.id}",
            "note": step.description,
            "service_time": step.setup + step.service,
            "windows": [(self._time(opens), self._closing(closes)) for opens, closes in step.time_windows],
            "skills": task.order.skills,
            "priority": task.order.priority,
        }
        return node | ({"demand": _load(task.delivery), "pickup": _load(task.pickup)} if task.type == "job" else {})

    def _fleet_row(self, vehicle: RequestVehicle) -> dict[str, Any]:
        request, (start, end), (opens, closes) = self.request, self.request.depots_of(vehicle), vehicle.time_window
        row: dict[str, Any] = {
            **({"open_start": True} if start == NO_PLACE else {"start": start}),
            **({"open": True} if end == NO_PLACE else {"end": end}),
            "capacity": list(request.amounts(vehicle.capacity)) or None,
            "skills": sorted(set(vehicle.skills)),
            "departure": self._time(opens),
            "back_by": self._closing(closes),
            "speed_factor": TICKS / ticks_per_second(vehicle),
            "max_stops": None if vehicle.max_tasks is None else min(vehicle.max_tasks, len(request.tasks)),
            "max_driving_time": vehicle.max_travel_time,
            "max_distance": vehicle.max_distance,
            "fixed_cost": vehicle.costs.fixed,
            **self._travel_costs(vehicle),
        }
        # A break that may be as late as it likes follows the return, and rules nothing out.
        if (pause := break_of(vehicle)) and pause.latest + pause.duration < LARGEST:
            row["break"] = pause._replace(
                earliest=self._time(pause.earliest), latest=self._time(pause.latest)
            )._asdict()
        return row

    def _travel_costs(self, vehicle: RequestVehicle) -> dict[str, float]:
        if self.request.costs is not None:
            return {"cost_per_distance": 1}
        ticks, per_hour = ticks_per_second(vehicle), vehicle.costs.per_hour
        weighted = ticks * per_hour if self._is_timed else ticks_per_second(vehicle, per_hour)
        return {"cost_per_distance": vehicle.costs.per_km / 1000, "cost_per_driving_time": weighted / (ticks * 3600)}


def _epoch(request: Request) -> int:
    """Return the midnight from which timestamps count. On their own, the rules' relative tolerance would be seconds."""
    times = [time for _, (opens, closes) in request.windows() for time in (opens or closes, closes) if time < LARGEST]
    if (first := min(times, default=0)) < FIRST_TIMESTAMP:
        return 0
    return (first // DAY - (0 if all(vehicle.time_window[0] for vehicle in request.vehicles) else DAYS_AHEAD)) * DAY


def _load(amounts: Amounts) -> list[int] | int:
    return list(amounts) or 0


def _name(vehicles: list[RequestVehicle]) -> str:
    return f"vehicle {vehicles[0].id}" + " or one like it" * (len(vehicles) > 1)
