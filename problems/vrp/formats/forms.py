"""The keys of the JSON form."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from agileopt.files.documents import Amount, Count, Matrix, Place, PositiveCount, Strict
from agileopt.problems.vrp.model.instance import MAX_FLEET_ROWS, MAX_LOAD_KINDS
from agileopt.problems.vrp.model.journeys import Journey

Time = Amount | str  # text is a clock time, and counts in minutes
Load = Amount | list[Amount]  # a list has one for each kind of load
Reference = Count | str  # a position in a list, or a name
TimetableRule = Literal["earliest", "shortest"]
UsualLeg = tuple[Count, Count, Amount | None, Amount | None]  # from, to, distance, time
Speed = Annotated[float, Meta(ge=1e-9, le=1e9)]


class BreakForm(Strict, kw_only=True):
    duration: Amount
    earliest: Time
    latest: Time  # that it begins


class Limits(Strict, kw_only=True):
    """What a row of the fleet may state, or the instance for all rows."""

    capacity: Amount | list[Amount | None] | None = None
    departure: Time | None = None
    back_by: Time | None = None
    max_duration: Time | None = None
    max_shift: Time | None = None
    max_driving_time: Time | None = None
    max_distance: Amount | None = None
    max_stops: Count | None = None
    fixed_cost: Amount | None = None
    cost_per_distance: Amount | None = None
    cost_per_time: Amount | None = None
    cost_per_driving_time: Amount | None = None
    driver_break: BreakForm | None = msgspec.field(default=None, name="break")
    reloads: bool | list[Reference] | None = None  # true: at the depot that it starts from
    max_reloads: Count | None = None


class Rules(Limits, kw_only=True):
    vehicles: PositiveCount | None = None
    service_time: Amount = 0.0
    speed: Speed | None = None
    skip_cost: Amount | None = None
    rounding: Literal["none", "nearest", "down", "dimacs"] = "none"
    open: bool = False
    balance: bool = False
    timetable: TimetableRule = "earliest"


class FleetRow(Limits, kw_only=True):
    name: str | int | None = None
    count: Count | None = 1
    zone: str | int | None = None
    skills: tuple[str | int, ...] = ()
    start: Reference | None = None
    end: Reference | None = None
    open: bool | None = None
    open_start: bool = False
    speed: Speed | None = None
    speed_factor: Annotated[float, Meta(ge=1e-3, le=1e3)] = 1.0


class Node(Place, kw_only=True):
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


class Form(Rules, kw_only=True):
    nodes: list[Node]
    depot: Count | None = None
    depots: tuple[Reference, ...] = ()
    end: Count | None = None
    fleet: Annotated[list[FleetRow], Meta(min_length=1, max_length=MAX_FLEET_ROWS)] | None = None
    load_names: Annotated[tuple[str, ...], Meta(max_length=MAX_LOAD_KINDS)] = ()
    pairs: tuple[tuple[Count, Count, Load], ...] = ()
    distances: Matrix = None
    durations: Matrix = None
    by_clock: bool = False
    served: tuple[list[int], ...] = ()
    served_by: tuple[Count, ...] = ()
    now: Amount | None = None  # the rest is a session's own; with journeys, the two above are not read
    journeys: tuple[Journey, ...] = ()
    ids: tuple[Count, ...] = ()
    next_id: Count = 0
    usual_legs: tuple[UsualLeg, ...] = ()
