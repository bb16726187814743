"""What vehicles have done so far today. A session keeps these in its instance, and they are saved as they are."""

from functools import cached_property

import msgspec

from agileopt.files.sources.documents import Amount, Count, Number

Point = tuple[Number, Number]  # x, y; or lon, lat
Position = int | Point  # a node, or a point that is none
VehicleId = tuple[int, int]  # a row of the fleet, and which of that row's vehicles
GOODS_FOR = ": goods for "  # joins a broken vehicle's name and a delivery's, to name the stop that fetches those


class Visit(msgspec.Struct, forbid_unknown_fields=True, frozen=True, omit_defaults=True, kw_only=True, gc=False):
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


class Journey(msgspec.Struct, forbid_unknown_fields=True, frozen=True, omit_defaults=True, kw_only=True, dict=True):
    """Most journeys outlast many updates, so what follows from their visits is kept. Do not alter those lists."""

    row: Count
    unit: Count
    visits: tuple[Visit, ...] = ()  # from its start to where it is heading; empty if it has not left
    surplus: tuple[Amount, ...] = ()  # goods on board that no stop wants any more, by kind of load
    break_start: Amount | None = None  # of its first break
    later_breaks: tuple[Amount | None, ...] = ()  # likewise
    free_at: Amount = 0.0
    is_out_of_service: bool = False
    is_delayed: bool = False  # as planned, its goods miss a window; so it may deliver them late
    is_overtime: bool = False  # and they take it past a limit of its own; so it takes no other stops
    faults: tuple[str, ...] = ()  # the rules that reported facts have broken
    locked: tuple[Count, ...] | None = None  # how its whole route must begin, while the dispatcher has locked it
    pickups: tuple[Count, ...] = ()  # the stops at which its goods are fetched, after a breakdown

    @cached_property
    def vehicle(self) -> VehicleId:
        return self.row, self.unit

    @property
    def break_starts(self) -> dict[int, float]:
        """When the breaks that it has had began, by their numbers."""
        return {
            number: start for number, start in enumerate([self.break_start, *self.later_breaks]) if start is not None
        }

    def with_breaks(self, starts: dict[int, float]) -> "Journey":
        first, *later = map(starts.get, range(1 + max(starts, default=0)))
        return msgspec.structs.replace(self, break_start=first, later_breaks=tuple(later))

    @cached_property
    def route(self) -> list[int]:
        return [visit.node for visit in self.visits if visit.node is not None]

    @cached_property
    def positions(self) -> list[Position]:
        return [visit.position for visit in self.visits]

    @cached_property
    def driven(self) -> tuple[float, float]:
        """The distance and the driving time."""
        return sum([visit.length for visit in self.visits]), sum([visit.driving_time for visit in self.visits])

    @cached_property
    def loaded(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys([stop for visit in self.visits if visit.loaded for stop in visit.loaded]))
