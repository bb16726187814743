"""The keys of an update."""

from typing import Any, Literal

import msgspec

from agileopt.files.sources.documents import Amount, Count, Matrix, Place, Strict
from agileopt.model.changes import Reference
from agileopt.problems.routing.matrices import Legs
from agileopt.problems.vrp.formats.forms import FleetRow, Node, Speed, TrafficForm
from agileopt.problems.vrp.model.keys import Load, Time


class ProfileLegs(Strict, kw_only=True):
    distances: Legs | None = None
    durations: Legs | None = None


class NewStop(Node, kw_only=True):  # type: ignore[call-arg]
    distances: Legs | None = None
    durations: Legs | None = None
    profiles: dict[str, ProfileLegs] | None = None


# The keys of a new stop, each of which may be left as it is; and `failed`, for a delivery to try again.
StopChange: Any = msgspec.defstruct(
    "StopChange",
    [
        *((field.name, field.type | msgspec.UnsetType, msgspec.UNSET) for field in msgspec.structs.fields(NewStop)),
        ("failed", bool, False),
    ],
    bases=(Strict,),
    kw_only=True,
)


class Served(Strict, kw_only=True):
    stop: Reference
    time: Time | None = None  # that service began
    left: Time | None = None
    vehicle: str | None = None  # by default, the one that the plan has for it


Report = Reference | Served


class VehicleChange(Strict, kw_only=True):
    at: Reference | Place | None = None
    free_at: Time | None = None
    out_of_service: bool | None = None
    goods: Literal["fetch", "resend"] | None = None  # of one that goes out of service
    route: tuple[Reference, ...] | None = None  # the stops that remain for it, in order
    locked: bool | None = None


class ClockChange(Strict, kw_only=True):
    """What has happened to the vehicles and the roads."""

    now: Time | None = None
    # Single stops, and lists of all that one vehicle has served so far; or such lists by vehicle.
    served: tuple[Report | list[Report], ...] | dict[str, list[Report]] = ()
    vehicles: dict[str, VehicleChange] | None = None
    add_vehicles: tuple[FleetRow, ...] = ()
    travel_times: tuple[tuple[Reference, Reference, Amount | None], ...] = ()  # from, to, time
    restore_legs: tuple[tuple[Reference, Reference], ...] = ()  # from, to
    durations: Matrix = None
    speed: Speed | None = None
    traffic: TrafficForm | None = None


class Change(ClockChange, kw_only=True):
    add_stops: tuple[NewStop, ...] = ()
    add_pairs: tuple[tuple[Count, Count, Load], ...] = ()  # by position in `add_stops`
    change_stops: dict[Reference, StopChange] | None = None
    cancel_stops: tuple[Reference, ...] = ()
