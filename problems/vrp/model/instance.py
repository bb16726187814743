"""A fleet routing instance. Nodes keep the positions that they have in the user's list."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.reading import ReadInstance
from agileopt.geometry import Places, rounded, time_per_distance
from agileopt.memory import require_memory
from agileopt.problems.vrp.model.journeys import Journey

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


class Break(NamedTuple):
    """A driver's pause. It may interrupt driving or waiting, but no service.

    It begins within its window. A driver who leaves at `earliest + duration` or later has had it before the shift,
    and one who is back by `latest` has it afterwards.
    """

    earliest: float
    latest: float
    duration: float


class UnderWay(NamedTuple):
    """The state of a vehicle that has left. Only the instance of what remains to be planned has any; see `remaining`."""

    aboard: tuple[int, ...]  # the stops whose demand it has on board
    collected: Loads  # on board until its next depot
    is_collecting: bool  # has begun with its backhauls
    duration: float = 0.0  # so far
    idle_cost: float = 0.0  # of going straight to its end
    due: tuple[float, ...] = ()  # by stop aboard, if it is delayed: service after this is late, but allowed
    is_overtime: bool = False  # it serves only the stops aboard
    loaded_peak: Loads | None = None  # if its cargo is not known, it may have loaded anything that fits beside this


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
    under_way: UnderWay | None = None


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
    vehicles: NDArray[np.object_]  # a frozenset of the fleet's rows that may serve it; None: any


class Pair(NamedTuple):
    pickup: int
    delivery: int
    quantity: Loads

    @property
    def nodes(self) -> tuple[int, int]:
        return self.pickup, self.delivery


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
    now: float | None = None
    journeys: tuple[Journey, ...] = ()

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
        return time_per_distance(self.places, self.speed)

    @property
    def default_end(self) -> int:
        """`end`, as a vehicle states it."""
        return NO_PLACE if self.end is None else self.end

    @cached_property
    def is_stop(self) -> NDArray[np.bool_]:
        marks = np.ones(self.node_count, bool)
        marks[list(self.depots)] = False
        return marks

    @cached_property
    def has_goods(self) -> NDArray[np.bool_]:
        """Marks the stops that need something from a depot."""
        return self.stops.demand.any(axis=1) | (self.stops.release > 0)

    def loading_time(self, vehicle: Vehicle) -> float:
        return 0.0 if vehicle.start == NO_PLACE or vehicle.under_way else float(self.stops.service[vehicle.start])

    def name(self, node: int) -> str:
        if self.names and self.names[node]:
            return self.names[node]
        if self.is_stop[node]:
            return f"stop {node}"
        return "depot" if node == self.depot else "end" if node == self.end else f"depot {node}"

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
        is_driven = np.not_equal(starts, NO_PLACE) & np.not_equal(ends, NO_PLACE)
        lengths, times = self.legs(starts, ends)
        return np.where(is_driven, lengths, 0.0), np.where(is_driven, times, 0.0)

    def route_legs(
        self, routes: Sequence[Sequence[int]], vehicles: Sequence[Vehicle]
    ) -> list[tuple[list[float], list[float]]]:
        """Return the distance and the time of each leg of each route, from its vehicle's start to its end."""
        nodes: list[int] = []
        for route, vehicle in zip(routes, vehicles, strict=True):
            nodes += vehicle.start, *route, vehicle.end
        path = np.array(nodes, np.intp)
        lengths, times = (values.tolist() for values in self.open_legs(path[:-1], path[1:]))
        found, first = [], 0
        for route, vehicle in zip(routes, vehicles, strict=True):
            end, speed = first + len(route) + 1, vehicle.speed_factor
            own = times[first:end]
            found.append((lengths[first:end], own if speed == 1 else [time / speed for time in own]))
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
