"""The keys of the JSON form."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from agileopt.errors import InputError
from agileopt.files.sources.documents import Amount, Count, Matrix, Place, PositiveCount, Strict
from agileopt.files.text.clock import minutes_of
from agileopt.problems.vrp.model.instance import MAX_FLEET_ROWS, MAX_LOAD_KINDS, PRIORITY_WEIGHT
from agileopt.problems.vrp.model.journeys import Journey
from agileopt.problems.vrp.model.keys import INSTANCE_KEYS, STOP_KEYS, VEHICLE_KEYS, Key, Label, Load, Reference, Time

TimetableRule = Literal["earliest", "shortest"]
UsualLeg = tuple[Count, Count, Amount | None, Amount | None]  # from, to, distance, time
Speed = Annotated[float, Meta(ge=1e-9, le=1e9)]
SpeedFactor = Annotated[float, Meta(ge=1e-3, le=1e3)]
MOST_BREAKS, MOST_PROFILES, MOST_PERIODS = 16, 16, 2000
# Each factor holds from its time on.
TrafficForm = Annotated[tuple[tuple[Time, SpeedFactor], ...], Meta(max_length=MOST_PERIODS)]


def minutes(time: Time | None, blank: float, where: str) -> float:
    if not isinstance(time, str):
        return blank if time is None else float(time)
    if (found := minutes_of(time, dotted=True)) is None:
        raise InputError(f'{where}: "{time}" is not a time like 9:30 or 2.15 pm')
    return found


def _declared(name: str, base: type, keys: Iterable[Key]) -> Any:
    fields = [(key.name, key.json | None, None) for key in keys]
    return msgspec.defstruct(name, fields, bases=(base,), kw_only=True, module=__name__)


class BreakForm(Strict, kw_only=True):
    duration: Amount
    earliest: Time | None = None
    latest: Time | None = None  # that it begins
    windows: tuple[tuple[Time, Time], ...] = ()  # in place of those two
    max_load: Amount | list[Amount | None] | None = None


class BreakAfterForm(Strict, kw_only=True):
    driving: Time
    duration: Time


class ProfileForm(Strict, kw_only=True):
    distances: Matrix = None
    durations: Matrix = None


_VehicleKeys: Any = _declared("VehicleKeys", Strict, VEHICLE_KEYS)


class Limits(_VehicleKeys, kw_only=True):  # type: ignore[misc, call-arg]
    """What a row of the fleet may state, or the instance for all rows."""

    capacity: Amount | list[Amount | None] | None = None
    departure: Time | None = None
    back_by: Time | None = None
    driver_break: BreakForm | None = msgspec.field(default=None, name="break")
    breaks: Annotated[tuple[BreakForm, ...], Meta(max_length=MOST_BREAKS)] | None = None
    break_after: BreakAfterForm | None = None
    reloads: bool | list[Reference] | None = None  # true: at the depot that it starts from
    profile: str | None = None
    type: Label | None = None


_InstanceKeys: Any = _declared("InstanceKeys", Limits, INSTANCE_KEYS)
_StopKeys: Any = _declared("StopKeys", Place, STOP_KEYS)


class Rules(_InstanceKeys, kw_only=True):  # type: ignore[misc, call-arg]
    vehicles: PositiveCount | None = None
    service_time: Amount = 0.0
    speed: Speed | None = None
    skip_cost: Amount | None = None
    rounding: Literal["none", "nearest", "down", "dimacs"] = "none"
    open: bool = False
    balance: bool = False
    timetable: TimetableRule = "earliest"


class FleetRow(Limits, kw_only=True):  # type: ignore[call-arg]
    name: str | int | None = None
    count: Count | None = 1
    zone: str | int | None = None
    skills: tuple[str | int, ...] = ()
    start: Reference | None = None
    end: Reference | None = None
    open: bool | None = None
    open_start: bool = False
    speed: Speed | None = None
    speed_factor: SpeedFactor = 1.0


class Node(_StopKeys, kw_only=True):  # type: ignore[misc, call-arg]
    demand: Load = 0.0
    collection: Load = 0.0
    pickup: Load = 0.0
    service_time: Amount | None = None
    earliest: Time | None = None
    latest: Time | None = None
    windows: tuple[tuple[Time, Time | None], ...] = ()
    release: Time | None = None
    reward: Amount | None = None
    penalty: Amount | None = None
    priority: Annotated[int, Meta(ge=0, le=100)] = 0
    mandatory: bool = False
    zone: str | int | None = None
    skills: tuple[str | int, ...] = ()
    vehicles: tuple[Reference, ...] | None = None
    note: str | None = None


class Form(Rules, kw_only=True):  # type: ignore[call-arg]
    nodes: list[Node]
    depot: Count | None = None
    depots: tuple[Reference, ...] = ()
    end: Count | None = None
    fleet: Annotated[list[FleetRow], Meta(min_length=1, max_length=MAX_FLEET_ROWS)] | None = None
    load_names: Annotated[tuple[str, ...], Meta(max_length=MAX_LOAD_KINDS)] = ()
    pairs: tuple[tuple[Count, Count, Load], ...] = ()
    distances: Matrix = None
    durations: Matrix = None
    profiles: Annotated[dict[str, ProfileForm], Meta(max_length=MOST_PROFILES)] = msgspec.field(default_factory=dict)
    traffic: TrafficForm = ()
    priority_weight: Annotated[int, Meta(ge=1, le=1 << 16)] = PRIORITY_WEIGHT
    by_clock: bool = False
    served: tuple[list[int], ...] = ()
    served_by: tuple[Count, ...] = ()
    now: Amount | None = None  # the rest is a session's own; with journeys, the two above are not read
    journeys: tuple[Journey, ...] = ()
    ids: tuple[Count, ...] = ()
    next_id: Count = 0
    usual_legs: tuple[UsualLeg, ...] = ()

    @property
    def has_matrix(self) -> bool:
        return self.distances is not None or self.durations is not None or bool(self.profiles)
