"""The keys of a request to VROOM (github.com/VROOM-Project/vroom, docs/API.md), in seconds and metres."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, field, inspect

from agileopt.files.sources.documents import Matrix
from agileopt.problems.vrp.model.instance import MAX_LOAD_KINDS

LARGEST = 2**32 - 1  # of VROOM's times, distances and costs; also the end of a window that is not given
PER_HOUR = 3600  # the default, so that a second costs 1
MOST_UNKNOWN_KEYS = 20  # that are named

Id = Annotated[int, Meta(ge=0)]
Whole = Annotated[int, Meta(ge=0, le=LARGEST)]
Amounts = Annotated[tuple[Annotated[int, Meta(ge=0, le=2**53)], ...], Meta(max_length=MAX_LOAD_KINDS)]
Coordinates = Annotated[tuple[float, ...], Meta(min_length=2)]  # longitude and latitude; any more is not read
Priority = Annotated[int, Meta(ge=0, le=100)]
Window = tuple[Whole, Whole]


class Lenient(Struct, kw_only=True):
    """VROOM passes over a key that it does not know; see `unknown_keys`."""


class ShipmentStep(Lenient, kw_only=True):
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


class Shipment(Lenient, kw_only=True):
    pickup: ShipmentStep
    delivery: ShipmentStep
    amount: Amounts | None = None
    skills: tuple[Whole, ...] = ()
    priority: Priority = 0


class VehicleCosts(Lenient, kw_only=True):
    fixed: Whole = 0
    per_hour: Whole = PER_HOUR
    per_task_hour: Whole = 0
    per_km: Whole = 0


class VehicleBreak(Lenient, kw_only=True):
    id: Id
    time_windows: tuple[Window, ...] = ()
    service: Whole = 0
    description: str = ""
    max_load: Amounts | None = None


class VehicleStep(Lenient, kw_only=True):
    type: Literal["start", "job", "pickup", "delivery", "break", "end"]
    id: Id | None = None
    service_at: Whole | None = None
    service_after: Whole | None = None
    service_before: Whole | None = None


class RequestVehicle(Lenient, kw_only=True):
    id: Id
    profile: str | None = None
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
    steps: tuple[VehicleStep, ...] = ()


class ProfileMatrices(Lenient, kw_only=True):
    durations: Matrix = None
    distances: Matrix = None
    costs: Matrix = None


class ExpressOptions(Lenient, kw_only=True):
    """What vroom-express passes on as flags. Threads and the level of exploration are no rules, and have no effect."""

    geometry: Any = field(default=None, name="g")
    plan_mode: Any = field(default=None, name="c")
    limit: Any = field(default=None, name="l")  # in seconds, if it is a number
    threads: Any = field(default=None, name="t")
    exploration: Any = field(default=None, name="x")


class VroomRequest(Lenient, kw_only=True):
    vehicles: Annotated[list[RequestVehicle], Meta(min_length=1)]
    jobs: list[VroomJob] = field(default_factory=list)
    shipments: list[Shipment] = field(default_factory=list)
    matrices: dict[str, ProfileMatrices] = field(default_factory=dict)
    matrix: Matrix = None  # the former place of the car's durations
    options: ExpressOptions | None = None


_REQUEST_TYPE = inspect.type_info(VroomRequest)


def unknown_keys(document: Mapping[str, Any]) -> list[str]:
    """Return a warning for each key of a valid request that is not read, with the first place that has it."""
    places: dict[tuple[str, type], list[str]] = {}
    for path, key, owner in _unknown(document, _REQUEST_TYPE, ""):
        places.setdefault((key, owner), []).append(path)
    warnings = []
    for (key, owner), paths in list(places.items())[:MOST_UNKNOWN_KEYS]:
        close = difflib.get_close_matches(key.lower(), getattr(owner, "__struct_encode_fields__", ()), 1)
        where = (paths[0] or "the request") + (f" and {len(paths) - 1:,} more" if paths[1:] else "")
        warnings.append(
            f'The unknown key "{key}" of {where} was ignored' + (f'; did you mean "{close[0]}"?' if close else ".")
        )
    more = len(places) - MOST_UNKNOWN_KEYS
    return warnings + ([f"{more:,} more unknown keys were ignored."] if more > 0 else [])


def _unknown(value: Any, kind: inspect.Type, path: str) -> Iterator[tuple[str, str, type]]:
    if isinstance(kind, inspect.StructType) and isinstance(value, Mapping):
        fields = {own.encode_name: own.type for own in kind.fields}
        for key, inner in value.items():
            if key not in fields:
                yield path, str(key), kind.cls
            elif isinstance(inner, Mapping | list | tuple):
                yield from _unknown(inner, fields[key], f"{path}.{key}".lstrip("."))
    elif isinstance(kind, inspect.UnionType):
        yield from (found for option in kind.types for found in _unknown(value, option, path))
    elif isinstance(kind, inspect.DictType):
        yield from (found for key, own in value.items() for found in _unknown(own, kind.value_type, f"{path}.{key}"))
    elif isinstance(kind, inspect.CollectionType) and isinstance(kind.item_type, inspect.StructType):
        yield from (found for at, own in enumerate(value) for found in _unknown(own, kind.item_type, f"{path}[{at}]"))
