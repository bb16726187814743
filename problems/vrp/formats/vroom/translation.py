"""A request to VROOM as the JSON form, with VROOM's `cost` as the objective."""

from collections.abc import Mapping
from typing import Any

from agileopt.files.sources.source import Source
from agileopt.files.text.units import known
from agileopt.problems.vrp.formats.breaks import break_form
from agileopt.problems.vrp.formats.vroom.forms import LARGEST, Amounts, RequestVehicle
from agileopt.problems.vrp.formats.vroom.request import TICKS, Request, Task, ticks_per_second
from agileopt.problems.vrp.formats.vroom.travel import Travel
from agileopt.problems.vrp.model.instance import NO_PLACE, PRIORITY_WEIGHT

DAY = 86_400
FIRST_TIMESTAMP = 10**8  # seconds; three years, so no time within a plan
DAYS_AHEAD = 7  # of the first timestamp, from which a vehicle without hours may leave
MOST_WEIGHT = 1 << 21  # of all priorities together


def is_vroom(document: Mapping[str, Any]) -> bool:
    has_tasks = "jobs" in document or "shipments" in document
    return "nodes" not in document and (has_tasks or isinstance(document.get("vehicles"), list))


def read_vroom(source: Source, options: dict[str, Any]) -> dict[str, Any]:
    """Takes `speed` out of the options, and the roads out of the source, if the request's own travel uses them."""
    request = Request(source.origin, source.document, options.get("speed"), source.context.network)
    if request.ways.is_used:
        options.pop("speed", None)
        if roads := source.context.network:
            source.notes.append(f"Travel is on the roads of {roads.osrm.name} ({roads.credit}).")
            source.context.network = None
    translation = Translation(request)
    source.warnings += request.warnings
    if request.options.plan_mode or any(vehicle.steps for vehicle in request.vehicles):
        source.warnings.append('The "steps" and plan mode count only where the service answers in VROOM\'s format.')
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
        self.uses_distances = any(
            request.travel_of(one).costs is None and (one.costs.per_km or one.max_distance is not None)
            for one in request.vehicles
        )
        self._has_types = any(task.step.setup_per_type or task.step.service_per_type for task in request.tasks)
        alike: dict[str, tuple[dict[str, Any], list[int]]] = {}
        for index, vehicle in enumerate(request.vehicles):
            row = self._fleet_row(index, vehicle)
            alike.setdefault(str(index) if vehicle.steps else repr(row), (row, []))[1].append(index)
        self.vehicles_by_row = [indices for _, indices in alike.values()]  # by their positions in the request
        nodes: list[dict[str, Any]] = [{"name": f"depot {node}"} for node in range(request.first_task)]
        nodes += map(self._node, request.tasks)
        for node, point in zip(nodes, request.points if request.has_points else (), strict=False):
            node.update(zip(("lon", "lat"), point, strict=False))
        has_setups = any(task.step.setup or task.step.setup_per_type for task in request.tasks)
        for node, place in zip(nodes, request.places if has_setups else (), strict=False):
            node["place"] = str(place)
        profiles = {name: self._matrices(travel) for name, travel in request.travel.items()}
        self.document = {
            "nodes": nodes,
            "depots": list(range(request.first_task)),
            "fleet": [{**row, "name": self._name(indices), "count": len(indices)} for row, indices in alike.values()],
            "pairs": [
                (node, node + 1, _load(task.pickup))
                for node, task in enumerate(request.tasks, request.first_task)
                if task.type == "pickup"
            ],
            **({"profiles": profiles} if len(profiles) > 1 else next(iter(profiles.values()))),
            "priority_weight": _priority_weight(request),
            "timetable": "shortest",  # as VROOM's are
        }

    def _matrices(self, travel: Travel) -> dict[str, Any]:
        """The search is much quicker with one matrix, which then stands for the distances too."""
        lengths = travel.distances if travel.costs is None and self.uses_distances else travel.costs
        return {"durations": travel.durations, "distances": lengths}

    def _name(self, indices: list[int]) -> str:
        return f"vehicle {self.request.vehicles[indices[0]].id}" + (" or one like it" if indices[1:] else "")

    def _time(self, time: float) -> float:
        return max(0, time - self.epoch)

    def _closing(self, time: float) -> float | None:
        return None if time == LARGEST else self._time(time)

    def _node(self, task: Task) -> dict[str, Any]:
        step = task.step
        node = {
            "name": f"{task.type} {step.id}",
            "note": step.description,
            "service_time": step.service,
            "setup_time": step.setup or None,
            "service_per_type": step.service_per_type or None,
            "setup_per_type": step.setup_per_type or None,
            "windows": [(self._time(opens), self._closing(closes)) for opens, closes in step.time_windows],
            "skills": task.order.skills,
            "priority": task.order.priority,
        }
        return node | ({"demand": _load(task.delivery), "pickup": _load(task.pickup)} if task.type == "job" else {})

    def _fleet_row(self, index: int, vehicle: RequestVehicle) -> dict[str, Any]:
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
            "cost_per_service_time": vehicle.costs.per_task_hour / 3600,
            "profile": request.profile_of(vehicle) if len(request.travel) > 1 else None,
            "type": vehicle.type if self._has_types else None,
            **self._travel_costs(vehicle),
        }
        # A break that may be as late as it likes follows the return, and rules nothing out.
        breaks = list(request.breaks_of(index))
        while breaks and breaks[-1].latest > LARGEST - DAY and closes == LARGEST and not breaks[-1].max_load:
            breaks.pop()
        own = [
            one._replace(windows=tuple((self._time(start), self._time(end)) for start, end in one.windows))
            for one in breaks
        ]
        return row | ({"breaks": list(map(break_form, own))} if own else {})

    def _travel_costs(self, vehicle: RequestVehicle) -> dict[str, float]:
        if self.request.travel_of(vehicle).costs is not None:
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


def _priority_weight(request: Request) -> int:
    """A point of priority outweighs all tasks together, as far as the search's numbers have room for that."""
    points = sum(task.order.priority for task in request.tasks)
    return min(len(request.tasks) + 1, max(PRIORITY_WEIGHT, MOST_WEIGHT // points)) if points else PRIORITY_WEIGHT


def _load(amounts: Amounts) -> list[int] | int:
    return list(amounts) or 0
