"""A fleet routing instance.

Nodes have the positions that they have in the user's list, until a session cancels one. That keeps its place here, so
that no other node changes, while in all that a user sees the later ones move up.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.clock import clock_text
from agileopt.files.reading import ReadInstance
from agileopt.geometry import Places, rounded, time_per_distance
from agileopt.ids import NO_IDS, Ids
from agileopt.memory import require_memory
from agileopt.problems.vrp.model.journeys import Journey, Point, Position, VehicleId

MAX_NODES, MAX_MATRIX_NODES, MAX_FLEET_ROWS, MAX_LOAD_KINDS = 100_000, 10_000, 2000, 16
BYTES_PER_PAIR = 48  # of nodes, in a solve
PAIRS_PER_NODE = 100  # that a node counts as where there is no matrix
# The one tolerance. It is relative: decimals that add up to a limit exactly may pass it by this much as doubles.
TOLERANCE = 1e-9
WITH_TOLERANCE = 1 + TOLERANCE  # multiplies a limit, in the check and in all that must agree with it
WITH_HALF_TOLERANCE = 1 + TOLERANCE / 2  # in the search, which leaves the other half for the check's own rounding
ROUNDING_NOISE = TOLERANCE / 1000  # relative; a smaller difference decides nothing
NO_PLACE = -1  # as an end of a leg: the leg takes no distance and no time

Loads = tuple[float, ...]  # by kind of load
Allowed = (
    frozenset[int | VehicleId] | None
)  # the rows of the fleet and the single vehicles that may serve a stop; None: any
Windows = Sequence[tuple[float, float]]
RouteLegs = tuple[list[float], list[float]]  # the distance and the time of each leg, from a vehicle's start to its end


class Break(NamedTuple):
    """A driver's pause. It may interrupt driving or waiting, but no service.

    It begins within its window. A driver who leaves at `earliest + duration` or later has had it before the shift,
    and one who is back by `latest` has it afterwards.
    """

    earliest: float
    latest: float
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
    zone: str = ""
    skills: frozenset[str] = frozenset()
    driver_break: Break | None = None
    reloads: tuple[int, ...] = ()  # the depots that it may call at on its route
    max_reloads: float = math.inf
    row: int = 0  # of the user's fleet
    unit: int | None = None  # where it stands for one certain vehicle of that row
    under_way: UnderWay | None = None

    @property
    def can_load(self) -> bool:
        """Whether it can still take goods from a depot."""
        return not self.under_way or bool(self.under_way.loaded_peak or self.reloads)

    def suits(self, zone: str, skills: frozenset[str], allowed: Allowed) -> bool:
        is_allowed = allowed is None or self.row in allowed or (self.row, self.unit) in allowed
        return is_allowed and zone in ("", self.zone) and skills <= self.skills

    def running_cost(self, distance: float, driving_time: float, shift: float) -> float:
        """Return what a way costs, without the fixed cost."""
        if math.isinf(distance):
            return math.inf
        timed = self.cost_per_driving_time * driving_time + self.cost_per_time * shift
        return self.cost_per_distance * distance + timed


class Stops(NamedTuple):
    """By node. Of a depot, only `service`, which is its loading time, `earliest`, `latest` and `note` count."""

    demand: NDArray[np.float64]  # [node, kind of load], as are the next two: brought from a depot
    collection: NDArray[np.float64]  # taken to a depot, after all of the trip's deliveries
    pickup: NDArray[np.float64]  # taken to a depot, from anywhere along the trip
    service: NDArray[np.float64]
    earliest: NDArray[np.float64]
    latest: NDArray[np.float64]
    release: NDArray[np.float64]  # loading for its trip begins no sooner
    reward: NDArray[np.float64]
    penalty: NDArray[np.float64]  # for skipping it; infinite if it is mandatory
    priority: NDArray[np.float64]  # 0 to 100: which mandatory stops come first, if not all can be served
    zone: NDArray[np.object_]
    note: NDArray[np.object_]
    windows: NDArray[np.object_]  # sorted, disjoint (earliest, latest) within the two above; empty unless several
    skills: NDArray[np.object_]  # a frozenset of those that its vehicle must have
    vehicles: NDArray[np.object_]  # each an `Allowed`


class Pair(NamedTuple):
    pickup: int
    delivery: int
    quantity: Loads

    @property
    def nodes(self) -> tuple[int, int]:
        return self.pickup, self.delivery


class NodeKind(NamedTuple):
    """What a problem calls its nodes from one on, in messages."""

    first: int
    noun: str  # for a stop without a name
    path: str  # in the JSON form, with {} for the position among this kind


@dataclass(frozen=True, eq=False)
class Instance(ReadInstance):
    problem: ClassVar[str] = "vrp"

    stops: Stops
    fleet: tuple[Vehicle, ...]
    places: Places | None = None
    distances: NDArray[np.float64] | None = None  # [from, to]; infinite where there is no way
    durations: NDArray[np.float64] | None = None  # only beside `distances`
    names: tuple[str, ...] | None = None
    depots: tuple[int, ...] = (0,)  # every node that is no stop
    depot: int = 0  # these two, for vehicles that name none
    end: int | None = 0  # None: a route ends at its last stop
    pairs: tuple[Pair, ...] = ()
    vehicles: int | None = None  # in all
    speed: float | None = None
    rounding: str = "none"
    load_names: tuple[str, ...] = ("",)  # by kind of load
    has_rewards: bool = False
    balance: bool = False
    by_clock: bool = False  # times are minutes since midnight
    service_time: float = 0.0  # these two, for stops that are added
    skip_cost: float | None = None
    distances_are_times: bool = False  # only travel times were given
    timetable: str = "earliest"  # or "shortest"; see `timetable`
    node_kinds: tuple[NodeKind, ...] = (NodeKind(0, "stop", "nodes[{}]"),)
    ids: Ids = NO_IDS
    now: float | None = None
    journeys: tuple[Journey, ...] = ()
    cancelled: tuple[int, ...] = ()  # in rising order
    usual_legs: Mapping[tuple[int, int], tuple[float, float]] = field(
        default_factory=dict
    )  # before traffic changed them

    @property
    def served(self) -> tuple[tuple[int, ...], ...]:
        """How the routes of the vehicles under way begin."""
        return tuple(tuple(route) for journey in self.journeys if (route := journey.route))

    @property
    def served_by(self) -> tuple[int, ...]:
        """Their rows of the fleet."""
        return tuple(journey.row for journey in self.journeys if journey.route)

    @property
    def node_count(self) -> int:
        return len(self.stops.service)

    @property
    def time_per_distance(self) -> float:
        return 1.0 if self.distances_are_times else self.straight_time

    @property
    def straight_time(self) -> float:
        """That a unit of distance takes in a straight line."""
        return time_per_distance(self.places, self.speed)

    @property
    def default_end(self) -> int:
        """`end`, as a vehicle states it."""
        return NO_PLACE if self.end is None else self.end

    @cached_property
    def is_stop(self) -> NDArray[np.bool_]:
        marks = np.ones(self.node_count, bool)
        marks[[*self.depots, *self.cancelled]] = False
        return marks

    @cached_property
    def has_goods(self) -> NDArray[np.bool_]:
        """Marks the stops that need something from a depot."""
        return self.stops.demand.any(axis=1) | (self.stops.release > 0)

    @cached_property
    def has_returns(self) -> bool:
        """Whether any stop has a load for a depot."""
        return bool(self.stops.collection.any() or self.stops.pickup.any())

    @cached_property
    def listed(self) -> NDArray[np.intp]:
        """The nodes that are not cancelled, so that a user's number for a node is its position here."""
        return np.delete(np.arange(self.node_count), np.array(self.cancelled, np.intp))

    def numbers(self, nodes: Any) -> list[int]:
        """Return the user's numbers for nodes."""
        return np.subtract(nodes, np.searchsorted(self.cancelled, nodes), dtype=np.intp, casting="unsafe").tolist()

    @cached_property
    def journey_of(self) -> dict[VehicleId, Journey]:
        return {journey.vehicle: journey for journey in self.journeys}

    @cached_property
    def pair_of(self) -> dict[int, Pair]:
        """By either of its nodes, each pair that has not been delivered."""
        reached = set[int]().union(*[journey.route for journey in self.journeys if self.pairs])
        return {node: pair for pair in self.pairs if pair.delivery not in reached for node in pair.nodes}

    @cached_property
    def pinned(self) -> list[VehicleId]:
        """The single vehicles that stops ask for."""
        stated = filter(None, set(self.stops.vehicles[self.is_stop].tolist()))
        return sorted({entry for allowed in stated for entry in allowed if isinstance(entry, tuple)})

    def needs(self, node: int) -> tuple[str, frozenset[str], Allowed]:
        """Return what `Vehicle.suits` takes."""
        return self.stops.zone[node], self.stops.skills[node], self.stops.vehicles[node]

    def loading_time(self, vehicle: Vehicle) -> float:
        return 0.0 if vehicle.start == NO_PLACE or vehicle.under_way else float(self.stops.service[vehicle.start])

    def name(self, node: int) -> str:
        if self.names and self.names[node]:
            return self.names[node]
        number = node - bisect_left(self.cancelled, node)
        if self.is_stop[node]:
            return f"{self._kind_of(node).noun} {number}"
        return "depot" if node == self.depot else "end" if node == self.end else f"depot {number}"

    def path(self, node: int) -> str:
        """Return where a node stands in the JSON form that was read."""
        kind = self._kind_of(node)
        return kind.path.format(node - kind.first)

    def _kind_of(self, node: int) -> NodeKind:
        return [kind for kind in self.node_kinds if kind.first <= node][-1]

    def shown(self, time: float, digits: int = 10) -> str:
        return clock_text(time) if self.by_clock else f"{time:.{digits}g}"

    def legs(self, starts: Any, ends: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the distances and times from nodes to nodes, broadcast, at a speed factor of 1."""
        if self.distances is not None:
            lengths = self.distances[starts, ends]
        else:
            assert self.places is not None
            lengths = rounded(self.places[starts].distances(self.places[ends]), self.rounding)
        return lengths, lengths * self.time_per_distance if self.durations is None else self.durations[starts, ends]

    def open_legs(self, starts: Any, ends: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """As `legs`, where either end may be NO_PLACE."""
        is_open = np.minimum(starts, ends) == NO_PLACE
        lengths, times = self.legs(starts, ends)
        return (np.where(is_open, 0.0, lengths), np.where(is_open, 0.0, times)) if is_open.any() else (lengths, times)

    def leg_between(self, row: int, origin: Position, destination: Position) -> tuple[float, float]:
        """Return the distance and the time for a vehicle of a row. What was driven had a road, so a gap counts as nothing."""
        if NO_PLACE in (origin, destination) or origin == destination:
            return 0.0, 0.0
        if isinstance(origin, int) and isinstance(destination, int):
            length, time = map(float, self.legs(origin, destination))
        else:
            assert self.places is not None
            points = [self.places.points[end] if isinstance(end, int) else end for end in (origin, destination)]
            ends = Places(np.array(points), self.places.geographic)
            straight = ends[0].distances(ends[1])
            time = float(straight) * self.straight_time
            length = time if self.distances_are_times else float(rounded(straight, self.rounding))
            time = length * self.time_per_distance if self.durations is None else time
        return (length, time / self.fleet[row].speed_factor) if math.isfinite(length) else (0.0, 0.0)

    def route_legs(self, routes: Sequence[Sequence[int]], vehicles: Sequence[Vehicle]) -> list[RouteLegs]:
        nodes: list[int] = []
        for route, vehicle in zip(routes, vehicles, strict=True):
            nodes += vehicle.start, *route, vehicle.end
        if not nodes:
            return []
        path = np.array(nodes, np.intp)
        all_lengths, all_times = (values.tolist() for values in self.open_legs(path[:-1], path[1:]))
        found, first = [], 0
        for route, vehicle in zip(routes, vehicles, strict=True):
            end, speed = first + len(route) + 1, vehicle.speed_factor
            lengths, times = all_lengths[first:end], all_times[first:end]
            times = times if speed == 1 else [time / speed for time in times]
            if vehicle.under_way and vehicle.under_way.point:
                lengths[0], times[0] = self.leg_between(vehicle.row, vehicle.under_way.point, nodes[first + 1])
            found.append((lengths, times))
            first = end + 1  # past the leg to the next route's start
        return found


class Extension(NamedTuple):
    """What another problem adds to fleet routing."""

    rules: tuple[Any, ...] = ()  # each a `rules.protocol.Rule`
    phase: NDArray[np.intp] | None = None  # by node: those of a later phase depend on those of an earlier one
    data: Any = None  # for those rules' `prepare`, which finds it in `Scaled.extension`


def require_size(origin: str, nodes: int, matrix: bool) -> None:
    if not nodes:
        raise InputError(f"{origin}: there must be at least a depot")
    if nodes > (most := MAX_MATRIX_NODES if matrix else MAX_NODES):
        raise InputError(f"{origin}: {nodes:,} nodes are past the limit of {most:,}" + " for a matrix" * matrix)
    require_memory(
        BYTES_PER_PAIR * nodes * (nodes if matrix else PAIRS_PER_NODE), f"{origin}: an instance of {nodes:,} nodes"
    )
