"""A fleet routing instance.

Nodes have the positions that they have in the user's list, until a session cancels one. That keeps its place here, so
that no other node changes, while in all that a user sees the later ones move up. The further parts of a split stop are
nodes here too, which a user knows by that stop's number.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places, rounded, time_per_distance
from agileopt.base.memory import require_memory
from agileopt.errors import InputError
from agileopt.files.sources.reading import ReadInstance
from agileopt.files.text.clock import clock_text
from agileopt.model.ids import NO_IDS, Ids
from agileopt.problems.vrp.model.journeys import Journey, Position, VehicleId
from agileopt.problems.vrp.model.traffic import Traffic
from agileopt.problems.vrp.model.vehicle import Allowed, Loads, Vehicle, Windows

MAX_NODES, MAX_MATRIX_NODES, MAX_FLEET_ROWS, MAX_LOAD_KINDS = 100_000, 10_000, 2000, 16
BYTES_PER_PAIR = 48  # of nodes, in a solve
PAIRS_PER_NODE = 100  # that a node counts as where there is no matrix
# The one tolerance. It is relative: decimals that add up to a limit exactly may pass it by this much as doubles.
TOLERANCE = 1e-9
WITH_TOLERANCE = 1 + TOLERANCE  # multiplies a limit, in the check and in all that must agree with it
WITH_HALF_TOLERANCE = 1 + TOLERANCE / 2  # in the search, which leaves the other half for the check's own rounding
ROUNDING_NOISE = TOLERANCE / 1000  # relative; a smaller difference decides nothing
NO_PLACE = -1  # as an end of a leg: the leg takes no distance and no time
WHOLE = -1  # as `Stops.part_of`
PRIORITY_WEIGHT = 16  # by default, a point of priority counts as so many mandatory stops
STAY_KEYS = ("setup_time", "service_per_type", "setup_per_type")

RouteLegs = tuple[list[float], list[float]]  # the distance and the time of each leg, from a vehicle's start to its end


class Stops(NamedTuple):
    """By node. Of a depot, only `service`, which is its loading time, `earliest`, `latest` and `note` count."""

    demand: NDArray[np.float64]  # [node, kind of load], as are the next two: brought from a depot
    collection: NDArray[np.float64]  # taken to a depot, after all of the trip's deliveries
    pickup: NDArray[np.float64]  # taken to a depot, from anywhere along the trip
    service: NDArray[np.float64]  # the least of any vehicle; see `Instance.stay`
    earliest: NDArray[np.float64]
    latest: NDArray[np.float64]  # infinite where lateness has a price
    release: NDArray[np.float64]  # loading for its trip begins no sooner
    reward: NDArray[np.float64]
    penalty: NDArray[np.float64]  # for skipping it; infinite if it is mandatory
    priority: NDArray[np.float64]  # 0 to 100: which mandatory stops come first, if not all can be served
    zone: NDArray[np.object_]
    note: NDArray[np.object_]
    windows: NDArray[np.object_]  # sorted, disjoint (earliest, latest) within the two above; empty unless several
    skills: NDArray[np.object_]  # a frozenset of those that its vehicle must have
    vehicles: NDArray[np.object_]  # each an `Allowed`
    due: NDArray[np.float64]  # the end of its last window where lateness has a price; else infinite
    part_of: NDArray[np.intp]  # the split stop that this is a further part of, or WHOLE
    # The rest are declared in `keys`.
    late_cost: NDArray[np.float64]  # counts only where `due` is finite
    setup_time: NDArray[np.float64]
    service_per_type: NDArray[np.object_]  # these two hold pairs of a vehicle's `type` and a time. None is any other
    setup_per_type: NDArray[np.object_]
    place: NDArray[np.object_]  # a label. Nodes with different ones are at different places
    split: NDArray[np.object_]  # whether its demand may be
    max_ride_time: NDArray[np.float64]  # of a pickup; infinite if the instance's holds
    position: NDArray[np.object_]  # "first" or "last" on its route, or empty
    one_of: NDArray[np.object_]  # the label of a group of which one stop is served, or empty
    after: NDArray[np.object_]  # a tuple of the stops that come earlier on its route


class Pair(NamedTuple):
    pickup: int
    delivery: int
    quantity: Loads

    @property
    def nodes(self) -> tuple[int, int]:
        return self.pickup, self.delivery


class Profile(NamedTuple):
    """Another way to travel. The fields are those of `Instance`."""

    distances: NDArray[np.float64]
    durations: NDArray[np.float64] | None
    distances_are_times: bool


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
    matrix_rows: NDArray[np.intp] | None = None  # by node: its row and column in all matrices; None: its own number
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
    max_ride_time: float = math.inf  # for pairs that state none
    late_cost: float = math.inf  # for stops that state none
    longest_cost: float = 0.0  # of each unit of the longest route's duration
    longest_so_far: float = 0.0  # in what remains of a day: that duration cannot be less
    priority_weight: int = PRIORITY_WEIGHT
    travel_spread: float | None = None  # the coefficient of variation of each leg's time
    on_time: float | None = None  # the least chance that a stop's service starts within its window
    is_future: bool = False  # one of many that share their matrices; see `look_ahead`
    traffic: Traffic | None = None
    profile: str = ""  # the name of the travel that the fields above give
    profiles: Mapping[str, Profile] = field(default_factory=dict)  # all others. With any, there are `distances`
    stated_keys: frozenset[str] = frozenset()  # those of `keys.STOP_KEYS` that may be in use
    distances_are_times: bool = False  # only travel times were given
    timetable: str = "earliest"  # or "shortest"; see `timetable`
    node_kinds: tuple[NodeKind, ...] = (NodeKind(0, "stop", "nodes[{}]"),)
    ids: Ids = NO_IDS
    now: float | None = None
    journeys: tuple[Journey, ...] = ()
    cancelled: tuple[int, ...] = ()  # in rising order
    # As they were before updates changed them, by their rows in the matrices.
    usual_legs: Mapping[tuple[int, int], tuple[float, float]] = field(default_factory=dict)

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
    def parts(self) -> dict[int, list[int]]:
        """All the nodes of each stop that is split, itself first."""
        found: dict[int, list[int]] = {}
        for node in np.flatnonzero(self.is_stop & (self.stops.part_of != WHOLE)) if "split" in self.stated_keys else ():
            whole = self.stops.part_of.item(node)
            found.setdefault(whole, [whole]).append(int(node))
        return dict(sorted(found.items()))

    @cached_property
    def hidden(self) -> tuple[int, ...]:
        """The nodes that have no number of their own, in rising order."""
        further = [node for nodes in self.parts.values() for node in nodes[1:]]
        return tuple(sorted([*self.cancelled, *further])) if further else self.cancelled

    @cached_property
    def listed(self) -> NDArray[np.intp]:
        """The other nodes, so that a user's number for a node is its position here."""
        return np.delete(np.arange(self.node_count), np.array(self.hidden, np.intp))

    def numbers(self, nodes: Any) -> list[int]:
        """Return the user's numbers for nodes."""
        nodes = self.wholes(np.asarray(nodes, np.intp))
        return (nodes - np.searchsorted(self.hidden, nodes)).tolist()

    def wholes(self, nodes: Any) -> Any:
        """Return nodes with the stop that they are part of in place of any further parts."""
        return np.where((whole := self.stops.part_of[nodes]) == WHOLE, nodes, whole) if self.parts else nodes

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

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The stops that have each label of `one_of`."""
        found: dict[str, list[int]] = {}
        for node in np.flatnonzero(self.is_stop & (self.stops.one_of != "")) if "one_of" in self.stated_keys else ():
            found.setdefault(self.stops.one_of[node], []).append(int(node))
        return found

    def alternatives(self, stops: Iterable[int]) -> list[int]:
        """Return the other stops of these stops' groups."""
        own = set(stops) if self.groups else set()
        labels = sorted({self.stops.one_of[node] for node in own})
        return [node for label in labels for node in self.groups.get(label, ()) if node not in own]

    @property
    def has_limited_fleet(self) -> bool:
        return bool(self.vehicles) or all(vehicle.number is not None for vehicle in self.fleet)

    @property
    def limits_rides(self) -> bool:
        return "max_ride_time" in self.stated_keys or self.max_ride_time < math.inf

    def ride_limit(self, pickup: int) -> float:
        own = self.stops.max_ride_time.item(pickup)
        return own if own < math.inf else self.max_ride_time

    @property
    def has_varying_stays(self) -> bool:
        return not self.stated_keys.isdisjoint(STAY_KEYS)

    def stay(self, vehicle: Vehicle, origin: Position, node: int) -> float:
        """Return the time that a vehicle spends on a node: its service, and its setup on coming from another place."""
        stops = self.stops
        service = for_type(stops.service_per_type[node], vehicle.type, stops.service.item(node))
        setup = for_type(stops.setup_per_type[node], vehicle.type, stops.setup_time.item(node))
        return service if not setup or self._is_same_place(vehicle, origin, node) else service + setup

    def stays(self, vehicle: Vehicle, route: Sequence[int]) -> list[float]:
        if not self.has_varying_stays:
            return list(map(self.stops.service.item, route))
        first = (vehicle.under_way and vehicle.under_way.point) or vehicle.start
        return [self.stay(vehicle, origin, node) for origin, node in zip([first, *route], route, strict=False)]

    def _is_same_place(self, vehicle: Vehicle, origin: Position, node: int) -> bool:
        known = origin if isinstance(origin, int) else self.depot
        if known == NO_PLACE or self.stops.place[known] != self.stops.place[node]:
            return False
        if (distances := self.for_profile(vehicle.profile).distances) is not None:
            return bool(distances[self.rows_of(known), self.rows_of(node)] == 0)
        assert self.places is not None
        points = self.places.points
        return np.array_equal(points[origin] if isinstance(origin, int) else origin, points[node])

    @property
    def prices_lateness(self) -> bool:
        return "late_cost" in self.stated_keys or self.late_cost < math.inf

    @property
    def deadlines(self) -> NDArray[np.float64]:
        """By node: a service that starts any later is late, whether that has a price or is not allowed."""
        return np.minimum(self.stops.latest, self.stops.due)

    def windows(self, node: int) -> Windows:
        return self.stops.windows[node] or ((self.stops.earliest.item(node), self.stops.latest.item(node)),)

    def needs(self, node: int) -> tuple[str, frozenset[str], Allowed]:
        """Return what `Vehicle.suits` takes."""
        return self.stops.zone[node], self.stops.skills[node], self.stops.vehicles[node]

    def loading_time(self, vehicle: Vehicle) -> float:
        return 0.0 if vehicle.start == NO_PLACE or vehicle.under_way else float(self.stops.service[vehicle.start])

    def name(self, node: int) -> str:
        node = int(self.wholes(node))
        if self.names and self.names[node]:
            return self.names[node]
        number = node - bisect_left(self.hidden, node)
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

    @property
    def has_own_times(self) -> bool:
        """Whether some travel times do not follow from the distances by one ratio."""
        return self.durations is not None or bool(self.profiles)

    @property
    def top_speed(self) -> float:
        """The greatest factor by which traffic ever speeds travel up."""
        return max(self.traffic.factors) if self.traffic else 1.0

    def for_profile(self, name: str) -> "Instance":
        """Return the instance with the legs of a vehicle's profile as its own."""
        return self._by_profile.get(name, self) if self.profiles else self

    @cached_property
    def _by_profile(self) -> dict[str, "Instance"]:
        return {name: replace(self, **own._asdict(), profile=name, profiles={}) for name, own in self.profiles.items()}

    def rows_of(self, nodes: Any) -> Any:
        """Return the nodes' rows in the matrices."""
        return nodes if self.matrix_rows is None else self.matrix_rows[nodes]

    def row_name(self, row: int) -> str:
        return self.name(row) if self.matrix_rows is None else f"place {row}"

    def legs(self, starts: Any, ends: Any) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the distances and times from nodes to nodes, broadcast, at a speed factor of 1."""
        if self.distances is not None:
            starts, ends = self.rows_of(starts), self.rows_of(ends)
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
        """Return the distance and the usual time for a vehicle of a row. What was driven had a road, so a gap is nothing."""
        if NO_PLACE in (origin, destination) or origin == destination:
            return 0.0, 0.0
        if isinstance(origin, int) and isinstance(destination, int):
            length, time = map(float, self.for_profile(self.fleet[row].profile).legs(origin, destination))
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
        """The times are the usual ones, without traffic."""
        if self.profiles:
            own = [self.for_profile(vehicle.profile) for vehicle in vehicles]
            return [
                one._route_legs([route], [vehicle])[0]
                for one, route, vehicle in zip(own, routes, vehicles, strict=True)
            ]
        return self._route_legs(routes, vehicles)

    def _route_legs(self, routes: Sequence[Sequence[int]], vehicles: Sequence[Vehicle]) -> list[RouteLegs]:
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


def for_type(times: Sequence[tuple[str | None, float]], vehicle_type: str, otherwise: float) -> float:
    by_type = dict(times)
    return by_type.get(vehicle_type, by_type.get(None, otherwise))


def require_size(origin: str, nodes: int, matrix: bool) -> None:
    if not nodes:
        raise InputError(f"{origin}: there must be at least a depot")
    if nodes > (most := MAX_MATRIX_NODES if matrix else MAX_NODES):
        raise InputError(
            f"{origin}: {nodes:,} nodes are past the limit of {most:,}" + (" for a matrix" if matrix else "")
        )
    require_memory(
        BYTES_PER_PAIR * nodes * (nodes if matrix else PAIRS_PER_NODE), f"{origin}: an instance of {nodes:,} nodes"
    )
