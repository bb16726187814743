"""What vehicles have done so far today. A session keeps these in its instance, and they are saved as they are."""

from collections.abc import Iterator

import msgspec

from agileopt.files.documents import Amount, Count, Number

Point = tuple[Number, Number]  # x, y; or lon, lat
Position = int | Point  # a node, or a point that is none
VehicleId = tuple[int, int]  # a row of the fleet, and which of that row's vehicles
GOODS_FOR = ": goods for "  # joins a broken vehicle's name and a delivery's, to name the stop that fetches those


class Visit(msgspec.Struct, forbid_unknown_fields=True, frozen=True, omit_defaults=True, kw_only=True):
    """A call at a stop or a depot, or else a waypoint: the start, a reported position, a failed delivery, the end."""

    node: Count | None  # the entry of the route; None for a waypoint
    position: Position
    arrival: Number
    start: Number  # of service or loading
    leaving: Number
    length: Amount = 0.0  # these two, of the leg that led here
    driving_time: Amount = 0.0
    loaded: tuple[Count, ...] | None = ()  # the stops whose goods came on board here; None if that is not known
    is_reported: bool = False  # else it is taken to go as planned


class Journey(msgspec.Struct, forbid_unknown_fields=True, frozen=True, omit_defaults=True, kw_only=True):
    row: Count
    unit: Count
    visits: tuple[Visit, ...] = ()  # from its start to where it is heading; empty if it has not left
    surplus: tuple[Amount, ...] = ()  # goods on board that no stop wants any more, by kind of load
    break_start: Amount | None = None
    free_at: Amount = 0.0
    is_out_of_service: bool = False
    is_delayed: bool = False  # as planned, its goods miss a window; so it may deliver them late
    is_overtime: bool = False  # and they take it past a limit of its own; so it takes no other stops
    faults: tuple[str, ...] = ()  # the rules that reported facts have broken

    @property
    def vehicle(self) -> VehicleId:
        return self.row, self.unit

    @property
    def route(self) -> list[int]:
        return [visit.node for visit in self.visits if visit.node is not None]

    def loaded(self) -> Iterator[int]:
        return (stop for visit in self.visits for stop in visit.loaded or ())
