"""A request to VROOM, checked, with its places and tasks as nodes: the vehicles' starts and ends, and then the tasks."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.problems.vrp.formats.breaks import in_turn
from agileopt.problems.vrp.formats.values import merged_windows
from agileopt.problems.vrp.formats.vroom.forms import (
    LARGEST,
    PER_HOUR,
    Amounts,
    Coordinates,
    ExpressOptions,
    ProfileMatrices,
    RequestVehicle,
    Shipment,
    ShipmentStep,
    VehicleStep,
    VroomJob,
    VroomRequest,
    Window,
    unknown_keys,
)
from agileopt.problems.vrp.formats.vroom.travel import DEFAULT_PROFILE, Travel, Ways
from agileopt.problems.vrp.model.instance import NO_PLACE, require_size
from agileopt.problems.vrp.model.vehicle import Break
from agileopt.roads import Network

TICKS = 100  # in a second: VROOM's clock
NO_PER_KM = '"per_km" has no effect, since a matrix gives the costs.'


class Location(NamedTuple):
    coordinates: Coordinates | None
    matrix_index: int | None


class Task(NamedTuple):
    where: str
    type: str  # job, pickup or delivery
    step: ShipmentStep
    order: VroomJob | Shipment  # which holds the skills and the priority
    location: Location
    delivery: Amounts
    pickup: Amounts


class Request:
    def __init__(
        self, origin: str, document: Mapping[str, Any], speed: float | None = None, roads: Network | None = None
    ) -> None:
        """`speed` is in km/h, along straight lines."""
        form = documents.convert(document, VroomRequest, origin)
        self.origin, self.vehicles, self.warnings = origin, form.vehicles, unknown_keys(document)
        self.options, self.ways = form.options or ExpressOptions(), Ways(roads, speed, self.warnings)
        self.kinds = len(form.vehicles[0].capacity or ())
        self.tasks = list(self._tasks(form))
        if not self.tasks:
            raise InputError(f'{origin}: there is no task; give "jobs" or "shipments"')
        self._require_consistent()
        self._given = form.matrices or ({} if form.matrix is None else {"car": ProfileMatrices(durations=form.matrix)})
        self._default_profile = roads.profile if roads and not self._given else DEFAULT_PROFILE
        ends = [
            (f"vehicles[{index}]", key, location)
            for index, vehicle in enumerate(form.vehicles)
            for key, location in zip(("start", "end"), ends_of(vehicle), strict=True)
            if location
        ]
        depots: dict[Any, tuple[str, str, Location]] = {}
        for end in ends:
            depots.setdefault(self._place(*end), end)
        self._depots = {place: node for node, place in enumerate(depots)}
        self.first_task = len(depots)
        self._nodes = [*depots.values(), *((task.where, "location", task.location) for task in self.tasks)]
        self.locations = [location for _, _, location in self._nodes]
        self.places = [self._place(*node) for node in self._nodes]
        self.points = [location.coordinates for location in self.locations if location.coordinates]
        self.has_points = len(self.points) == len(self.locations)
        require_size(origin, len(self._nodes), matrix=True)
        self.travel = {profile: self._travel(profile) for profile in dict.fromkeys(map(self.profile_of, self.vehicles))}
        self._require_matrices()

    def profile_of(self, vehicle: RequestVehicle) -> str:
        return vehicle.profile or self._default_profile

    def travel_of(self, vehicle: RequestVehicle) -> Travel:
        return self.travel[self.profile_of(vehicle)]

    @property
    def has_distances(self) -> bool:
        return all(travel.distances is not None for travel in self.travel.values())

    def steps_of(self, index: int) -> list[tuple[VehicleStep, int]]:
        """Return the steps that a vehicle is given, each with its task's node or its break's position; else NO_PLACE."""
        vehicle, found = self.vehicles[index], []
        known = self._nodes_by_id | {("break", pause.id): at for at, pause in enumerate(vehicle.breaks)}
        for at, step in enumerate(vehicle.steps):
            where = f"vehicles[{index}].steps[{at}]"
            if step.type in ("start", "end") and at != (0 if step.type == "start" else len(vehicle.steps) - 1):
                raise self.error(where, f'"{step.type}" must be the {"first" if step.type == "start" else "last"} step')
            if step.type not in ("start", "end") and (step.type, step.id) not in known:
                raise self.error(where, 'needs an "id"' if step.id is None else f"there is no {step.type} {step.id}")
            found.append((step, known.get((step.type, step.id), NO_PLACE)))
        return found

    @cached_property
    def _nodes_by_id(self) -> dict[tuple[str, int | None], int]:
        return {(task.type, task.step.id): node for node, task in enumerate(self.tasks, self.first_task)}

    def depots_of(self, vehicle: RequestVehicle) -> tuple[int, int]:
        start, end = (self._depots[self._place("", "", one)] if one else NO_PLACE for one in ends_of(vehicle))
        return start, end

    def amounts(self, given: Amounts | None, where: str = "") -> Amounts:
        if given is not None and len(given) != self.kinds:
            raise self.error(where, f"has {len(given)} amounts, and the first vehicle's capacity has {self.kinds}")
        return given or (0,) * self.kinds

    def windows(self) -> Iterator[tuple[str, Window]]:
        for task in self.tasks:
            yield from ((f"{task.where}.time_windows", window) for window in task.step.time_windows)
        for index, vehicle in enumerate(self.vehicles):
            yield f"vehicles[{index}].time_window", vehicle.time_window
            for at, pause in enumerate(vehicle.breaks):
                yield from ((f"vehicles[{index}].breaks[{at}].time_windows", window) for window in pause.time_windows)

    @property
    def is_timed(self) -> bool:
        """VROOM rounds a cost in one way with windows or breaks, and in another without."""
        return any(one.breaks for one in self.vehicles) or any(span != (0, LARGEST) for _, span in self.windows())

    def error(self, where: str, cause: str) -> InputError:
        return InputError(f"{self.origin}, {where}: {cause}")

    def _tasks(self, form: VroomRequest) -> Iterator[Task]:
        def task(where: str, kind: str, step: ShipmentStep, order: VroomJob | Shipment, *loads: Amounts) -> Task:
            return Task(where, kind, step, order, Location(step.location, step.location_index), *loads)

        for index, job in enumerate(form.jobs):
            where, key = f"jobs[{index}]", "amount" if job.delivery is None and job.pickup is None else "delivery"
            delivery = self.amounts(getattr(job, key), f"{where}.{key}")
            yield task(where, "job", job, job, delivery, self.amounts(job.pickup, f"{where}.pickup"))
        for index, shipment in enumerate(form.shipments):
            where, nothing = f"shipments[{index}]", self.amounts(None)
            amount = self.amounts(shipment.amount, f"{where}.amount")
            yield task(f"{where}.pickup", "pickup", shipment.pickup, shipment, nothing, amount)
            yield task(f"{where}.delivery", "delivery", shipment.delivery, shipment, amount, nothing)

    def _require_consistent(self) -> None:
        for where, (opens, closes) in self.windows():
            if opens > closes:
                raise self.error(where, f"[{opens}, {closes}] closes before it opens")
        seen: dict[tuple[str, int], str] = {}
        for task in self.tasks:
            if (first := seen.setdefault((task.type, task.step.id), task.where)) != task.where:
                raise self.error(task.where, f"the id {task.step.id} is that of {first} too")
        for index, vehicle in enumerate(self.vehicles):
            where = f"vehicles[{index}]"
            self.amounts(vehicle.capacity, f"{where}.capacity")
            if not any(ends_of(vehicle)):
                raise self.error(where, "needs a start or an end")
            for at, pause in enumerate(vehicle.breaks):
                self.amounts(pause.max_load, f"{where}.breaks[{at}].max_load")
                if pause.id in (other.id for other in vehicle.breaks[:at]):
                    raise self.error(f"{where}.breaks[{at}]", f"the id {pause.id} is that of another of its breaks too")
            for at, step in enumerate(vehicle.steps):
                key = f"{index} {step.type}" if step.type in ("start", "break", "end") else f"step {step.type}"
                own = f"{where}.steps[{at}]"
                if (first := seen.setdefault((key, step.id or 0), own)) != own:
                    raise self.error(own, f"repeats {first}")

    def _require_matrices(self) -> None:
        for index, vehicle in enumerate(self.vehicles):
            where, (_, distances, costs) = f"vehicles[{index}]", self.travel_of(vehicle)
            if costs is not None and vehicle.costs.per_hour != PER_HOUR:
                raise self.error(where, 'has "per_hour", and a matrix gives the "costs" too; keep one')
            if costs is not None and vehicle.max_distance is not None and not self.options.plan_mode:
                raise self.error(where, '"max_distance" is not modelled beside a matrix of "costs"')
            if costs is not None and vehicle.costs.per_km:
                self.warnings += [] if NO_PER_KM in self.warnings else [NO_PER_KM]
            elif distances is None and (vehicle.costs.per_km or vehicle.max_distance is not None):
                raise self.error(where, '"per_km" and "max_distance" need a matrix of "distances", or coordinates')

    def _place(self, where: str, key: str, location: Location) -> Any:
        point = location.coordinates and location.coordinates[:2]
        if point and not (-180 <= point[0] <= 360 and -90 <= point[1] <= 90):
            raise self.error(f"{where}.{key}", f"{list(point)} is not a longitude and a latitude")
        if (place := location.matrix_index if self._given else point) is None:
            needed = f'"{key}_index" into the matrix' if self._given else f'"{key}", since there is no matrix'
            raise self.error(where, f"needs {needed}")
        return place

    def _travel(self, profile: str) -> Travel:
        given = self._given.get(profile, ProfileMatrices())
        durations, distances, costs = (self._by_node(given, profile, name) for name in Travel._fields)
        own = (vehicle for vehicle in self.vehicles if self.profile_of(vehicle) == profile)
        needs_distances = self.options.geometry or any(one.costs.per_km or one.max_distance is not None for one in own)
        if self.has_points and (durations is None or (distances is None and needs_distances)):
            missing = "matrix" if durations is None else 'matrix of "distances"'
            measured = self.ways.measure(profile, self.points, lambda node: self._nodes[node][0], missing)
            durations = measured.durations if durations is None else durations
            distances = measured.distances if distances is None else distances
        if durations is None:
            raise self.error("matrices", f'has no "durations" for the profile "{profile}"')
        return Travel(durations, distances, costs)

    def _by_node(self, given: ProfileMatrices, profile: str, name: str) -> NDArray[np.float64] | None:
        if (rows := getattr(given, name)) is None:
            return None
        path = f"matrices.{profile}.{name}"
        size = documents.row_count(rows, self.origin, path)
        matrix = documents.matrix(rows, (size, size), self.origin, path)
        for row, column in np.argwhere((matrix != np.floor(matrix)) | (matrix > LARGEST))[:1].tolist():
            cause = f"expected a whole number up to {LARGEST}, got {matrix[row, column]:.15g}"
            raise self.error(f"{path}[{row}][{column}]", cause)
        for (where, key, _), index in zip(self._nodes, self.places, strict=True):
            if index >= size:
                raise self.error(f"{where}.{key}_index", f"{index} is past the {size} rows of {path}")
        return matrix[np.ix_(self.places, self.places)]

    def breaks_of(self, index: int) -> tuple[Break, ...]:
        """VROOM's breaks lie within the vehicle's hours, even if they are taken before leaving or after the return."""
        vehicle, found = self.vehicles[index], []
        for pause in vehicle.breaks:
            opens, closes = vehicle.time_window[0], vehicle.time_window[1] - pause.service
            windows = ((max(start, opens), min(end, closes)) for start, end in pause.time_windows or [(opens, closes)])
            fitting = merged_windows("", [(start, end) for start, end in windows if start <= end])
            found.append(Break(tuple(fitting), pause.service, pause.max_load or None))
        if (breaks := in_turn(found)) is None:
            raise self.error(
                f"vehicles[{index}].breaks", 'they do not fit in the vehicle\'s "time_window", in their order'
            )
        return breaks


def ends_of(vehicle: RequestVehicle) -> list[Location | None]:
    ends = Location(vehicle.start, vehicle.start_index), Location(vehicle.end, vehicle.end_index)
    return [None if end == (None, None) else end for end in ends]


def ticks_per_second(vehicle: RequestVehicle, weight: int = 1) -> int:
    """Return the ticks that a second of the matrix takes this vehicle, times `weight`, rounded as VROOM does."""
    return int(1 / vehicle.speed_factor * TICKS * weight + 0.5)
