"""A row of the fleet: its limits, its costs, its driver's breaks, and its state once it has left."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from agileopt.problems.vrp.model.journeys import Journey, Point, VehicleId

Loads = tuple[float, ...]  # by kind of load
# The rows of the fleet and the single vehicles that may serve a stop; None: any.
Allowed = frozenset[int | VehicleId] | None
Windows = Sequence[tuple[float, float]]


class Break(NamedTuple):
    """A driver's pause. It may interrupt driving or waiting, but no service.

    It begins within a window. A driver who leaves at `rested_from` or later has had it before the shift, and one who is
    back by `latest` has it afterwards. Several are taken in order, and their windows leave room for each other.
    """

    windows: tuple[tuple[float, float], ...]  # sorted and disjoint
    duration: float
    max_load: Loads | None = None  # that may be on board
    number: int = 0  # among its vehicle's

    @property
    def earliest(self) -> float:
        return self.windows[0][0]

    @property
    def latest(self) -> float:
        return self.windows[-1][1]

    @property
    def rested_from(self) -> float:
        return self.earliest + self.duration


class BreakAfter(NamedTuple):
    """A pause each time that so much driving has added up, and more is to come."""

    driving: float
    duration: float


class UnderWay(NamedTuple):
    """The state of a vehicle that has left; see `under_way`. The rows of a user's fleet have none."""

    journey: Journey
    point: Point | None  # where it is, if that is no node
    aboard: tuple[int, ...]  # the stops whose demand or parcel it has on board
    collected: Loads  # on board until its next depot
    is_collecting: bool  # has begun with its backhauls
    duration: float  # so far
    idle_cost: float  # of going straight to its end
    loaded_peak: Loads | None  # if its cargo is still open, it may have loaded anything that fits beside this
    loaded_at: float = math.inf  # and that was released by then
    ride_deadlines: tuple[tuple[int, float], ...] = ()  # the deliveries of its parcels whose rides are limited


class Vehicle(NamedTuple):
    """A row of the fleet."""

    name: str = ""
    number: int | None = None  # how many there are; None: any
    capacity: Loads = (math.inf,)
    start: int = 0  # a depot, or NO_PLACE to begin at the first stop
    end: int = 0  # a depot, or NO_PLACE to end at the last stop
    departure: float = 0.0  # the earliest that loading begins; the hours of its depots are in this and in `back_by`
    back_by: float = math.inf
    max_duration: float = math.inf  # of driving and service after leaving; neither waiting nor the break counts
    max_shift: float = math.inf  # from leaving to return
    max_distance: float = math.inf
    max_driving_time: float = math.inf
    max_stops: float = math.inf
    speed_factor: float = 1.0  # divides the instance's travel times
    fixed_cost: float = 0.0  # if it has a stop
    cost_per_distance: float = 1.0
    cost_per_time: float = 0.0  # of the shift
    cost_per_driving_time: float = 0.0
    cost_per_service_time: float = 0.0  # with setups and reloads
    overtime_after: float = math.inf  # each unit of the shift beyond this costs `overtime_cost` on top
    overtime_cost: float = 0.0
    zone: str = ""
    skills: frozenset[str] = frozenset()
    profile: str = ""  # of its travel
    type: str = ""  # which a stop's service and setup times may go by
    breaks: tuple[Break, ...] = ()
    break_after: BreakAfter | None = None
    reloads: tuple[int, ...] = ()  # the depots that it may call at on its route
    max_reloads: float = math.inf
    row: int = 0  # of the user's fleet
    unit: int | None = None  # where it stands for one certain vehicle of that row
    under_way: UnderWay | None = None

    @property
    def can_load(self) -> bool:
        """Whether it can still take goods from a depot."""
        return not self.under_way or bool(self.under_way.loaded_peak or self.reloads)

    @property
    def free_shift(self) -> float:
        """The length up to which a shift keeps its limit, and costs no more than any shorter one."""
        return 0.0 if self.cost_per_time else min(self.max_shift, self.overtime_after)

    def time_cost(self, shift: float) -> float:
        overtime = shift - self.overtime_after if shift > self.overtime_after else 0.0
        return self.cost_per_time * shift + self.overtime_cost * overtime

    def suits(self, zone: str, skills: frozenset[str], allowed: Allowed) -> bool:
        is_allowed = allowed is None or self.row in allowed or (self.row, self.unit) in allowed
        return is_allowed and zone in ("", self.zone) and skills <= self.skills

    def running_cost(self, distance: float, driving_time: float, shift: float, service_time: float = 0.0) -> float:
        """Return what a way costs, without the fixed cost."""
        if math.isinf(distance):
            return math.inf
        timed = (
            self.cost_per_driving_time * driving_time
            + self.cost_per_service_time * service_time
            + self.time_cost(shift)
        )
        return self.cost_per_distance * distance + timed
