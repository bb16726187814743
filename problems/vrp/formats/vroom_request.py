"""A request to VROOM, checked, with its places and tasks as nodes: the vehicles' starts and ends, and then the tasks."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files import documents
from agileopt.geometry import DEFAULT_KMH, Places
from agileopt.problems.vrp.formats.vroom_forms import (
    LARGEST,
    PER_HOUR,
    Amounts,
    Coordinates,
    ProfileMatrices,
    RequestVehicle,
    Shipment,
    ShipmentStep,
    VroomJob,
    VroomRequest,
    Window,
)
from agileopt.problems.vrp.model.instance import NO_PLACE, Break, require_size

TICKS = 100  # in a second: VROOM's clock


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
    def __init__(self, origin: str, document: Mapping[str, Any], speed: float | None = None) -> None:
        """`speed` is in km/h, along straight lines."""
        form = documents.convert(document, VroomRequest, origin)
        self.origin, self.vehicles, self.warnings = origin, form.vehicles, list[str]()
        self.kinds = len(form.vehicles[0].capacity or ())
        self.tasks = list(self._tasks(form))
        if not self.tasks:
            raise InputError(f'{origin}: there is no task; give "jobs" or "shipments"')
        self._require_modelled(form)
        self._require_consistent()
        given = self._given_matrices(form)
        self.is_straight = given is None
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
        nodes = [*depots.values(), *((task.where, "location", task.location) for task in self.tasks)]
        self.locations = [location for _, _, location in nodes]
        places = [self._place(*node) for node in nodes]
        self._require_own_place_for_setup(places)
        require_size(origin, len(nodes), matrix=True)
        self.durations, self.distances, self.costs = (
            self._straight_lines(places, speed or DEFAULT_KMH) if given is None else self._by_node(given, nodes)
        )
        self._require_matrices()

    def depots_of(self, vehicle: RequestVehicle) -> tuple[int, int]:
        start, end = (self._depots[self._place("", "", one)] if one else NO_PLACE for one in ends_of(vehicle))
        return start, end

    def amounts(self, given: Amounts | None, where: str = "") -> Amounts:
        if given is not None and len(given) != self.kinds:
            raise self._error(where, f"has {len(given)} amounts, and the first vehicle's capacity has {self.kinds}")
        return given or (0,) * self.kinds

    def windows(self) -> Iterator[tuple[str, Window]]:
        for task in self.tasks:
            yield from ((f"{task.where}.time_windows", window) for window in task.step.time_windows)
        for index, vehicle in enumerate(self.vehicles):
            yield f"vehicles[{index}].time_window", vehicle.time_window
            for pause in vehicle.breaks:
                yield from ((f"vehicles[{index}].breaks[0].time_windows", window) for window in pause.time_windows)

    @property
    def is_timed(self) -> bool:
        """VROOM rounds a cost in one way with windows or breaks, and in another without."""
        return any(one.breaks for one in self.vehicles) or any(span != (0, LARGEST) for _, span in self.windows())

    def _error(self, where: str, cause: str) -> InputError:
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

    def _require_modelled(self, form: VroomRequest) -> None:
        def refuse(where: str, uses: Mapping[str, Any]) -> None:
            for what in (what for what, is_used in uses.items() if is_used):
                raise self._error(where, f"{what} is not modelled")

        refuse("options", {'"g", the geometry,': form.options.geometry, '"c", the plan mode,': form.options.plan_mode})
        for task in self.tasks:
            refuse(task.where, {f'"{key}"': getattr(task.step, key) for key in ("setup_per_type", "service_per_type")})
        for index, vehicle in enumerate(self.vehicles):
            uses = {
                '"steps"': vehicle.steps,
                '"per_task_hour"': vehicle.costs.per_task_hour,
                'a "profile" other than the first vehicle\'s': vehicle.profile != self.vehicles[0].profile,
                'more than one of "breaks"': vehicle.breaks[1:],
            }
            refuse(f"vehicles[{index}]", uses)
            for pause in vehicle.breaks:
                uses = {
                    '"max_load"': pause.max_load is not None,
                    'more than one of "time_windows"': pause.time_windows[1:],
                    'a break without "service"': not pause.service,
                }
                refuse(f"vehicles[{index}].breaks[0]", uses)

    def _require_consistent(self) -> None:
        for where, (opens, closes) in self.windows():
            if opens > closes:
                raise self._error(where, f"[{opens}, {closes}] closes before it opens")
        seen: dict[tuple[str, int], str] = {}
        for task in self.tasks:
            if (first := seen.setdefault((task.type, task.step.id), task.where)) != task.where:
                raise self._error(task.where, f"the id {task.step.id} is that of {first} too")
        for index, vehicle in enumerate(self.vehicles):
            where = f"vehicles[{index}]"
            self.amounts(vehicle.capacity, f"{where}.capacity")
            if not any(ends_of(vehicle)):
                raise self._error(where, "needs a start or an end")
            if (pause := break_of(vehicle)) and pause.earliest > pause.latest:
                raise self._error(f"{where}.breaks[0]", 'does not fit in the vehicle\'s "time_window"')

    def _require_own_place_for_setup(self, places: list[Any]) -> None:
        """VROOM drops the setup after a step at the same place. Where there can be none, it is more service."""
        counts = Counter(places)
        for task, place in zip(self.tasks, places[self.first_task :], strict=True):
            if task.step.setup and counts[place] > 1:
                cause = '"setup" is not modelled at a place that another task or a vehicle has too; add it to "service"'
                raise self._error(task.where, cause)

    def _require_matrices(self) -> None:
        for index, vehicle in enumerate(self.vehicles):
            where = f"vehicles[{index}]"
            if self.costs is not None and vehicle.costs.per_hour != PER_HOUR:
                raise self._error(where, 'has "per_hour", and a matrix gives the "costs" too; keep one')
            if self.costs is not None and vehicle.max_distance is not None:
                raise self._error(where, '"max_distance" is not modelled beside a matrix of "costs"')
            if self.costs is not None and vehicle.costs.per_km:
                self.warnings = ['"per_km" has no effect, since a matrix gives the costs.']
            elif self.distances is None and (vehicle.costs.per_km or vehicle.max_distance is not None):
                raise self._error(where, '"per_km" and "max_distance" need a matrix of "distances"')

    def _given_matrices(self, form: VroomRequest) -> ProfileMatrices | None:
        profile = self.vehicles[0].profile
        matrices = form.matrices or ({} if form.matrix is None else {"car": ProfileMatrices(durations=form.matrix)})
        if matrices and (profile not in matrices or matrices[profile].durations is None):
            raise self._error("matrices", f'has no "durations" for the profile "{profile}"')
        return matrices.get(profile)

    def _place(self, where: str, key: str, location: Location) -> Any:
        place = location.coordinates if self.is_straight else location.matrix_index
        if place is None:
            needed = f'"{key}", since there is no matrix' if self.is_straight else f'"{key}_index" into the matrix'
            raise self._error(where, f"needs {needed}")
        return place

    def _straight_lines(self, points: list[Coordinates], speed: float) -> list[Any]:
        self.warnings.append(f"There is no matrix, so travel is in straight lines at {speed:g} km/h, not on roads.")
        places = Places(np.array(points, np.float64), geographic=True)
        kilometres = places.distance_matrix(places)
        return [np.rint(kilometres * (3600 / speed)), np.rint(kilometres * 1000), None]

    def _by_node(self, given: ProfileMatrices, nodes: list[tuple[str, str, Location]]) -> list[Any]:
        def by_node(name: str) -> NDArray[np.float64] | None:
            if (rows := getattr(given, name)) is None:
                return None
            path = f"matrices.{self.vehicles[0].profile}.{name}"
            size = documents.row_count(rows, self.origin, path)
            matrix = documents.matrix(rows, (size, size), self.origin, path)
            for row, column in np.argwhere((matrix != np.floor(matrix)) | (matrix > LARGEST))[:1].tolist():
                cause = f"expected a whole number up to {LARGEST}, got {matrix[row, column]:.15g}"
                raise self._error(f"{path}[{row}][{column}]", cause)
            indices = [self._place(*node) for node in nodes]
            for (where, key, _), index in zip(nodes, indices, strict=True):
                if index >= size:
                    raise self._error(f"{where}.{key}_index", f"{index} is past the {size} rows of {path}")
            return matrix[np.ix_(indices, indices)]

        return [by_node(name) for name in ("durations", "distances", "costs")]


def ends_of(vehicle: RequestVehicle) -> list[Location | None]:
    ends = Location(vehicle.start, vehicle.start_index), Location(vehicle.end, vehicle.end_index)
    return [None if end == (None, None) else end for end in ends]


def break_of(vehicle: RequestVehicle) -> Break | None:
    """VROOM's break lies within the vehicle's hours, even if it is taken before leaving or after the return."""
    if not vehicle.breaks:
        return None
    pause, (opens, closes) = vehicle.breaks[0], vehicle.time_window
    earliest, latest = pause.time_windows[0] if pause.time_windows else vehicle.time_window
    return Break(max(earliest, opens), min(latest, closes - pause.service), pause.service)


def ticks_per_second(vehicle: RequestVehicle, weight: int = 1) -> int:
    """Return the ticks that a second of the matrix takes this vehicle, times `weight`, rounded as VROOM does."""
    return int(1 / vehicle.speed_factor * TICKS * weight + 0.5)
