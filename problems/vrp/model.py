"""A fleet routing instance. Nodes keep the positions that they have in the user's list."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.reading import ReadInstance
from agileopt.geometry import Places, rounded, time_per_distance
from agileopt.memory import require_memory

MAX_NODES, MAX_MATRIX_NODES, MAX_KINDS = 100_000, 10_000, 1000
BYTES_PER_PAIR = 48
TOLERANCE = 1e-9  # relative; decimals that add up to a limit exactly may pass it by this much as doubles


class Vehicle(NamedTuple):
    """A row of the fleet."""

    name: str = ""
    number: int | None = None  # how many there are; None: any
    capacity: float = math.inf
    max_duration: float = math.inf
    departure: float = 0.0
    back_by: float = math.inf
    zone: str = ""


class Stops(NamedTuple):
    """By node."""

    demand: NDArray[np.float64]
    collection: NDArray[np.float64]
    service: NDArray[np.float64]
    earliest: NDArray[np.float64]
    latest: NDArray[np.float64]
    reward: NDArray[np.float64]
    penalty: NDArray[np.float64]  # for skipping it; infinite if it is mandatory
    zone: NDArray[np.object_]
    note: NDArray[np.object_]


class Pair(NamedTuple):
    pickup: int
    delivery: int
    quantity: float


@dataclass(frozen=True, eq=False)
class Instance(ReadInstance):
    problem: ClassVar[str] = "vrp"

    stops: Stops
    fleet: tuple[Vehicle, ...]
    places: Places | None = None
    distances: NDArray[np.float64] | None = None  # [from, to]; infinite where there is no way
    durations: NDArray[np.float64] | None = None  # only beside `distances`
    names: tuple[str, ...] | None = None
    depot: int = 0
    end: int | None = 0  # None: a route ends at its last stop
    pairs: tuple[Pair, ...] = ()
    vehicles: int | None = None  # in all
    speed: float | None = None
    rounding: str = "none"
    has_rewards: bool = False
    balance: bool = False
    by_clock: bool = False  # times are minutes since midnight
    service_time: float = 0.0  # these two, for stops that are added
    skip_cost: float | None = None
    served: tuple[tuple[int, ...], ...] = ()
    served_by: tuple[int, ...] = ()  # their rows of the fleet

    @property
    def node_count(self) -> int:
        return len(self.stops.demand)

    @property
    def time_per_distance(self) -> float:
        return time_per_distance(self.places, self.speed)

    @cached_property
    def is_stop(self) -> NDArray[np.bool_]:
        nodes = np.arange(self.node_count)
        return (nodes != self.depot) & (nodes != self.end)

    def name(self, node: int) -> str:
        return (self.names and self.names[node]) or (
            "depot" if node == self.depot else "end" if node == self.end else f"stop {node}"
        )

    def legs(self, starts: Any, ends: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the distances and times from nodes to nodes, broadcast."""
        if self.distances is not None:
            lengths = self.distances[starts, ends]
        else:
            assert self.places is not None
            lengths = rounded(self.places[starts].distances(self.places[ends]), self.rounding)
        return lengths, lengths * self.time_per_distance if self.durations is None else self.durations[starts, ends]

    def legs_home(self, starts: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        return (np.zeros(len(starts)),) * 2 if self.end is None else self.legs(starts, np.full(len(starts), self.end))

    def route_legs(self, routes: list[list[int]]) -> list[tuple[list[float], list[float]]]:
        """Return the distance and the time of each leg of routes that have stops, the last leg included."""
        ends = np.array([node for route in routes for node in route], np.intp)
        starts = np.array([node for route in routes for node in (self.depot, *route[:-1])], np.intp)
        lengths, times = (values.tolist() for values in self.legs(starts, ends))
        home = zip(
            *(values.tolist() for values in self.legs_home(np.array([route[-1] for route in routes], np.intp))),
            strict=True,
        )
        found, first = [], 0
        for route, (length, time) in zip(routes, home, strict=True):
            found.append(([*lengths[first : first + len(route)], length], [*times[first : first + len(route)], time]))
            first += len(route)
        return found


def require_size(origin: str, nodes: int, matrix: bool) -> None:
    if not nodes:
        raise InputError(f"{origin}: there must be at least a depot")
    if nodes > (most := MAX_MATRIX_NODES if matrix else MAX_NODES):
        raise InputError(f"{origin}: {nodes:,} nodes are past the limit of {most:,}" + " for a matrix" * matrix)
    require_memory(BYTES_PER_PAIR * nodes * (nodes if matrix else 100), f"{origin}: an instance of {nodes:,} nodes")
