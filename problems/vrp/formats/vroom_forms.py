"""The keys of a request to VROOM (github.com/VROOM-Project/vroom, docs/API.md), in seconds and metres."""

from typing import Annotated, Any

from msgspec import Meta, field

from agileopt.files.documents import Matrix, Strict
from agileopt.problems.vrp.model.instance import MAX_LOAD_KINDS

LARGEST = 2**32 - 1  # of VROOM's times, distances and costs; also the end of a window that is not given
PER_HOUR = 3600  # the default, so that a second costs 1

Id = Annotated[int, Meta(ge=0)]
Whole = Annotated[int, Meta(ge=0, le=LARGEST)]
Amounts = Annotated[tuple[Annotated[int, Meta(ge=0, le=2**53)], ...], Meta(max_length=MAX_LOAD_KINDS)]
Coordinates = tuple[Annotated[float, Meta(ge=-180, le=360)], Annotated[float, Meta(ge=-90, le=90)]]
Priority = Annotated[int, Meta(ge=0, le=100)]
Window = tuple[Whole, Whole]


class ShipmentStep(Strict, kw_only=True):
    id: Id
    description: str = ""
    location: Coordinates | None = None
    location_index: Whole | None = None
    setup: Whole = 0
    service: Whole = 0
    setup_per_type: dict[str, Whole] = field(default_factory=dict)
    service_per_type: dict[str, Whole] = field(default_factory=dict)
    time_windows: tuple[Window, ...] = ()


class VroomJob(ShipmentStep, kw_only=True):
    amount: Amounts | None = None  # the former name of `delivery`
    delivery: Amounts | None = None
    pickup: Amounts | None = None
    skills: tuple[Whole, ...] = ()
    priority: Priority = 0


class Shipment(Strict, kw_only=True):
    pickup: ShipmentStep
    delivery: ShipmentStep
    amount: Amounts | None = None
    skills: tuple[Whole, ...] = ()
    priority: Priority = 0


class VehicleCosts(Strict, kw_only=True):
    fixed: Whole = 0
    per_hour: Whole = PER_HOUR
    per_task_hour: Whole = 0
    per_km: Whole = 0


class VehicleBreak(Strict, kw_only=True):
    id: Id
    time_windows: tuple[Window, ...] = ()
    service: Whole = 0
    description: str = ""
    max_load: Amounts | None = None


class RequestVehicle(Strict, kw_only=True):
    id: Id
    profile: str = "car"
    description: str = ""
    start: Coordinates | None = None
    start_index: Whole | None = None
    end: Coordinates | None = None
    end_index: Whole | None = None
    capacity: Amounts | None = None
    costs: VehicleCosts = field(default_factory=VehicleCosts)
    skills: tuple[Whole, ...] = ()
    type: str = ""
    time_window: Window = (0, LARGEST)
    breaks: tuple[VehicleBreak, ...] = ()
    speed_factor: Annotated[float, Meta(ge=1e-3, le=5)] = 1.0
    max_tasks: Whole | None = None
    max_travel_time: Whole | None = None
    max_distance: Whole | None = None
    steps: tuple[Any, ...] = ()


class ProfileMatrices(Strict, kw_only=True):
    durations: Matrix = None
    distances: Matrix = None
    costs: Matrix = None


class ExpressOptions(Strict, kw_only=True):
    """What vroom-express passes on as flags. Threads and the level of exploration are no rules, and have no effect."""

    geometry: bool = field(default=False, name="g")
    plan_mode: bool = field(default=False, name="c")
    threads: int | None = field(default=None, name="t")
    exploration: int | None = field(default=None, name="x")


class VroomRequest(Strict, kw_only=True):
    vehicles: Annotated[list[RequestVehicle], Meta(min_length=1)]
    jobs: list[VroomJob] = field(default_factory=list)
    shipments: list[Shipment] = field(default_factory=list)
    matrices: dict[str, ProfileMatrices] = field(default_factory=dict)
    matrix: Matrix = None  # the former place of the car's durations
    options: ExpressOptions = field(default_factory=ExpressOptions)
